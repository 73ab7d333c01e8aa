package lrumap

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap/internal/store"
)

// loads is what a map knows of the loaders that it has called.
type loads[K comparable, V any] struct {
	timeout time.Duration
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
	loads    []load[K, V]
	parent   *call[K, V] // the call whose loader asked for this one, or nil
	deadline int64
	timer    *clock.Timer // nil if there is no deadline
	cancel   context.CancelCauseFunc
	done     chan struct{} // shared by the futures of loads
}

// A load is one key's share of a call.
type load[K comparable, V any] struct {
	Future[V]
	key  K
	call *call[K, V]
}

// A fetcher calls a loader for the keys in results, and sets the value or the
// error of each. It returns the loader's error.
type fetcher[K comparable, V any] func(ctx context.Context, results []result[K, V]) error

type result[K comparable, V any] struct {
	store.Item[K, V]
	err error
}

// Close fails every pending load, and every later one, with [ErrClosed], and
// cancels the loaders' contexts. It does not wait for them to return. Hits and
// all other methods keep working. It may be called again, and always returns
// nil. A map that is dropped without Close leaks nothing.
func (m *LRUMap[K, V]) Close() error {
	m.lockNow()
	m.loads.closed = true
	for c := range m.loads.calls {
		m.settle(c, nil, ErrClosed)
		defer close(c.done) // after the hooks, even if one panics
	}
	m.unlock()
	return nil
}

// run is the goroutine of a call.
func (m *LRUMap[K, V]) run(ctx context.Context, c *call[K, V], fetch fetcher[K, V]) {
	results := make([]result[K, V], len(c.loads))
	for i := range results {
		results[i].Key = c.loads[i].key
	}
	var complete []result[K, V] // stays nil after a panic
	protect(func() error {
		err := fetch(ctx, results)
		c.cancel(nil)
		for i, r := range results {
			if r.err == nil {
				results[i].Item = m.item(r.Key, r.Value)
			}
		}
		complete = results
		return err
	}, func(err error) { m.finish(c, complete, err) })
}

// finish settles c unless it has settled, runs the hooks, and resolves the
// futures. It runs on a goroutine of the map's own.
func (m *LRUMap[K, V]) finish(c *call[K, V], results []result[K, V], err error) {
	m.lockNow()
	if m.unsettled(c) {
		m.settle(c, results, err)
		defer close(c.done)
	}
	defer logPanic()
	m.unlock()
}

// The methods below need the lock.

// obstacle says why r may not wait for a load of key, or returns nil.
func (m *LRUMap[K, V]) obstacle(r request[K, V], key K) error {
	switch {
	case m.loads.closed:
		return ErrClosed
	case r.err != nil:
		return r.err
	}
	for c := r.parent; c != nil; c = c.parent {
		if m.unsettled(c) && slices.ContainsFunc(c.loads, func(l load[K, V]) bool { return l.key == key }) {
			return errorFor(key, ErrLoadCycle, "is needed by its own loader")
		}
	}
	return nil
}

// joinable returns the load that a miss on key should join, or nil. The clock
// decides whether a load has timed out, as its timer may run late.
func (m *LRUMap[K, V]) joinable(key K) *load[K, V] {
	if l := m.loads.pending[key]; l != nil && !m.overdue(l.call) {
		return l
	}
	return nil
}

func (m *LRUMap[K, V]) overdue(c *call[K, V]) bool { return c.timer != nil && m.now >= c.deadline }

func (m *LRUMap[K, V]) unsettled(c *call[K, V]) bool {
	_, ok := m.loads.calls[c]
	return ok
}

// start makes keys pending, arms the timeout and starts the loader.
func (m *LRUMap[K, V]) start(r request[K, V], keys []K, fetch fetcher[K, V]) *call[K, V] {
	timeout := cmp.Or(r.timeout, m.loads.timeout)
	c := &call[K, V]{
		loads:    make([]load[K, V], len(keys)),
		parent:   r.parent,
		deadline: store.After(m.now, timeout),
		done:     make(chan struct{}),
	}
	if m.loads.calls == nil {
		m.loads.calls = map[*call[K, V]]struct{}{}
		m.loads.pending = map[K]*load[K, V]{}
	}
	m.loads.calls[c] = struct{}{}
	for i, key := range keys {
		c.loads[i] = load[K, V]{Future: Future[V]{done: c.done}, key: key, call: c}
		m.loads.pending[key] = &c.loads[i]
	}
	m.loads.crowded = m.loads.crowded || len(m.loads.calls)+len(m.loads.pending) > crowd

	ctx := m.newLoadContext(r.ctx, c, timeout)
	if c.deadline != store.Never {
		c.timer = m.clock.afterFunc(timeout, func() { m.finish(c, nil, ErrTimeout) })
	}
	go m.run(ctx, c, fetch)
	return c
}

// settle ends c, stores what it loaded and fills its futures, which the caller
// must resolve after the hooks. Without results, every key gets err.
func (m *LRUMap[K, V]) settle(c *call[K, V], results []result[K, V], err error) {
	if m.overdue(c) {
		results, err = nil, ErrTimeout
	}
	delete(m.loads.calls, c)
	if c.timer != nil {
		c.timer.Stop()
	}
	c.cancel(err)
	for i := range c.loads {
		r := result[K, V]{err: err}
		if results != nil {
			r = results[i]
		}
		m.deliver(&c.loads[i], &r)
	}
	if m.loads.crowded && len(m.loads.calls) == 0 {
		m.loads.calls, m.loads.pending, m.loads.crowded = nil, nil, false
	}
}

func (m *LRUMap[K, V]) deliver(l *load[K, V], r *result[K, V]) {
	if l.err = r.err; r.err == nil {
		l.value = r.Value
	}
	// The load may have been superseded by a write, and a newer one started.
	if m.loads.pending[l.key] != l {
		return
	}
	delete(m.loads.pending, l.key)
	if r.err == nil {
		_, _, _ = m.put(&r.Item) // a refused value still answers its callers
	}
}

// supersede makes a write to key win over its pending load.
func (m *LRUMap[K, V]) supersede(key K) {
	if len(m.loads.pending) > 0 {
		delete(m.loads.pending, key)
	}
}

func (m *LRUMap[K, V]) supersedeAll() { clear(m.loads.pending) }
