package load

import (
	"context"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// A Purpose says why a call was made.
type Purpose uint8

// The purposes of a call.
const (
	Miss Purpose = iota
	AutomaticRefresh
	AskedRefresh
)

// A Source holds a loader of one kind or the other.
type Source[K comparable, V any] struct {
	One  func(context.Context, K) (V, error)
	Many func(context.Context, []K) (map[K]V, error)
}

// A Caller is one who may need a call. The loader is not in the call, because a future keeps
// its call alive.
type Caller[K comparable, V any] struct {
	Source Source[K, V]
	Call   *Call[K, V] // from NewCall
}

// A Call is one run of a loader. Its exported fields never change after Start, and
// can be read without the lock.
type Call[K comparable, V any] struct {
	Context *Context // for the loader
	Loads   []Load[K, V]
	Started int64
	Purpose Purpose

	timeout      time.Duration
	step         step
	done         chan struct{} // closed by Resolve; nil until somebody waits
	timer        *nanos.Timer
	older, newer *Call[K, V]
	keys         map[K]bool    // of a batch; made when its loader first misses
	one          [1]Load[K, V] // holds Loads for a single key, to save an allocation
}

// A State says whether anything has won over a load.
type State uint8

// The states of a load that has ended.
const (
	Current     State = iota
	Invalidated       // a tag of its value was invalidated
	Displaced         // it was past its deadline, and a later load took its place
	Superseded        // its key was written
)

// A Load is one key's share of a call.
type Load[K comparable, V any] struct {
	Key     Key[K]
	Call    *Call[K, V]
	Waiters []*Waiter[K, V]

	State State // set by End

	displaced bool

	future Future[V]
	next   *Load[K, V] // in its chain of the table
}

// Done returns a channel that is closed when c has been resolved.
func (c *Call[K, V]) Done() <-chan struct{} {
	if c.done == nil {
		c.done = make(chan struct{})
	}
	return c.done
}

// Future returns the future of l. It needs no lock once the call has been resolved.
func (l *Load[K, V]) Future() *Future[V] {
	if l.future.done == nil { // those who have the future read this without the lock
		l.Call.Done()
		l.future.done = l.Call.done
	}
	return &l.future
}

// Result returns the result of l, which the owner may amend between End and Resolve.
func (l *Load[K, V]) Result() *Result[V] { return &l.future.result }

// Ended reports whether End has been called for c.
func (c *Call[K, V]) Ended() bool { return c.Context.call == nil }

// EndsAt returns when c ends if its end is noticed now, and whether that is at its
// deadline. The clock decides a timeout, and not the timer, which may run late.
func (c *Call[K, V]) EndsAt(now int64) (end int64, timedOut bool) {
	return min(now, c.Context.deadline), c.Context.timedOut(now)
}

// IsNested reports whether the caller of c is a loader that is still running, or a
// loader that one started, however indirectly.
func (c *Call[K, V]) IsNested() bool { return c.Context.runningParent() != nil }

// IsInside reports whether one of those loaders is that of key. If the caller waited for
// key, it would wait for itself.
func (c *Call[K, V]) IsInside(key K) bool {
	for ctx := c.Context.runningParent(); ctx != nil; ctx = ctx.runningParent() {
		if ctx.call.(*Call[K, V]).has(key) {
			return true
		}
	}
	return false
}

func (c *Call[K, V]) has(key K) bool {
	if len(c.Loads) == 1 {
		return c.Loads[0].Key.Key == key
	}
	if c.keys == nil {
		c.keys = make(map[K]bool, len(c.Loads))
		for i := range c.Loads {
			c.keys[c.Loads[i].Key.Key] = true
		}
	}
	return c.keys[key]
}
