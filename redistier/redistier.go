package redistier

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/internal/timeouts"
	"github.com/lrumap/lrumap/redistier/internal/remote"
)

// A Cache is one process's share of a namespace in Redis. It is safe for
// concurrent use. Make one with [New], and end it with [Cache.Close].
type Cache[V any] struct {
	// Fixed by New.
	redis               namespace
	health              *remote.Health
	reporter            *remote.Reporter
	local               *local[V]
	codec               codec[V]
	calcMaxAge          func(string, V) time.Duration // or nil
	maxAge, loadTimeout time.Duration
	refreshAfter        time.Duration      // or 0
	refreshes           *refreshes         // nil without refreshAfter
	stop                context.CancelFunc // ends the reporter's Life

	count counters
}

// A namespace is a [remote.Namespace], or the fake on which tests try the rules of time.
type namespace interface {
	Read(ctx context.Context, lim remote.Limit, keys []string) (entries []remote.Entry, generation string, err error)
	Swap(ctx context.Context, lim remote.Limit, swaps []remote.Swap, ask bool) (generation string, err error)
	Remove(ctx context.Context, keys []string) error
	Clear(ctx context.Context) error
	Claim(ctx context.Context, lim remote.Limit, holder uint64, claims []remote.Claim) error
	BackOff(ctx context.Context, lim remote.Limit, holder uint64, claims []remote.Claim) error
}

// New returns a cache that shares its values with every other of the same
// namespace on the same Redis. The client stays the caller's; it may be for a
// single server, Sentinel or a cluster, but not a [redis.Ring]. If it reads from replicas, any
// wrapper around it must keep its methods MasterForKey and ReloadState, or the cache may
// subscribe on a replica and miss writes.
//
// New waits up to half a second for its subscription, but does not fail because
// Redis is down. If the client is nil or an option is bad, the error matches
// [lrumap.ErrInvalidOption] and names it. So it does if V is a struct of which JSON would
// write no field, unless [WithCodec] is given.
func New[V any](client redis.UniversalClient, namespace string, opts ...Option[V]) (*Cache[V], error) {
	cfg := configure(opts)
	v := reflect.ValueOf(client)
	cfg.require(v.IsValid() && (v.Kind() != reflect.Pointer || !v.IsNil()), "the client is nil")
	_, ring := client.(*redis.Ring)
	cfg.require(!ring, "the client is a *redis.Ring, whose shards do not pass messages on")
	if cfg.err != nil {
		return nil, cfg.err
	}

	c := newCache[V](cfg)
	c.redis = remote.Connect(client, namespace, c.health, c.reporter, c.hear)
	return c, nil
}

