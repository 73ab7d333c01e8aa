package redistier

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/lrumap/lrumap"
)

// setTries bounds the attempts of a Set whose entry keeps changing under it.
const setTries = 5

// Set stores value for key in Redis, with age 0, and invalidates the copies in
// every process. No load that is pending for key will be stored.
//
// If the codec refuses value, the error names key and the old value stays. After
// any other error the local copy is gone, and the write may or may not have
// happened, or may yet: but never over a later one.
func (c *Cache[V]) Set(ctx context.Context, key string, value V) error {
	payload, e, err := c.codec.pack(key, value)
	if err != nil {
		return err
	}
	kept := c.keep(key, func() entry[V] {
		err = c.write(kindKey, key, func(announcement string) (err error) {
			e.expires, err = c.put(ctx, key, payload, announcement)
			return err
		})
		return e
	})
	if !kept {
		c.local.Delete(key)
	}
	return err
}

// Delete removes key from Redis and from every process. No load that is pending
// for key will be stored. After an error the local copy is gone, and the others
// may or may not be.
func (c *Cache[V]) Delete(ctx context.Context, key string) error {
	defer c.local.Delete(key)
	return c.write(kindKey, key, func(announcement string) error {
		return c.writer.remove(ctx, c.entryName(key), announcement)
	})
}

// Clear is [Cache.Delete] for every key of the namespace, in one atomic step of
// constant cost. Redis frees the old values' memory as they expire.
func (c *Cache[V]) Clear(ctx context.Context) error {
	defer c.trust.flush()
	return c.write(kindClear, "", func(announcement string) error {
		return c.writer.remove(ctx, c.root, announcement)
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

// put stores payload, and returns when a local copy of it must go: the zero time
// if it has already been replaced. It swaps rather than overwrites, so that a
// command which outlives its caller cannot undo a later write.
func (c *Cache[V]) put(ctx context.Context, key, payload, announcement string) (expires time.Time, err error) {
	generation, err := c.askGeneration(ctx, c.writer)
	if err != nil {
		return expires, err
	}
	for try := range setTries {
		// One absence looks like the next, so mark this one.
		old, _, err := c.writer.swap(ctx, key, "", newRecord(kindLease, "", leaseLife, ""), "")
		if err != nil {
			return expires, err
		}
		asked := time.Now()
		head, stored, err := c.writer.swap(ctx, key, old, newRecord(kindSet, generation, c.maxAge, payload), announcement)
		if stored {
			return c.trust.expiry(asked, c.maxAge), nil
		}
		// From the second try, a Set that won has overlapped this one, so it may
		// count as the later. Before, it could be one that failed long ago.
		if winner, _ := parseRecord(head); err != nil || try > 0 && winner.kind == kindSet {
			return expires, err
		}
	}
	return expires, c.writer.remove(ctx, c.entryName(key), announcement)
}
