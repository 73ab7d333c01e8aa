// Package load keeps track of pending loads, so that all who want one key can
// wait for one result. It does not run loaders, and does not know what becomes of
// a result.
//
// A call is one run of a loader, for one key or many. A load is one key's share
// of a call. A call goes through three steps:
//
//  1. [Group.Start] makes its loads pending, and others may join them.
//  2. [Group.End] ends it once, when the loader returns, the timeout passes or the
//     owner closes. [Group.Complete] then gives each load its result.
//  3. [Call.Resolve] wakes those who wait.
//
// The owner's lock guards a Group and its calls, except where a method says that
// it needs no lock.
package load

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// A Group is a set of calls that have not ended. The zero value can run calls
// that have no timeout.
type Group[K comparable, V any] struct {
	clock     nanos.Clock
	lock      *sync.Mutex
	onTimeout func(*Call[K, V])

	pending map[K]*Load[K, V] // the loads that have not been superseded
	newest  *Call[K, V]       // the head of the list of calls
	calls   int
	grown   bool // pending has been large since it was made

	sweeper  *time.Timer // see setTimer
	sweeping bool        // sweeper is running
}

// largeMap is the size past which the map of pending loads is dropped once it is
// empty, because a built-in map never shrinks.
const largeMap = 512

// A Call is one run of a loader.
type Call[K comparable, V any] struct {
	Loads []Load[K, V] // their keys never change, and can be read without the lock

	ctx          *Context[K, V]
	started      int64
	timer        *nanos.Timer
	older, newer *Call[K, V]
	keys         map[K]bool    // of a batch; made when its loader first misses
	one          [1]Load[K, V] // holds Loads for a single key, to save an allocation
}

// A Load is one key's share of a call.
type Load[K comparable, V any] struct {
	Future[V]
	Key  K
	call *Call[K, V]
}

// Init prepares g for calls with timeouts. When one has passed, g calls onTimeout
// on a goroutine of its own, without the lock. The call may have ended by then.
func (g *Group[K, V]) Init(clock nanos.Clock, lock *sync.Mutex, onTimeout func(*Call[K, V])) {
	g.clock, g.lock, g.onTimeout = clock, lock, onTimeout
}

// Len returns the number of calls that have not ended.
func (g *Group[K, V]) Len() int { return g.calls }

// All yields the calls that have not ended, newest first. The loop may end them.
func (g *Group[K, V]) All() iter.Seq[*Call[K, V]] {
	return func(yield func(*Call[K, V]) bool) {
		for c := g.newest; c != nil; {
			older := c.older
			if !yield(c) {
				return
			}
			c = older
		}
	}
}

// Pending returns the pending load of key, or nil.
func (g *Group[K, V]) Pending(key K) *Load[K, V] { return g.pending[key] }

// Joinable is Pending, but returns nil if the load is past its deadline.
func (g *Group[K, V]) Joinable(key K, now int64) *Load[K, V] {
	if l := g.pending[key]; l != nil && !l.call.TimedOut(now) {
		return l
	}
	return nil
}

// Start begins a call for keys, which must differ. The owner must run the loader,
// with the call's context.
func (g *Group[K, V]) Start(from *Caller[K, V], keys []K, now int64, timeout time.Duration) *Call[K, V] {
	c := &Call[K, V]{started: now, older: g.newest}
	c.ctx = &Context[K, V]{values: from.ctx, group: g, call: c, parent: from.parent, deadline: nanos.After(now, timeout)}
	if c.Loads = c.one[:]; len(keys) > 1 {
		c.Loads = make([]Load[K, V], len(keys))
	}
	if g.pending == nil {
		g.pending = map[K]*Load[K, V]{}
	}
	done := make(chan struct{})
	for i, key := range keys {
		l := &c.Loads[i]
		l.done, l.Key, l.call = done, key, c
		g.pending[key] = l
	}
	g.grown = g.grown || len(g.pending) > largeMap

	if g.newest != nil {
		g.newest.newer = c
	}
	g.newest = c
	g.calls++
	g.setTimer(c, timeout)
	return c
}

// Supersede stops the load of key from being pending. Its call goes on for those
// who have joined it.
func (g *Group[K, V]) Supersede(key K) {
	if len(g.pending) > 0 {
		delete(g.pending, key)
	}
}

// SupersedeAll is Supersede for every key.
func (g *Group[K, V]) SupersedeAll() { g.pending, g.grown = nil, false }

// End ends c, and cancels its context with cause. The owner must then Complete
// each of its loads, and Resolve it.
func (g *Group[K, V]) End(c *Call[K, V], cause error) {
	if c.older != nil {
		c.older.newer = c.newer
	}
	if c.newer != nil {
		c.newer.older = c.older
	} else {
		g.newest = c.older
	}
	c.older, c.newer, c.keys = nil, nil, nil
	g.calls--
	if c.timer != nil {
		c.timer.Stop()
	}
	c.ctx.call = nil // a loader may keep its context, which must not keep the values
	c.ctx.Cancel(cause)
}

// Complete gives l its result. It reports whether l was still pending, and not
// superseded.
func (g *Group[K, V]) Complete(l *Load[K, V], value *V, err error) (wasPending bool) {
	if l.err = err; err == nil {
		l.value = *value
	}
	if g.pending[l.Key] != l {
		return false
	}
	delete(g.pending, l.Key)
	if g.grown && len(g.pending) == 0 {
		g.SupersedeAll()
	}
	return true
}

// Context returns the context for the loader. It needs no lock.
func (c *Call[K, V]) Context() *Context[K, V] { return c.ctx }

// Ended reports whether End has been called for c.
func (c *Call[K, V]) Ended() bool { return c.ctx.call == nil }

// Resolve wakes those who wait for the loads of c. It needs no lock.
func (c *Call[K, V]) Resolve() { close(c.Loads[0].done) }

// A Caller is what a Group needs to know of a caller's context.
type Caller[K comparable, V any] struct {
	Err    error // of the context
	ctx    context.Context
	parent *Context[K, V] // of the loader that is the caller, or nil
}

// Caller examines ctx. That runs user code, so it must not be under the lock.
func (g *Group[K, V]) Caller(ctx context.Context) Caller[K, V] {
	parent, _ := ctx.Value(g).(*Context[K, V])
	return Caller[K, V]{ctx.Err(), ctx, parent}
}

// IsLoading reports whether the caller is the loader of key, or a loader that
// one started, however indirectly. If it waited for key it would wait for itself.
func (from *Caller[K, V]) IsLoading(key K) bool {
	for ctx := from.parent; ctx != nil; ctx = ctx.parent {
		if ctx.call != nil && ctx.call.has(key) {
			return true
		}
		// Loaders that each start the next must not build an endless chain.
		for ctx.parent != nil && ctx.parent.call == nil {
			ctx.parent = ctx.parent.parent
		}
	}
	return false
}

func (c *Call[K, V]) has(key K) bool {
	if len(c.Loads) == 1 {
		return c.Loads[0].Key == key
	}
	if c.keys == nil {
		c.keys = make(map[K]bool, len(c.Loads))
		for i := range c.Loads {
			c.keys[c.Loads[i].Key] = true
		}
	}
	return c.keys[key]
}

// Check returns an error if an invariant of g is broken. It is for tests.
func (g *Group[K, V]) Check() error {
	for key, l := range g.pending {
		if l.call.Ended() {
			return fmt.Errorf("load: key %v is pending on a call that has ended", key)
		}
	}
	if listed := len(slices.Collect(g.All())); listed != g.calls {
		return fmt.Errorf("load: %d of %d calls are listed", listed, g.calls)
	}
	return nil
}
