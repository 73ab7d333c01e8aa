package redistier

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/lrumap/lrumap"
)

const (
	leaseLife   = 3 * time.Second
	renewEvery  = leaseLife / 3
	longestPoll = 50 * time.Millisecond
)

// newRecord returns a record that lives for maxAge, as nearly as Redis can.
func newRecord(kind byte, generation string, maxAge time.Duration, payload string) record {
	return record{kind, rand.Uint64(), generation, max(maxAge.Truncate(time.Millisecond), time.Millisecond), payload}
}

// fetchOrLoad is the local map's loader, so it runs once for all the callers in
// this process, and its result is not kept if key is invalidated meanwhile.
func (c *Cache[V]) fetchOrLoad(ctx context.Context, key string, load lrumap.Loader[string, V]) (entry[V], error) {
	for pause := time.Millisecond; ; pause = min(2*pause, longestPoll) {
		found, err := c.fetch(ctx, key)
		if found.hit {
			c.countFetch(true)
			return found.entry, nil
		}
		if err == nil && !found.leased {
			var lease record
			var ours bool
			if lease, ours, err = c.acquire(ctx, key, found.head); ours || err != nil {
				c.countFetch(false)
			}
			if ours {
				return c.loadForAll(ctx, key, load, lease)
			}
		}
		if err != nil && ctx.Err() == nil {
			c.reportLoad(ctx, err)
			return c.loadAlone(ctx, key, load)
		}
		if !sleep(ctx, pause) {
			return entry[V]{}, ctx.Err()
		}
	}
}

// acquire tries to put a lease in place of the entry whose head is old.
func (c *Cache[V]) acquire(ctx context.Context, key, old string) (lease record, ours bool, err error) {
	generation, err := c.askGeneration(ctx, c.reader)
	if err != nil {
		return lease, false, err
	}
	lease = newRecord(kindLease, generation, leaseLife, "")
	_, ours, err = c.reader.swap(ctx, key, old, lease, "")
	return lease, ours, err
}

// runLoader returns the loader's value as a brief copy. Until Redis has taken it,
// nothing shows that no write has come between.
func (c *Cache[V]) runLoader(ctx context.Context, key string, load lrumap.Loader[string, V]) (payload string, e entry[V], err error) {
	began := time.Now()
	c.loads.Add(1)
	value, err := load(ctx, key)
	if err != nil {
		return "", e, err
	}
	payload, e, err = c.codec.pack(key, value)
	e.expires = time.Now().Add(min(c.maxAge, trustBound-time.Since(began)))
	return payload, e, err
}

// loadAlone runs the loader without Redis. The failure that led here has often
// caused a flush too, so it keeps the value itself: only an invalidation that
// comes after the loader began can make that old. A Set may have left a copy
// while this load waited for Redis, and then that stands.
func (c *Cache[V]) loadAlone(ctx context.Context, key string, load lrumap.Loader[string, V]) (e entry[V], err error) {
	c.trust.check()
	c.keep(key, func() entry[V] {
		if set, ok := c.local.Peek(key); ok {
			e = *set
			return entry[V]{}
		}
		if _, e, err = c.runLoader(ctx, key, load); err != nil || ctx.Err() != nil {
			return entry[V]{}
		}
		return e
	})
	return e, err
}

// loadForAll runs the loader under lease, and stores its value if that lasts.
func (c *Cache[V]) loadForAll(ctx context.Context, key string, load lrumap.Loader[string, V], lease record) (entry[V], error) {
	// ctx ends however the load does: by an error, a panic, its timeout or Close.
	spare := context.AfterFunc(ctx, func() {
		ctx := context.WithoutCancel(ctx)
		_, _, err := c.reader.swap(ctx, key, lease.encode(), record{}, "")
		c.reportLoad(ctx, err)
	})
	go c.renew(ctx, key, lease)

	payload, e, err := c.runLoader(ctx, key, load)
	if err != nil {
		return e, err
	}
	asked, limit := time.Now(), ctx
	if deadline, ok := ctx.Deadline(); ok { // the wait must not turn a value into a timeout
		var cancel context.CancelFunc
		limit, cancel = context.WithTimeout(ctx, deadline.Sub(asked)/2)
		defer cancel()
	}
	stored, err := c.swapLease(limit, key, lease, newRecord(kindLoaded, lease.generation, c.maxAge, payload))
	if err != nil {
		c.reportLoad(limit, err)
		return e, nil
	}
	spare()
	e.expires = time.Time{}
	if stored {
		e.expires = c.trust.expiry(asked, c.maxAge)
	}
	return e, nil
}

// renew keeps lease alive until it is lost or ctx ends.
func (c *Cache[V]) renew(ctx context.Context, key string, lease record) {
	for sleep(ctx, renewEvery) {
		if held, err := c.swapLease(ctx, key, lease, lease); err != nil {
			c.reportLoad(ctx, err)
		} else if !held {
			if !c.trust.holds() {
				c.local.Delete(key) // no message will stop callers from joining this load
			}
			return
		}
	}
}

// swapLease puts r in place of lease, and reports whether no write has come since
// that was taken. A Clear leaves the lease where it is.
func (c *Cache[V]) swapLease(ctx context.Context, key string, lease, r record) (bool, error) {
	if _, swapped, err := c.reader.swap(ctx, key, lease.encode(), r, ""); !swapped {
		return false, err
	}
	return c.isCurrent(ctx, lease.generation)
}

// reportLoad reports err, if it is news of Redis.
func (c *Cache[V]) reportLoad(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil && !errors.Is(err, errBypassed) {
		c.report(err)
	}
}
