package lrumap

import (
	"context"
	"errors"

	"github.com/lrumap/lrumap/internal/store"
)

// A fetcher calls a loader for the keys in results, and sets the value or the
// error of each. It returns the loader's error.
type fetcher[K comparable, V any] func(ctx context.Context, results []result[K, V]) error

// A result is what a call has for one key.
type result[K comparable, V any] struct {
	store.Item[K, V]
	err      error
	notFound bool // err matches ErrNotFound
}

// An outcome is how a call ended.
type outcome[K comparable, V any] struct {
	results []result[K, V] // if nil, every key gets err
	err     error          // nil unless the call failed
}

// run is the goroutine of a call. All user code that a result needs runs here.
func (m *LRUMap[K, V]) run(ctx context.Context, c *call[K, V], fetch fetcher[K, V], results []result[K, V]) {
	var complete []result[K, V] // stays nil after a panic
	protect(func() error {
		err := fetch(ctx, results)
		c.cancel(nil)
		for i := range results {
			if r := &results[i]; r.err == nil {
				m.measure(&r.Item)
			} else {
				r.notFound = errors.Is(r.err, ErrNotFound)
			}
		}
		if errors.Is(err, ErrNotFound) {
			err = nil
		}
		complete = results
		return err
	}, func(err error) { m.finish(c, outcome[K, V]{complete, err}) })
}

// finish settles c unless it has settled, runs the hooks, and resolves the
// futures. It runs on a goroutine of the map's own.
func (m *LRUMap[K, V]) finish(c *call[K, V], o outcome[K, V]) {
	m.lockNow()
	if !c.settled() {
		m.settle(c, o)
		defer close(c.done)
	}
	defer logPanic()
	m.unlock()
}

// The methods below need the lock.

// settle ends c, stores what it loaded and fills its futures, which the caller
// must resolve after the hooks.
func (m *LRUMap[K, V]) settle(c *call[K, V], o outcome[K, V]) {
	ended := m.now
	if m.overdue(c) {
		ended, o = c.deadline, outcome[K, V]{err: ErrTimeout}
	}
	delete(m.loads.calls, c)
	if c.timer != nil {
		c.timer.Stop()
	}
	c.cancel(o.err)
	m.stats.loaded(store.Between(c.started, ended), o.err)
	for i := range c.loads {
		r := result[K, V]{err: o.err}
		if o.results != nil {
			r = o.results[i]
		}
		m.deliver(&c.loads[i], &r, ended)
	}
	c.loads, c.keys = nil, nil // its context may live on, and must not keep the values
	if m.loads.crowded && len(m.loads.calls) == 0 {
		m.loads.calls, m.loads.pending, m.loads.crowded = nil, nil, false
	}
}

func (m *LRUMap[K, V]) deliver(l *load[K, V], r *result[K, V], ended int64) {
	if l.err = r.err; r.err == nil {
		l.value = r.Value
	}
	// The load may have been superseded by a write, and a newer one started.
	// Unless it was, an entry for its key is the one that it set out to refresh.
	err := r.err
	if m.loads.pending[l.key] == l {
		delete(m.loads.pending, l.key)
		switch {
		case r.notFound:
			m.drop(l.key)
		case r.err == nil:
			if _, _, err = m.put(&r.Item); err != nil {
				m.drop(l.key)
			}
		}
	}
	if err != nil && !r.notFound {
		m.backOff(l.key, ended)
		m.noteFailure(l.key, err)
	}
}