// newCache returns a cache that is yet to be given its namespace.
func newCache[V any](cfg *config) *Cache[V] {
	life, stop := context.WithCancel(context.Background())
	local := newLocal[V](cfg)
	return &Cache[V]{
		health:       remote.NewHealth(local.flush),
		reporter:     &remote.Reporter{Life: life, OnError: cfg.onError},
		local:        local,
		codec:        cfg.codec.(codec[V]),
		calcMaxAge:   cfg.calcMaxAge.(func(string, V) time.Duration),
		maxAge:       cfg.maxAge,
		loadTimeout:  cfg.loadTimeout,
		refreshAfter: cfg.refreshAfter,
		refreshes:    newRefreshes(cfg),
		stop:         stop,
	}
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
// With [WithRefreshAfter], load may also run in the background, after the call has returned.
//
// If ctx has a deadline, and Redis has not answered when half of the time is gone, the
// loader runs too and the first answer wins. The loader may then run a second time, to
// store a value in Redis.
func (c *Cache[V]) GetOrLoad(ctx context.Context, key string, load lrumap.Loader[string, V]) (value V, err error) {
	if load == nil {
		return value, errNilLoader
	}
	e, ok := c.getLocal(key)
	if !ok { // the load may outlive a buffer under key
		if e, err = c.getOne(ctx, strings.Clone(key), asBatch(load)); e == nil {
			return value, err
		}
	}
	if e.head != "" && c.isDue(e) { // the first test saves most hits a call
		c.refresh(ctx, []remote.Claim{{Key: key, Head: e.head}}, asBatch(load), true)
	}
	return e.value, e.err
}

// asBatch returns a loader for a batch of one key.
func asBatch[V any](load lrumap.Loader[string, V]) lrumap.BatchLoader[string, V] {
	return func(ctx context.Context, keys []string) (map[string]V, error) {
		value, err := load(ctx, keys[0])
		if err != nil {
			return nil, err
		}
		return map[string]V{keys[0]: value}, nil
	}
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
	var due []remote.Claim
	take := func(key string, e *entry[V]) {
		if values[key] = e.value; c.isDue(e) {
			due = append(due, remote.Claim{Key: key, Head: e.head})
		}
	}
	defer func() { c.refresh(ctx, due, load, false) }()
	for _, key := range keys {
		if seen[key] {
			continue
		}
		seen[key] = true
		if e, ok := c.getLocal(key); ok {
			take(key, e)
		} else {
			missing = append(missing, strings.Clone(key))
		}
	}
	if missing == nil {
		return values, nil
	}

	entries, err := c.getMany(ctx, missing, load)
	errs := []error{err}
	for i, key := range missing {
		switch e := entries[i]; {
		case e == nil || errors.Is(e.err, lrumap.ErrNotFound):
		case e.err != nil:
			errs = append(errs, e.err)
		default:
			take(key, e)
		}
	}
	return values, join(errs...)
}

// join is errors.Join, but returns a single error as it is.
func join(errs ...error) error {
	if errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil }); len(errs) == 1 {
		return errs[0]
	}
	return timeouts.Keep(errors.Join(errs...))
}

// Get returns the value for key, from this process or else from Redis, and whether there
// is one. It does not wait for a load. It fails if it needs Redis and gets no answer, and
// then at once until Redis is back.
func (c *Cache[V]) Get(ctx context.Context, key string) (value V, ok bool, err error) {
	if e, ok := c.getLocal(key); ok {
		return e.value, true, nil
	}
	if c.closed() {
		return value, false, lrumap.ErrClosed
	}
	m := &miss[V]{watch: c.local.watch(strings.Clone(key))}
	defer c.local.unwatch(m.watch)
	switch _, err := c.fetch(ctx, c.health.LookupLimit(c.loadTimeout/lookupPart), []*miss[V]{m}); {
	case err != nil:
		return value, false, err
	case m.found == remote.FoundTooLarge:
		return value, false, fmt.Errorf("redistier: key %q: its value takes too long to come from Redis", key)
	case m.found == remote.FoundValue:
		return m.entry.value, true, nil
	}
	c.count.redisMisses.Add(1)
	return value, false, nil
}

// Close ends the subscription and the refreshes, and drops the local copies. Pending loads and all
// later calls but Stats fail with [lrumap.ErrClosed]. It leaves the client open
// and the values in Redis, and waits for neither: a command that is waiting for a
// server that hangs keeps its goroutine until the client's read timeout. It may be
// called again, and always returns nil.
func (c *Cache[V]) Close() error {
	c.local.close()
	c.stop()
	c.refreshes.close()
	c.health.LostSubscription()
	c.health.Flush()
	return nil
}

func (c *Cache[V]) getLocal(key string) (*entry[V], bool) {
	c.health.Check()
	e, ok := c.local.copies.Get(key)
	if ok {
		c.count.localHits.Add(1)
	} else {
		c.count.localMisses.Add(1)
	}
	return e, ok
}

// peek returns the local copy of key or nil, and does not count as a lookup.
func (c *Cache[V]) peek(key string) *entry[V] {
	c.health.Check()
	e, _ := c.local.copies.Peek(key)
	return e
}

// hear acts on the message of another process.
func (c *Cache[V]) hear(m remote.Message) {
	if m.Kind == remote.KindClear {
		c.health.Flush()
	} else {
		c.local.invalidate(m.Key)
	}
	c.count.invalidations.Add(1)
}

func (c *Cache[V]) closed() bool { return c.reporter.Life.Err() != nil }
