package redistier

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier/internal/remote"
)

// setTries bounds the attempts of a Set whose entry keeps changing under it.
const setTries = 5

// Set stores value for key in Redis, with age 0, and invalidates the copies in
// every process. No load that is pending for key will be stored.
//
// If the codec refuses value, or its max age is not positive, the error names key and
// the old value stays. After any other error the local copy is gone. The write may have
// happened, or may still happen, but it never overwrites a later write.
func (c *Cache[V]) Set(ctx context.Context, key string, value V) error {
	p, err := c.pack(key, value)
	if err != nil {
		return err
	}
	if p.maxAge <= 0 {
		return fmt.Errorf("%w: key %q was given %v by WithCalcMaxAge", lrumap.ErrInvalidMaxAge, key, p.maxAge)
	}
	if c.closed() {
		return lrumap.ErrClosed
	}
	w := c.local.watch(strings.Clone(key))
	defer c.local.unwatch(w)
	err = c.put(ctx, w.key, p)
	c.local.replace(w, p.entry)
	return err
}

// Delete removes key from Redis and from every process. No load that is pending for key
// will be stored. After an error this process's copy is gone, but Redis and the other
// processes may still have the value.
func (c *Cache[V]) Delete(ctx context.Context, key string) error {
	return c.DeleteKeys(ctx, []string{key})
}

// DeleteKeys is [Cache.Delete] for each key, with one round trip for up to 512 keys. It stops
// at the first round trip that fails, and drops this process's copies of all keys even then.
func (c *Cache[V]) DeleteKeys(ctx context.Context, keys []string) error {
	if c.closed() {
		return lrumap.ErrClosed
	}
	defer func() {
		for _, key := range keys {
			c.local.invalidate(key)
		}
	}()
	return c.redis.Remove(ctx, keys)
}

// Clear is [Cache.Delete] for every key of the namespace, in one atomic step of
// constant cost. Redis frees the old values' memory as they expire.
func (c *Cache[V]) Clear(ctx context.Context) error {
	if c.closed() {
		return lrumap.ErrClosed
	}
	defer c.health.Flush()
	return c.redis.Clear(ctx)
}

// put stores a value, and gives its entry an expiry unless it has already
// been replaced. It swaps rather than overwrites, so that a command which
// outlives its caller cannot undo a later write.
func (c *Cache[V]) put(ctx context.Context, key string, p packed[V]) error {
	for try := range setTries {
		// One absence looks like the next, so mark this one.
		mark := []remote.Swap{{Key: key, New: remote.NewRecord(remote.KindLease, remote.NoGeneration, leaseLife, "")}}
		generation, err := c.redis.Swap(ctx, remote.Limit{}, mark, true)
		if err != nil {
			return err
		}
		asked, record := time.Now(), remote.NewRecord(remote.KindSet, generation, p.maxAge, p.payload)
		swap := []remote.Swap{{Key: key, Old: mark[0].Head, New: record, Announce: true}}
		if _, err := c.redis.Swap(ctx, remote.Limit{}, swap, false); err != nil {
			return err
		}
		if swap[0].Done() {
			c.inRedis(p.entry, record, asked, 0, p.maxAge)
			return nil
		}
		// From the second try, a Set that won has overlapped this one, so it may
		// count as the later. Before, it could be one that failed long ago.
		if winner, _ := remote.ParseRecord(swap[0].Head); try > 0 && winner.Kind == remote.KindSet {
			return nil
		}
	}
	return c.redis.Remove(ctx, []string{key})
}
