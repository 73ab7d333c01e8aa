// Package refcount is a cache for values that must be closed, such as prepared
// statements, open files and connections. A caller acquires a value, uses it and
// releases it. The cache closes each value exactly once, and never while a caller
// holds it. That is as soon as the value has left the cache, or has failed to enter
// it, and its last holder has released it.
//
// Callers of one key share one value, so it must be safe for concurrent use. A
// value that is held can still be evicted. It then no longer counts towards the
// limit, and the next Acquire opens another. So more values can be open than the
// limit says.
package refcount

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/lrumap/lrumap"
)

// A Cache holds open values by key. It is safe for concurrent use. Call
// [Cache.Close] when it is no longer needed, or its values stay open.
type Cache[K comparable, V any] struct {
	handles    *lrumap.LRUMap[K, *handle[K, V]]
	closeValue func(K, V)
	loader     lrumap.Loader[K, *handle[K, V]] // the method load
	none       *handle[K, V]                   // stands for no reference
	leases     sync.Pool

	mu      sync.Mutex
	retries map[K]map[*[]*handle[K, V]]bool // what is pinned for each caller on its second attempt
}

// A handle is a value with a count of its references. The map has one from the start,
// until OnRelease or OnDiscard. At 0 the value is closed, and the count never rises again.
type handle[K comparable, V any] struct {
	key   K
	value V
	refs  atomic.Int64
}

// New returns an empty cache that closes its values with closeValue. That runs
// outside every lock, and may call the cache. It runs on the goroutine that let go
// of the value last. If it panics, the other values are still closed.
//
// The settings are those of package lrumap: limits, ages, refresh, cached errors,
// the clock and the policy. An option of lrumap that names a value type is an
// error. A stale value stays open until a later call reaps it, so give an idle
// cache [lrumap.WithReapInterval].
//
// Values that are closed often have a lock, which [lrumap.WithMaxBytes] does not
// look past. To limit their bytes, use [WithCalcSize].
func New[K comparable, V any](closeValue func(K, V), opts ...lrumap.Setting) (*Cache[K, V], error) {
	if closeValue == nil {
		return nil, fmt.Errorf("%w: refcount.New's closeValue is nil", lrumap.ErrInvalidOption)
	}
	options := make([]lrumap.Option[K, *handle[K, V]], len(opts))
	for i, opt := range opts {
		options[i] = opt
	}
	handles, err := lrumap.New(options...)
	if err != nil {
		return nil, err
	}
	c := &Cache[K, V]{handles: handles, closeValue: closeValue, none: new(handle[K, V]), retries: map[K]map[*[]*handle[K, V]]bool{}}
	c.loader, c.leases.New = c.load, func() any { return &lease[K, V]{cache: c} }
	handles.OnRelease(func(_ K, h *handle[K, V], _ lrumap.Reason) { c.dropped(h) })
	handles.OnDiscard(func(_ K, h *handle[K, V]) { c.dropped(h) })
	return c, nil
}

// WithCalcSize is [lrumap.WithCalcSize] for a [Cache]. It gives each value the size
// that f returns, which counts towards [lrumap.WithMaxSize].
func WithCalcSize[K comparable, V any](f func(K, V) int64) lrumap.Setting {
	if f == nil {
		return lrumap.WithCalcSize[K, *handle[K, V]](nil)
	}
	return lrumap.WithCalcSize(func(key K, h *handle[K, V]) int64 { return f(key, h.value) })
}

// Acquire returns the value for key, and calls open if there is none. It acts like
// [lrumap.LRUMap.GetOrLoad], and has the same errors. The value stays open until the
// caller calls release. release is never nil, and may be called again.
//
// If the value is closed before this caller can take it, as one that the cache did
// not store may be, Acquire loads once more. So it waits for at most two loads.
//
// Each call of open must return a new value, and [lrumap.Previous] gives it none.
// The cache does not close a value that open returns beside an error.
func (c *Cache[K, V]) Acquire(ctx context.Context, key K, open lrumap.Loader[K, V]) (value V, release func(), err error) {
	if open == nil {
		return value, func() {}, fmt.Errorf("%w: Acquire's open is nil", lrumap.ErrInvalidOption)
	}
	l := c.leases.Get().(*lease[K, V])
	l.Context, l.open = ctx, open
	use, acquired := l.releases.Load(), false
	defer func() {
		if !acquired { // there is an error, or closeValue panicked for another value
			l.release(use)
		}
	}()
	h, err := l.attempt(key)
	if err == nil && l.held == nil {
		h, err = l.retry(h.key) // the load's copy, as the caller may reuse the bytes of its key
	}
	if err != nil {
		return value, func() {}, err
	}
	acquired = true
	return h.value, func() { l.release(use) }, nil
}

// Delete removes the value for key, and reports whether there was a fresh one. A
// value that is being opened will not be stored.
func (c *Cache[K, V]) Delete(key K) bool {
	_, ok := c.handles.Delete(key)
	return ok
}

// Clear is Delete for every key.
func (c *Cache[K, V]) Clear() { c.handles.Clear() }

// Stats returns the figures of the map that holds the values. Its counters need
// [lrumap.WithStats]. An Acquire that loads once more counts twice.
func (c *Cache[K, V]) Stats() lrumap.Stats { return c.handles.Stats() }

// Close closes the values that nobody holds. It does not wait for the others, which
// are closed when they are released, or when open returns them. Pending and later
// calls of Acquire fail with [lrumap.ErrClosed]. Close may be called more than once,
// and always returns nil.
func (c *Cache[K, V]) Close() error {
	defer c.handles.Clear()
	return c.handles.Close()
}

// ref takes a reference to h, unless its value has been closed.
func (h *handle[K, V]) ref() bool {
	for n := h.refs.Load(); n > 0; n = h.refs.Load() {
		if h.refs.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

// unref ends a reference to h, which may be nil or none.
func (c *Cache[K, V]) unref(h *handle[K, V]) {
	if h != nil && h != c.none && h.refs.Add(-1) == 0 {
		c.closeValue(h.key, h.value)
	}
}
