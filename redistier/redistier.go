package redistier

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/lrumap/lrumap"
)

// startWait is how long New waits for its subscription.
const startWait = 500 * time.Millisecond

// A Cache is one process's share of a namespace in Redis. It is safe for
// concurrent use. Make one with [New], and end it with [Cache.Close].
type Cache[V any] struct {
	// Fixed by New.
	*server
	local               *local[V]
	codec               codec[V]
	calcMaxAge          func(string, V) time.Duration // or nil
	maxAge, loadTimeout time.Duration
	stop                context.CancelFunc // ends life

	origin atomic.Uint64 // marks the messages that this process need not act on
	counters
}

// New returns a cache that shares its values with every other of the same
// namespace on the same Redis. The client stays the caller's; it may be for a
// single server, Sentinel or a cluster, but not a [redis.Ring].
//
// New waits up to half a second for its subscription, but does not fail because
// Redis is down. If the client is nil or an option is bad, the error matches
// [lrumap.ErrInvalidOption] and names it.
func New[V any](client redis.UniversalClient, namespace string, opts ...Option[V]) (*Cache[V], error) {
	cfg := configure(opts)
	v := reflect.ValueOf(client)
	cfg.require(v.IsValid() && (v.Kind() != reflect.Pointer || !v.IsNil()), "the client is nil")
	_, ring := client.(*redis.Ring)
	cfg.require(!ring, "the client is a *redis.Ring, whose shards do not pass messages on")
	if cfg.err != nil {
		return nil, cfg.err
	}

	life, stop := context.WithCancel(context.Background())
	c := &Cache[V]{
		server: &server{
			client: client, root: rootName(namespace), life: life, onError: cfg.onError,
			tooLarge: newTooLarge(), recovered: make(chan struct{}, 1),
		},
		local:       newLocal[V](cfg),
		codec:       cfg.codec.(codec[V]),
		calcMaxAge:  cfg.calcMaxAge.(func(string, V) time.Duration),
		maxAge:      cfg.maxAge,
		loadTimeout: cfg.loadTimeout,
		stop:        stop,
	}
	c.health = newHealth(func() {
		c.tooLarge.Clear()
		c.local.flush()
	})
	c.origin.Store(rand.Uint64())

	// The subscription begins with a flush, which should come before the first values.
	starting, started := context.WithTimeout(life, startWait)
	defer started()
	go c.subscribe(started)
	<-starting.Done()
	return c, nil
}

var errNilLoader = fmt.Errorf("%w: the loader is nil", lrumap.ErrInvalidOption)

// GetOrLoad returns the value for key: this process's copy, or else the one in Redis,
// or else what load returns, which it stores in both. Of all the callers that miss a key
// at once, in all processes, one runs its loader.
//
// It treats ctx, the loader and its errors as [lrumap.LRUMap.GetOrLoad] does. An error
// is neither cached nor shared with other processes, which then run their own loaders.
// A value that the codec refuses is an error. A failure of Redis is not: it goes to
// [WithOnError], and the loader answers.
//
// If ctx has a deadline, and Redis has not answered when half of the time is gone, the
// loader runs too and the first answer wins. The loader may then run a second time, to
// store a value in Redis.
func (c *Cache[V]) GetOrLoad(ctx context.Context, key string, load lrumap.Loader[string, V]) (value V, err error) {
	if load == nil {
		return value, errNilLoader
	}
	if e, ok := c.getLocal(key); ok {
		return e.value, nil
	}
	own := strings.Clone(key) // the load may outlive a buffer under key
	keys, j := []string{own}, job[V]{Cache: c, loader: func(ctx context.Context, _ []string) (map[string]V, error) {
		value, err := load(ctx, own)
		if err != nil {
			return nil, err
		}
		return map[string]V{own: value}, nil
	}}
	var started atomic.Bool
	e, err := beforeDeadline(ctx, j, keys, func(ctx context.Context, j job[V]) (*entry[V], error) {
		return j.pending().GetOrLoad(ctx, own, func(ctx context.Context, _ string) (*entry[V], error) {
			started.Store(true)
			misses, err := j.run(ctx, keys)
			if e := misses[0].entry; e != nil {
				return e, e.err
			}
			return nil, err
		})
	})
	if err != nil && !started.Load() { // it may have joined a batch that failed for other keys
		e = c.peek(key)
	}
	if e == nil {
		return value, err
	}
	return e.value, e.err
}

