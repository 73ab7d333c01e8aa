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

	pending table[K, V] // the loads that have not been superseded
	newest  *Call[K, V] // the head of the list of calls
	calls   int

	sweeper *time.Timer // see setTimer
	sweepAt int64       // when it fires, or 0 if it is not running
}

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
	next *Load[K, V] // in its chain of the table
	hash uint32
}

// SetOwner prepares g for calls with timeouts. When one has passed, g calls onTimeout
// on a goroutine of its own, without the lock. The call may have ended by then.
func (g *Group[K, V]) SetOwner(clock nanos.Clock, lock *sync.Mutex, onTimeout func(*Call[K, V])) {
	g.clock, g.lock, g.onTimeout, g.sweeper, g.sweepAt = clock, lock, onTimeout, nil, 0
}

// HasOwner reports whether SetOwner was last called with lock.
func (g *Group[K, V]) HasOwner(lock *sync.Mutex) bool { return g.lock == lock }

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
func (g *Group[K, V]) Pending(key K) *Load[K, V] { return g.pending.find(key) }

// Joinable is Pending, but returns nil if the load is past its deadline.
func (g *Group[K, V]) Joinable(key K, now int64) *Load[K, V] {
	if l := g.pending.find(key); l != nil && !l.call.TimedOut(now) {
		return l
	}
	return nil
}

// NewCall returns a call that has not started, for a caller whose context is ctx.
// It runs user code and allocates, so it needs no lock and must not be under it.
func (g *Group[K, V]) NewCall(ctx context.Context) *Call[K, V] {
	parent, _ := ctx.Value(g).(*Context[K, V])
	c := &Call[K, V]{ctx: &Context[K, V]{values: ctx, group: g, parent: parent}}
	c.one[0].done = make(chan struct{})
	return c
}

// Start makes c the pending load of keys, which must differ. The owner must then
// run the loader.
func (g *Group[K, V]) Start(c *Call[K, V], keys []K, now int64, timeout time.Duration) {
	c.started, c.ctx.call, c.ctx.deadline = now, c, nanos.After(now, timeout)
	if c.Loads = c.one[:]; len(keys) > 1 {
		c.Loads = make([]Load[K, V], len(keys))
	}
	for i, key := range keys {
		l := &c.Loads[i]
		l.done, l.Key, l.call = c.one[0].done, key, c
		g.pending.add(l)
	}

	if g.newest != nil {
		g.newest.newer = c
	}
	c.older, g.newest = g.newest, c
	g.calls++
	g.setTimer(c, timeout)
}

// Supersede stops the load of key from being pending. Its call goes on for those
// who have joined it.
func (g *Group[K, V]) Supersede(key K) {
	if g.pending.len > 0 {
		g.pending.removeKey(key)
	}
}

// SupersedeAll is Supersede for every key.
func (g *Group[K, V]) SupersedeAll() { g.pending.resize(0) }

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
	return g.pending.remove(l)
}

// Context returns the context for the loader. It needs no lock.
func (c *Call[K, V]) Context() *Context[K, V] { return c.ctx }

// Ended reports whether End has been called for c.
func (c *Call[K, V]) Ended() bool { return c.ctx.call == nil }

// Resolve wakes those who wait for the loads of c. It needs no lock.
func (c *Call[K, V]) Resolve() { close(c.Loads[0].done) }

// IsInside reports whether the caller of c is the loader of key, or a loader that
// one started, however indirectly. If it waited for key it would wait for itself.
func (c *Call[K, V]) IsInside(key K) bool {
	for ctx := c.ctx.parent; ctx != nil; ctx = ctx.parent {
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
	for _, l := range g.pending.buckets {
		for ; l != nil; l = l.next {
			if l.call.Ended() || g.Pending(l.Key) != l {
				return fmt.Errorf("load: key %v is pending twice, or on a call that has ended", l.Key)
			}
		}
	}
	if listed := len(slices.Collect(g.All())); listed != g.calls {
		return fmt.Errorf("load: %d of %d calls are listed", listed, g.calls)
	}
	return nil
}
