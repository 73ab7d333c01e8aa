package redistier

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
)

// A miss is a key of which this process has no copy, on its way to a value.
type miss[V any] struct {
	watch
	entry *entry[V] // nil until there is a value

	// What Redis had, when it last answered.
	found found
	head  string
	ttl   time.Duration // of another process's lease

	wait  wait
	lease lease // this process's, if it has asked for one
}

type found int

const (
	foundNoAnswer found = iota
	foundTooLarge       // Redis was not asked
	foundNothing        // or nothing that can be used
	foundLease          // of another process
	foundValue
)

// fetch reads the keys of misses from Redis, keeps the values that it finds, and returns
// the current generation.
func (c *Cache[V]) fetch(ctx context.Context, lim limit, misses []*miss[V]) (generation string, err error) {
	asking, cmds := make([]*miss[V], 0, len(misses)), make([]redis.Cmder, 0, 2*len(misses)+1)
	anyTooLarge := c.tooLarge.Len() > 0
	for _, m := range misses {
		if m.found = foundNoAnswer; anyTooLarge && c.tooLarge.Has(m.key) {
			m.found = foundTooLarge
			continue
		}
		ttl, data := c.readCommands(ctx, m.key)
		asking, cmds = append(asking, m), append(cmds, ttl, data)
	}
	if len(asking) == 0 {
		return "", nil
	}
	asked := time.Now()
	if generation, err = c.exchange(ctx, lim, cmds); err != nil {
		return "", err
	}

	confirmed := false
	for i, m := range asking {
		ttl, data := cmds[2*i].(*redis.DurationCmd).Val(), cmds[2*i+1]
		m.found, m.head = foundNothing, headOf(textOf(data))
		if errors.Is(data.Err(), redis.Nil) {
			continue
		}
		r, err := parseRecord(textOf(data))
		if err == nil && ttl == noExpiry {
			err = errors.New("it does not expire")
		}
		earlier := &c.health.generation.earlier
		if err == nil && r.generation != generation && r.generation != noGeneration && !confirmed && earlier.Load() != r.generation {
			// One of the two has ended, and it may be the one that this process knows.
			if generation, err = c.askGeneration(ctx, lim); err != nil {
				return "", err
			}
			if confirmed = true; r.generation != generation {
				earlier.Store(r.generation)
			}
		}
		if err == nil && r.generation == generation {
			err = c.accept(m, r, ttl, asked)
		}
		if err != nil {
			c.fault(fmt.Errorf("redistier: bad value in Redis for key %q: %w", m.key, err))
		}
	}
	return generation, nil
}

// accept takes a record of the current generation, unless it is too old. The ttl was read
// just before it, and so may be that of the entry which it replaced.
func (c *Cache[V]) accept(m *miss[V], r record, ttl time.Duration, asked time.Time) error {
	if r.kind == kindLease {
		m.found, m.ttl = foundLease, ttl
		return nil
	}
	age := time.Millisecond // Redis rounds
	if ttl != noEntry {     // or else it was stored after the time asked
		age += max(r.maxAge-ttl, 0)
	}
	left := min(r.maxAge, c.maxAge) - age
	if left <= 0 {
		return nil
	}
	e, err := c.codec.unpack(r.payload)
	if err != nil {
		return err
	}
	e.expires = c.health.expiry(asked, left)
	m.found, m.entry = foundValue, e
	c.redisHits.Add(1)
	c.local.keep(m.watch, e)
	return nil
}
