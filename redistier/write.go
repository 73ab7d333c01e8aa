package redistier

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/lrumap/lrumap"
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
	w := c.local.watch(strings.Clone(key))
	defer c.local.unwatch(w)
	err = c.write(kindKey, key, func(announcement string) (err error) {
		p.entry.expires, err = c.put(ctx, key, p, announcement)
		return err
	})
	if c.tooLarge.Delete(key); !c.local.keep(w, p.entry) {
		c.local.invalidate(key)
	}
	return err
}

// Delete removes key from Redis and from every process. No load that is pending for key
// will be stored. After an error this process's copy is gone, but Redis and the other
// processes may still have the value.
func (c *Cache[V]) Delete(ctx context.Context, key string) error {
	defer c.invalidate(key)
	return c.write(kindKey, key, func(announcement string) error {
		return c.remove(ctx, c.entryName(key), announcement)
	})
}

// Clear is [Cache.Delete] for every key of the namespace, in one atomic step of
// constant cost. Redis frees the old values' memory as they expire.
func (c *Cache[V]) Clear(ctx context.Context) error {
	defer c.health.flush()
	return c.write(kindClear, "", func(announcement string) error {
		return c.remove(ctx, c.root, announcement)
	})
}

// write calls f with the message for it to publish. The caller must then update
// the local copies, as this process will skip that message.
func (c *Cache[V]) write(kind byte, key string, f func(announcement string) error) error {
	if c.life.Err() != nil {
		return lrumap.ErrClosed
	}
	err := f(message{kind, c.origin.Load(), key}.encode())
	if err != nil {
		c.origin.Store(rand.Uint64()) // the write may yet happen, and must then be heard
	}
	return err
}

// put stores a value, and returns when a local copy of it must go: the zero time if it
// has already been replaced. It swaps rather than overwrites, so that a command which
// outlives its caller cannot undo a later write.
func (c *Cache[V]) put(ctx context.Context, key string, p packed[V], announcement string) (expires time.Time, err error) {
	for try := range setTries {
		// One absence looks like the next, so mark this one.
		mark := c.swapCommand(ctx, key, "", newRecord(kindLease, noGeneration, leaseLife, ""), "")
		generation, err := c.askGeneration(ctx, writeLimit(), mark)
		if err != nil {
			return expires, err
		}
		asked, r := time.Now(), newRecord(kindSet, generation, p.maxAge, p.payload)
		swap := c.swapCommand(ctx, key, mark.Val(), r, announcement)
		if err := c.send(ctx, writeLimit(), []redis.Cmder{swap}); err != nil {
			return expires, err
		}
		if swap.Val() == r.head() {
			return c.health.expiry(asked, p.maxAge), nil
		}
		// From the second try, a Set that won has overlapped this one, so it may
		// count as the later. Before, it could be one that failed long ago.
		if winner, _ := parseRecord(swap.Val()); try > 0 && winner.kind == kindSet {
			return expires, nil
		}
	}
	return expires, c.remove(ctx, c.entryName(key), announcement)
}