// GetOrLoadAll is [Cache.GetOrLoad] for many keys, and keeps each of its promises. It
// reads all that this process lacks in one round trip. It calls load once for the keys
// that it must load, and again only for keys that it takes over from another process.
//
// It treats keys, the loader and errors as [lrumap.LRUMap.GetOrLoadAll] does: a key that
// was not found is left out, and if others fail, it returns the values that it has beside
// their errors. A value that the codec refuses fails only its own key.
func (c *Cache[V]) GetOrLoadAll(ctx context.Context, keys []string, load lrumap.BatchLoader[string, V]) (map[string]V, error) {
	if load == nil {
		return nil, errNilLoader
	}
	values, seen := make(map[string]V, len(keys)), make(map[string]bool, len(keys))
	var missing []string
	for _, key := range keys {
		if seen[key] {
			continue
		}
		seen[key] = true
		if e, ok := c.getLocal(key); ok {
			values[key] = e.value
		} else {
			missing = append(missing, strings.Clone(key))
		}
	}
	if missing == nil {
		return values, nil
	}

	j := job[V]{Cache: c, loader: load}
	entries, err := beforeDeadline(ctx, j, missing, func(ctx context.Context, j job[V]) (map[string]*entry[V], error) {
		return j.pending().GetOrLoadAll(ctx, missing, func(ctx context.Context, keys []string) (map[string]*entry[V], error) {
			misses, err := j.run(ctx, keys)
			entries := make(map[string]*entry[V], len(keys))
			for _, m := range misses {
				if m.entry != nil {
					entries[m.key] = m.entry
				}
			}
			return entries, err
		})
	})
	var errs []error
	if err != nil {
		errs = append(errs, err)
	}
	for _, key := range missing {
		e := entries[key]
		if e == nil && err != nil {
			e = c.peek(key) // it may have come before the rest timed out
		}
		switch {
		case e == nil || errors.Is(e.err, lrumap.ErrNotFound):
		case e.err != nil:
			errs = append(errs, e.err)
		default:
			values[key] = e.value
		}
	}
	return values, join(errs)
}

// join is errors.Join, but returns a single error as it is.
func join(errs []error) error {
	if len(errs) == 1 {
		return errs[0]
	}
	return keepTimeout(errors.Join(errs...))
}

// Get returns the value for key, from this process or else from Redis, and whether there
// is one. It does not wait for a load. It fails if it needs Redis and gets no answer, and
// then at once until Redis is back.
func (c *Cache[V]) Get(ctx context.Context, key string) (value V, ok bool, err error) {
	if e, ok := c.getLocal(key); ok {
		return e.value, true, nil
	}
	if c.life.Err() != nil {
		return value, false, lrumap.ErrClosed
	}
	m := &miss[V]{watch: c.local.watch(strings.Clone(key))}
	defer c.local.unwatch(m.watch)
	switch _, err := c.fetch(ctx, c.lookupLimit(c.loadTimeout/lookupPart), []*miss[V]{m}); {
	case err != nil:
		return value, false, err
	case m.found == foundTooLarge:
		return value, false, fmt.Errorf("redistier: key %q: its value takes too long to come from Redis", key)
	case m.found == foundValue:
		return m.entry.value, true, nil
	}
	c.redisMisses.Add(1)
	return value, false, nil
}

// Close ends the subscription and drops the local copies. Pending loads and all
// later calls but Stats fail with [lrumap.ErrClosed]. It leaves the client open
// and the values in Redis, and waits for neither: a command that is waiting for a
// server that hangs keeps its goroutine until the client's read timeout. It may be
// called again, and always returns nil.
func (c *Cache[V]) Close() error {
	c.local.close()
	c.stop()
	c.health.lostSubscription()
	c.health.flush()
	return nil
}

func (c *Cache[V]) getLocal(key string) (*entry[V], bool) {
	c.health.check()
	e, ok := c.local.Get(key)
	if ok {
		c.localHits.Add(1)
	} else {
		c.localMisses.Add(1)
	}
	return e, ok
}

// peek returns the local copy of key or nil, and does not count as a lookup.
func (c *Cache[V]) peek(key string) *entry[V] {
	c.health.check()
	e, _ := c.local.Peek(key)
	return e
}

// invalidate forgets all that this process knows of key.
func (c *Cache[V]) invalidate(key string) {
	c.tooLarge.Delete(key)
	c.local.invalidate(key)
}
