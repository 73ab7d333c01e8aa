package lrumap

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap/internal/store"
)

// loads is what a map knows of the loaders that it has called.
type loads[K comparable, V any] struct {
	timeout time.Duration
	limit   int // on calls
	closed  bool

	calls   map[*call[K, V]]struct{} // every call that has not settled
	pending map[K]*load[K, V]        // those of their loads that no write has superseded
	crowded bool                     // the maps have been large since they were made
}

// crowd is the number of loads past which the maps of loads are dropped when
// they empty: a built-in map never shrinks.
const crowd = 1024

// A call is one run of a loader, for one or more keys. It settles once: when the
// loader ends, at the deadline, or at Close.
type call[K comparable, V any] struct {
	loads             []load[K, V] // nil once it has settled
	parent            *call[K, V]  // the call whose loader asked for this one, or nil
	keys              map[K]bool   // of loads; made when the loader first misses
	started, deadline int64
	timer             *clock.Timer // nil if there is no deadline
	cancel            context.CancelCauseFunc
	done              chan struct{} // shared by the futures of loads
}

// A load is one key's share of a call.
type load[K comparable, V any] struct {
	Future[V]
	key  K
	call *call[K, V]
}

// Close fails every pending load, and every later one, with [ErrClosed], and
// cancels the loaders' contexts. It does not wait for them to return. It stops
// refreshes and [WithReapInterval]'s timer; hits and all other methods keep
// working. It may be called again, and always returns nil. A map that is dropped
// without Close leaks nothing.
func (m *LRUMap[K, V]) Close() error {
	m.lockNow()
	m.loads.closed = true
	m.stopReaper()
	for c := range m.loads.calls {
		m.settle(c, outcome[K, V]{err: ErrClosed})
		defer close(c.done) // after the hooks, even if one panics
	}
	m.unlock()
	return nil
}

// The methods below need the lock.

// obstacle says why r may not wait for a load of key, or returns nil.
func (m *LRUMap[K, V]) obstacle(r request[K, V], key K) error {
	switch err := checkKey(key); {
	case err != nil:
		return err
	case m.loads.closed:
		return ErrClosed
	case r.err != nil:
		return r.err
	}
	for c := r.parent; c != nil; c = c.parent {
		if c.has(key) {
			return errorFor(key, ErrLoadCycle, "is needed by its own loader")
		}
		// Loaders that each start the next must not build an endless chain.
		for c.parent != nil && c.parent.settled() {
			c.parent = c.parent.parent
		}
	}
	return nil
}

func (c *call[K, V]) settled() bool { return c.loads == nil }

func (c *call[K, V]) has(key K) bool {
	if c.keys == nil {
		c.keys = make(map[K]bool, len(c.loads))
		for i := range c.loads {
			c.keys[c.loads[i].key] = true
		}
	}
	return c.keys[key]
}

// joinable reports whether a miss on key can join a pending load. The clock
// decides whether a load has timed out, as its timer may run late.
func (m *LRUMap[K, V]) joinable(key K) bool {
	l := m.loads.pending[key]
	return l != nil && !m.overdue(l.call)
}

func (m *LRUMap[K, V]) full() bool { return len(m.loads.calls) >= m.loads.limit }

func (m *LRUMap[K, V]) overdue(c *call[K, V]) bool { return c.timer != nil && m.now >= c.deadline }

// start makes keys pending, arms the timeout and starts the loader.
func (m *LRUMap[K, V]) start(r request[K, V], keys []K, fetch fetcher[K, V]) error {
	switch {
	case len(keys) == 0:
		return nil
	case m.full():
		return fmt.Errorf("%w: the limit is %d", ErrTooManyLoads, m.loads.limit)
	}
	timeout := cmp.Or(r.timeout, m.loads.timeout)
	c := &call[K, V]{
		loads:    make([]load[K, V], len(keys)),
		parent:   r.parent,
		started:  m.now,
		deadline: store.After(m.now, timeout),
		done:     make(chan struct{}),
	}
	if m.loads.calls == nil {
		m.loads.calls = map[*call[K, V]]struct{}{}
		m.loads.pending = map[K]*load[K, V]{}
	}
	m.loads.calls[c] = struct{}{}
	results := make([]result[K, V], len(keys))
	for i, key := range keys {
		results[i].Key = key
		c.loads[i] = load[K, V]{Future: Future[V]{done: c.done}, key: key, call: c}
		m.loads.pending[key] = &c.loads[i]
	}
	m.loads.crowded = m.loads.crowded || len(m.loads.calls)+len(m.loads.pending) > crowd

	ctx := m.newLoadContext(r.ctx, c, timeout)
	if c.deadline != store.Never {
		c.timer = m.clock.afterFunc(timeout, func() { m.finish(c, outcome[K, V]{err: ErrTimeout}) })
	}
	go m.run(ctx, c, fetch, results)
	return nil
}

// supersede makes a write to key win over its pending load, and over a Compute.
func (m *LRUMap[K, V]) supersede(key K) {
	if len(m.loads.pending)+len(m.watches) > 0 {
		delete(m.loads.pending, key)
		delete(m.watches, key)
	}
}
