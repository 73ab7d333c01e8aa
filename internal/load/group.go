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
//  3. [Group.Resolve] wakes those who wait.
//
// The owner's lock guards a Group and its calls, except where a method says that
// it needs no lock.
package load

import (
	"fmt"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// A Group is a list of calls that have not been resolved. The zero value can run calls
// that have no timeout.
type Group[K comparable, V any] struct {
	clock     nanos.Clock
	lock      *sync.Mutex
	onTimeout func(*Call[K, V])

	pending        table[K, V] // the loads that have not been superseded
	oldest, newest *Call[K, V]
	running        int // calls that have not ended
	automatic      int // those of them that are automatic refreshes
	step           Step
	invalid        *invalidations // nil if none can matter

	sweeper *time.Timer // see setTimer
	sweepAt int64       // when it fires, or 0 if it is not running
}

// A Step numbers the starts of calls and the invalidations of a Group, in order.
type Step uint64

// SetOwner prepares g for calls with timeouts. When one has passed, g calls onTimeout
// on a goroutine of its own, without the lock. The call may have ended by then.
func (g *Group[K, V]) SetOwner(clock nanos.Clock, lock *sync.Mutex, onTimeout func(*Call[K, V])) {
	g.clock, g.lock, g.onTimeout, g.sweeper, g.sweepAt = clock, lock, onTimeout, nil, 0
}

// HasOwner reports whether SetOwner was last called with lock.
func (g *Group[K, V]) HasOwner(lock *sync.Mutex) bool { return g.lock == lock }

// Len returns the number of calls that have not ended.
func (g *Group[K, V]) Len() int { return g.running }

// Automatic returns how many of those are automatic refreshes.
func (g *Group[K, V]) Automatic() int { return g.automatic }

// All yields the calls that have not been resolved, newest first.
func (g *Group[K, V]) All() iter.Seq[*Call[K, V]] {
	return func(yield func(*Call[K, V]) bool) {
		for c := g.newest; c != nil && yield(c); {
			c = c.older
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

// Start makes c the pending load of keys, which must differ. The owner must then
// run the loader.
func (g *Group[K, V]) Start(c *Call[K, V], keys []K, purpose Purpose, now int64, timeout time.Duration) {
	g.step++
	c.step, c.purpose = g.step, purpose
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
	} else {
		g.oldest = c
	}
	c.older, g.newest = g.newest, c
	g.count(c, +1)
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
	g.count(c, -1)
	c.keys = nil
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

// Resolve wakes those who wait for the loads of c, and forgets c.
func (g *Group[K, V]) Resolve(c *Call[K, V]) {
	if c.older != nil {
		c.older.newer = c.newer
	} else {
		g.oldest = c.newer
	}
	if c.newer != nil {
		c.newer.older = c.older
	} else {
		g.newest = c.older
	}
	c.older, c.newer = nil, nil
	if g.invalid != nil {
		g.forgetInvalidations()
	}
	c.Loads[0].Resolve() // they share a channel
}

func (g *Group[K, V]) count(c *Call[K, V], n int) {
	if g.running += n; c.purpose == AutomaticRefresh {
		g.automatic += n
	}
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
	running := len(slices.DeleteFunc(slices.Collect(g.All()), (*Call[K, V]).Ended))
	if running != g.running || g.automatic < 0 || g.automatic > running || g.newest == nil && g.invalid != nil {
		return fmt.Errorf("load: %d calls are running, but the counts are %d and %d, or invalidations outlive them", running, g.running, g.automatic)
	}
	return nil
}
