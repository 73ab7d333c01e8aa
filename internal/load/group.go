// Package load keeps track of pending loads, so that all who want one key can
// wait for one result. It does not run loaders, and does not know what becomes of
// a result.
//
// A call is one run of a loader, for one key or many. A load is one key's share
// of a call. A call goes through three steps:
//
//  1. [Group.Start] makes its loads pending, and others may join them.
//  2. [Group.End] gives each load its result. That happens once: when the loader
//     returns, the timeout passes or the owner closes.
//  3. [Group.Resolve] wakes those who wait.
//
// A Group uses its owner's lock, and has none of its own. A result must be stored in
// the same step that ends its load, or a write could come between the two. So every
// method needs that lock, unless its comment says otherwise.
package load

import (
	"context"
	"sync"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// A Group holds the calls that have not been resolved.
type Group[K comparable, V any] struct {
	// Running is the number of calls that have not ended, and Automatic is how many
	// of those are automatic refreshes. They are for reading only.
	Running, Automatic int

	pending        table[K, V] // the loads that have not been superseded, displaced ones included
	oldest, newest *Call[K, V]
	steps          steps

	timers    timers
	onTimeout func(*Call[K, V])
}

// NewGroup returns a Group that lock guards. When a call's timeout has passed, the
// Group calls onTimeout on a goroutine of its own, without the lock. The call may have
// ended by then.
func NewGroup[K comparable, V any](clock nanos.Clock, lock *sync.Mutex, onTimeout func(*Call[K, V])) *Group[K, V] {
	g := &Group[K, V]{onTimeout: onTimeout}
	g.timers = timers{clock: clock, lock: lock, group: g}
	return g
}

// NewCall returns a call that has not started, for a caller whose context is ctx.
// It runs user code and allocates, so it must not be under the lock.
func (g *Group[K, V]) NewCall(ctx context.Context, timeout time.Duration) *Call[K, V] {
	parent, _ := ctx.Value(&g.timers).(*Context)
	return &Call[K, V]{timeout: timeout, Context: &Context{values: ctx, timers: &g.timers, parent: parent}}
}

// Pending returns the pending load of key, or nil.
func (g *Group[K, V]) Pending(key Key[K]) *Load[K, V] { return g.pending.find(key) }

// Joinable is Pending, but returns nil if the load is past its deadline.
func (g *Group[K, V]) Joinable(key Key[K], now int64) *Load[K, V] {
	if l := g.pending.find(key); l != nil && !l.Call.Context.timedOut(now) {
		return l
	}
	return nil
}

// Start starts a call for keys, which must differ and must come from Clone. It returns the
// call, which is c, or a new one for the same caller if c has started before. The owner
// must then run the loader.
func (g *Group[K, V]) Start(c *Call[K, V], keys []Key[K], purpose Purpose, now int64) *Call[K, V] {
	if c.Loads != nil {
		c = &Call[K, V]{timeout: c.timeout, Context: c.Context.sibling()}
	}
	c.Purpose, c.Started, c.Context.deadline = purpose, now, nanos.After(now, c.timeout)
	if g.timers.needsOwn(now, c.Context.deadline) {
		g.startTimer(c, c.timeout)
	}
	c.step, c.Context.call = g.steps.start(), c
	if c.Loads = c.one[:]; len(keys) > 1 {
		c.Loads = make([]Load[K, V], len(keys))
	}
	for i, key := range keys {
		l := &c.Loads[i]
		l.Key, l.Call = key, c
		g.pending.add(l)
	}

	if g.newest != nil {
		g.newest.newer = c
	} else {
		g.oldest = c
	}
	c.older, g.newest = g.newest, c
	g.count(c, +1)
	return c
}

// Supersede stops the load of key from being pending. Its call goes on for those
// who have joined it.
func (g *Group[K, V]) Supersede(key Key[K]) {
	for l := g.pending.search(key, true); l != nil; l = g.pending.search(key, true) {
		g.pending.remove(l)
	}
}

// SupersedeAll is Supersede for every key.
func (g *Group[K, V]) SupersedeAll() { g.pending.resize(0) }

// Invalidate records that a result is out of date if it has one of tags and its call
// has already started. The cost does not depend on the number of calls.
func (g *Group[K, V]) Invalidate(tags []string) {
	if g.Running > 0 && len(tags) > 0 {
		g.steps.invalidate(tags, g.newest.step)
	}
}

// End ends c, and cancels its context if there is a cause. It calls fill for each load, which sets
// the result and returns the tags of its value. The owner must then Resolve c.
func (g *Group[K, V]) End(c *Call[K, V], cause error, fill func(i int, r *Result[V]) (tags []string)) {
	g.count(c, -1)
	if c.keys = nil; c.timer != nil {
		c.timer.Stop()
	}
	c.Context.call = nil // a loader may keep its context, which must not keep the values
	if cause != nil {
		c.Context.Cancel(cause)
	}
	for i := range c.Loads {
		l := &c.Loads[i]
		tags := fill(i, &l.future.result)
		switch {
		case !g.pending.remove(l):
			l.State = Superseded
		case l.displaced:
			l.State = Displaced
		case tags != nil && g.steps.invalidated(tags, c.step, g.steps.last):
			l.State = Invalidated
		}
		for _, w := range l.Waiters {
			w.Outdated = g.steps.invalidated(tags, c.step, w.arrived)
		}
	}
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
	if g.oldest != nil {
		g.steps.forgetBefore(g.oldest.step)
	} else {
		g.steps.invalid = nil
	}

	for i := range c.Loads {
		for _, w := range c.Loads[i].Waiters {
			close(w.Future.done)
		}
		c.Loads[i].Waiters = nil
	}
	if c.done != nil {
		close(c.done)
	} else {
		c.done = closed
	}
}

// Calls returns the calls that have not been resolved, newest first.
func (g *Group[K, V]) Calls() (calls []*Call[K, V]) {
	for c := g.newest; c != nil; c = c.older {
		calls = append(calls, c)
	}
	return calls
}

func (g *Group[K, V]) count(c *Call[K, V], n int) {
	if g.Running += n; c.Purpose == AutomaticRefresh {
		g.Automatic += n
	}
}

func (g *Group[K, V]) startTimer(c *Call[K, V], d time.Duration) {
	c.timer = g.timers.clock.AfterFunc(d, func() { g.onTimeout(c) })
}

// startTimers gives a timer to each running call that has a deadline and lacks one.
func (g *Group[K, V]) startTimers() {
	for c := g.newest; c != nil; c = c.older {
		if deadline := c.Context.deadline; !c.Ended() && c.timer == nil && deadline != nanos.Never {
			g.startTimer(c, nanos.Between(g.timers.clock.Now(), deadline))
		}
	}
}
