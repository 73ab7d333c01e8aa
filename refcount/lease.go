package refcount

import (
	"context"
	"sync/atomic"

	"github.com/lrumap/lrumap"
)

// A lease is one call of Acquire. It is also the context that the map gets, through which the
// cache's one loader finds it. A loader for each call would cost a hit one more allocation.
//
// The map may let go of a value before the caller has taken a reference to it, and the value is
// then closed. That is rare, except for a value that is not stored. So the caller who opens a value
// has a reference from the start, and any other caller who is too late makes a second attempt.
// During that one, every value of its key that the map lets go of is pinned for it.
type lease[K comparable, V any] struct {
	context.Context
	cache *Cache[K, V]
	open  lrumap.Loader[K, V]

	// kept says that the map may still use the lease, which it asks for a value before it keeps
	// it. Any other lease is used again once it is released, and releases tells its uses apart.
	kept     atomic.Bool
	releases atomic.Uint64

	held   *handle[K, V]                // the caller's reference, or nil
	opened atomic.Pointer[handle[K, V]] // one that load took for the caller; the cache's none once that is too late
}

// Value returns l if key is its cache, and otherwise the caller's value.
func (l *lease[K, V]) Value(key any) any {
	l.kept.Store(true)
	if key == any(l.cache) {
		return l
	}
	return l.Context.Value(key)
}

// load is the map's loader. It may run after its caller has left, as a refresh does.
func (c *Cache[K, V]) load(ctx context.Context, key K) (*handle[K, V], error) {
	l := ctx.Value(c).(*lease[K, V])
	value, err := l.open(ctx, key)
	if err != nil {
		return nil, err
	}
	h := &handle[K, V]{key: key, value: value}
	h.refs.Store(2) // the map's and the caller's
	if !l.opened.CompareAndSwap(nil, h) {
		h.refs.Store(1)
	}
	return h, nil
}

// attempt asks the map for key, and sets held if it gets a reference to the handle.
func (l *lease[K, V]) attempt(key K) (*handle[K, V], error) {
	c := l.cache
	h, err := c.handles.GetOrLoad(l, key, c.loader)
	if err == nil && h.ref() {
		l.held = h
	}
	if l.kept.Load() {
		c.unref(l.opened.Swap(c.none))
	}
	return h, err
}

// retry is an attempt that fails only with an error. The cache keeps key meanwhile.
func (l *lease[K, V]) retry(key K) (*handle[K, V], error) {
	c, pinned := l.cache, new([]*handle[K, V])
	c.mu.Lock()
	if c.retries[key] == nil {
		c.retries[key] = map[*[]*handle[K, V]]bool{}
	}
	c.retries[key][pinned] = true
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		delete(c.retries[key], pinned)
		if len(c.retries[key]) == 0 {
			delete(c.retries, key)
		}
		c.mu.Unlock()
		for _, h := range *pinned {
			defer c.unref(h) // each, even if closeValue panics
		}
	}()
	return l.attempt(key)
}

// dropped ends the map's reference to h. First it pins h for each caller who is trying that key
// again, because h may be on its way to them.
func (c *Cache[K, V]) dropped(h *handle[K, V]) {
	c.mu.Lock()
	for pinned := range c.retries[h.key] {
		h.refs.Add(1)
		*pinned = append(*pinned, h)
	}
	c.mu.Unlock()
	c.unref(h)
}

// release ends the use of l that began after so many releases, unless that has been done.
func (l *lease[K, V]) release(use uint64) {
	if !l.releases.CompareAndSwap(use, use+1) {
		return
	}
	c, h := l.cache, l.held
	if l.held = nil; !l.kept.Load() {
		l.Context, l.open = nil, nil
		c.leases.Put(l)
	}
	c.unref(h)
}
