package redistier

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// A finding is what Redis holds for a key.
type finding[V any] struct {
	entry[V]
	hit    bool   // entry is a fresh value
	leased bool   // some process is loading one
	head   string // of whatever is there
}

// fetch reads key from Redis. What it cannot use is a miss, and is reported if
// it is bad rather than old.
func (c *Cache[V]) fetch(ctx context.Context, key string) (finding[V], error) {
	if c.down.Load() {
		return finding[V]{}, errBypassed
	}
	asked := time.Now()
	got, err := call(ctx, c.reader, c.entryName(key), c.read)
	miss := finding[V]{head: headOf(got.data)}
	if !got.exists {
		return miss, err
	}
	bad := func(err error) (finding[V], error) {
		c.fault(fmt.Errorf("redistier: bad value in Redis for key %q: %w", key, err))
		return miss, nil
	}

	r, err := parseRecord(got.data)
	switch {
	case err != nil:
		return bad(err)
	case got.ttl == noExpiry:
		return bad(errors.New("it does not expire"))
	}
	if ok, err := c.isCurrent(ctx, r.generation); !ok {
		return miss, err
	}
	if r.kind == kindLease {
		return finding[V]{leased: true}, nil
	}

	age := time.Millisecond // Redis rounds
	if got.ttl != noEntry { // or else it was stored after the time asked
		age += max(r.maxAge-got.ttl, 0)
	}
	left := min(r.maxAge, c.maxAge) - age
	if left <= 0 {
		return miss, nil
	}
	e, err := c.codec.unpack(r.payload)
	if err != nil {
		return bad(err)
	}
	e.expires = c.trust.expiry(asked, left)
	return finding[V]{entry: e, hit: true}, nil
}

// isCurrent reports whether generation is the present one. It asks Redis, unless
// a Clear would have been heard.
func (c *Cache[V]) isCurrent(ctx context.Context, generation string) (bool, error) {
	if c.trust.vouchesFor(generation) {
		return true, nil
	}
	present, err := c.askGeneration(ctx, c.reader)
	return err == nil && present == generation, err
}

// askGeneration returns the present generation, and remembers it until the next
// flush.
func (c *Cache[V]) askGeneration(ctx context.Context, via caller) (string, error) {
	cell := c.trust.generation.Load()
	generation, err := via.generation(ctx)
	if err == nil {
		cell.Store(generation)
	}
	return generation, err
}
