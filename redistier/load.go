package redistier

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier/internal/remote"
)

// This file follows a miss from top to bottom: callers share a job, which reads Redis, takes
// the leases, calls the loader and stores its values. One key is a batch of one.

// So that no wait turns a value into a timeout, each takes at most a part of the time
// that the load has left.
const (
	lookupPart = 3 // for each lookup before the loader
	storePart  = 2 // for the round trip after it
	hedgePart  = 3 // of the whole timeout: what a wait for another process leaves over
)

// acquireTries bounds the attempts to lease a key whose entry keeps changing.
const acquireTries = 3

// A job gets the values of some keys for all the callers in this process.
type job[V any] struct {
	cache    *Cache[V]
	loader   lrumap.BatchLoader[string, V]
	deadline time.Time // of the caller who starts it, or zero
	bypass   bool      // it asks only the loader
	began    time.Time
}

// A miss is a key of which this process has no copy, on its way to a value.
type miss[V any] struct {
	watch[V]
	entry *entry[V] // nil until there is a value

	// What Redis had, when it last answered.
	found remote.Found
	head  string
	ttl   time.Duration // of another process's lease

	wait  wait
	lease lease // this process's, if it has asked for one
}

// getOne starts or joins the job for key. It returns an entry, or else an error.
func (c *Cache[V]) getOne(ctx context.Context, key string, loader lrumap.BatchLoader[string, V]) (*entry[V], error) {
	var started atomic.Bool
	keys := []string{key}
	entries, err := job[V]{cache: c, loader: loader}.beforeDeadline(ctx, keys, func(ctx context.Context, j job[V]) ([]*entry[V], error) {
		e, err := j.pending().GetOrLoad(ctx, key, func(ctx context.Context, _ string) (*entry[V], error) {
			started.Store(true)
			misses, err := j.run(ctx, keys)
			if e := misses[0].entry; e != nil {
				return e, e.err
			}
			return nil, err
		})
		return []*entry[V]{e}, err
	})
	if err != nil && !started.Load() { // it may have joined a batch that failed for other keys
		return c.peek(key), err
	}
	return entries[0], err
}

// getMany starts or joins the jobs for keys. It returns an entry or nil for each, and the error for the latter.
func (c *Cache[V]) getMany(ctx context.Context, keys []string, loader lrumap.BatchLoader[string, V]) ([]*entry[V], error) {
	entries, err := job[V]{cache: c, loader: loader}.beforeDeadline(ctx, keys, func(ctx context.Context, j job[V]) ([]*entry[V], error) {
		byKey, err := j.pending().GetOrLoadAll(ctx, keys, func(ctx context.Context, keys []string) (map[string]*entry[V], error) {
			misses, err := j.run(ctx, keys)
			byKey := make(map[string]*entry[V], len(keys))
			for _, m := range misses {
				if m.entry != nil {
					byKey[m.key] = m.entry
				}
			}
			return byKey, err
		})
		entries := make([]*entry[V], len(keys))
		for i, key := range keys {
			entries[i] = byKey[key]
		}
		return entries, err
	})
	for i, e := range entries {
		if e == nil && err != nil {
			entries[i] = c.peek(keys[i]) // it may have come before the rest timed out
		}
	}
	return entries, err
}

// pending returns the map through which callers share jobs of this kind.
func (j job[V]) pending() *lrumap.LRUMap[string, *entry[V]] {
	if j.bypass {
		return j.cache.local.bypasses
	}
	return j.cache.local.copies
}

func (j job[V]) timeLeft() time.Duration { return j.cache.loadTimeout - time.Since(j.began) }
func (j job[V]) limit() remote.Limit     { return j.cache.health.LookupLimit(j.timeLeft() / lookupPart) }

// run is that map's loader. It returns a miss for each key, and the error for those that
// have no entry. It keeps each value as soon as it has it.
func (j job[V]) run(ctx context.Context, keys []string) ([]*miss[V], error) {
	remote.GrowStack(0)
	j.began = time.Now()
	misses := j.cache.local.watchAll(keys)
	defer j.cache.local.unwatchAll(misses)
	if j.bypass {
		return misses, j.load(ctx, misses)
	}

	var errs []error
	note := func(err error) {
		if err != nil && !slices.ContainsFunc(errs, func(other error) bool { return errors.Is(other, err) }) {
			errs = append(errs, err)
		}
	}
	// It holds no lease while it waits, so processes never wait for each other in a circle.
	toLoad, waiting := j.lookUp(ctx, misses, true)
	for pause := firstPoll; ; pause = min(2*pause, longestPoll) {
		note(j.load(ctx, toLoad))
		switch {
		case len(waiting) == 0:
		case len(toLoad) == 0 && j.timeLeft() < j.cache.loadTimeout/hedgePart: // after a load, it reads again first
			note(j.hedge(ctx, waiting))
		case remote.Sleep(ctx, pause):
			toLoad, waiting = j.lookUp(ctx, waiting, false)
			continue
		default:
			note(ctx.Err())
		}
		return misses, join(errs...)
	}
}

// lookUp looks for misses in Redis, and takes the leases that are free. Of those that still
// have no value, it returns the ones to load, and the ones to leave to another process.
func (j job[V]) lookUp(ctx context.Context, misses []*miss[V], first bool) (toLoad, waiting []*miss[V]) {
	c := j.cache
	defer c.local.ask(misses, first)()
	generation, err := c.fetch(ctx, j.limit(), misses)
	if len(misses) > 1 && slices.ContainsFunc(misses, func(m *miss[V]) bool { return m.found == remote.FoundLate }) {
		c.reporter.ReportCall(ctx, err)
		generation, err = c.fetch(ctx, j.limit(), misses) // which now leaves that key out
	}
	if err == nil {
		err = j.acquire(ctx, misses, generation)
	}
	c.reporter.ReportCall(ctx, err)
	for _, m := range misses {
		switch {
		case m.entry != nil:
		case m.found == remote.FoundValue, m.found == remote.FoundLease && m.wait.goesOn(m.head, m.ttl):
			waiting = append(waiting, m)
		default:
			toLoad = append(toLoad, m)
		}
	}
	return toLoad, waiting
}

// fetch reads the keys of misses from Redis, keeps the values that it finds, and returns
// the current generation.
func (c *Cache[V]) fetch(ctx context.Context, lim remote.Limit, misses []*miss[V]) (generation string, err error) {
	asked := time.Now()
	entries, generation, err := c.redis.Read(ctx, lim, keysOf(misses))
	for i, m := range misses {
		e := &entries[i]
		if m.found, m.head, m.ttl = e.Found, e.Head, e.TTL; e.Found == remote.FoundValue && !c.accept(m, e, asked) {
			m.found = remote.FoundNothing
		}
	}
	return generation, err
}

// accept takes the value in e, unless it is too old or does not decode.
func (c *Cache[V]) accept(m *miss[V], e *remote.Entry, asked time.Time) bool {
	age := time.Millisecond // Redis rounds
	if e.TTL >= 0 {         // or else it was stored after the time asked
		age += max(e.Record.MaxAge-e.TTL, 0)
	}
	maxAge := min(e.Record.MaxAge, c.maxAge)
	if age >= maxAge {
		return false
	}
	value, err := c.codec.unpack(e.Record.Payload)
	if err != nil {
		c.reporter.BadValue(m.key, err)
		return false
	}
	c.inRedis(value, e.Record, asked, age, maxAge)
	c.count.redisHits.Add(1)
	c.local.keep(m.watch, value)
	m.entry = value
	return true
}

// inRedis makes e the copy of a record that had some age at the time asked.
func (c *Cache[V]) inRedis(e *entry[V], r remote.Record, asked time.Time, age, maxAge time.Duration) {
	e.expires = c.health.Expiry(asked, maxAge-age)
	if c.refreshAfter > 0 && c.refreshAfter < maxAge {
		e.head, e.due = r.Head(), time.Now().Add(c.refreshAfter-age)
	}
}

// acquire tries to take the lease of each miss for which Redis had nothing.
func (j job[V]) acquire(ctx context.Context, misses []*miss[V], generation string) (err error) {
	var free []*miss[V]
	for _, m := range misses {
		if m.found == remote.FoundNothing {
			free = append(free, m)
		}
	}
	if free == nil {
		return nil
	}
	lim, life, asked := j.limit(), j.cache.leaseLife(len(free)), time.Now()
	for try := 0; try < acquireTries && len(free) > 0; try++ {
		swaps := make([]remote.Swap, len(free))
		for i, m := range free {
			m.lease = lease{key: m.key, record: remote.NewRecord(remote.KindLease, generation, life, ""), asked: asked}
			swaps[i] = remote.Swap{Key: m.key, Old: m.head, New: m.lease.record}
		}
		if generation, err = j.cache.redis.Swap(ctx, lim, swaps, true); err != nil {
			return err
		}
		var again []*miss[V]
		for i, m := range free {
			m.head = swaps[i].Head
			switch r, _ := remote.ParseRecord(m.head); {
			case r.Kind == 0 || r.Generation != generation:
				again = append(again, m)
			case r == m.lease.record:
				m.lease.held = true
			case r.Kind == remote.KindLease:
				m.lease, m.found, m.ttl = lease{}, remote.FoundLease, r.MaxAge
			default: // the next read will bring it
				m.lease, m.found = lease{}, remote.FoundValue
			}
		}
		free = again
	}
	return nil
}

// load calls the loader for misses, and stores the values of those whose leases it holds.
func (j job[V]) load(ctx context.Context, misses []*miss[V]) error {
	if len(misses) == 0 {
		return nil
	}
	c := j.cache
	leases := c.hold(ctx, misses)
	keys := c.keysToLoad(misses)
	if len(keys) == 0 || ctx.Err() != nil {
		return ctx.Err()
	}
	began := time.Now()
	c.count.loads.Add(1)
	values, err := j.loader(ctx, keys)

	loaded := make(map[*miss[V]]packed[V], len(values))
	for _, m := range misses {
		switch value, ok := values[m.key]; {
		case m.entry != nil:
		case ok:
			p := c.packLoaded(m.key, value)
			// Until Redis has taken a value, nothing shows that no write has come between.
			p.entry.expires = time.Now().Add(min(p.maxAge, remote.StaleBound-time.Since(began)))
			m.entry, loaded[m] = p.entry, p
		case err == nil: // so that it does not get the error of a later call
			m.entry = &entry[V]{err: fmt.Errorf("%w: key %q was left out of a batch", lrumap.ErrNotFound, m.key)}
		}
	}
	withdraw := c.local.offer(misses)
	leases.store(ctx, loaded, j.storeWait())
	defer withdraw()
	for _, m := range misses {
		if _, ok := loaded[m]; ok && ctx.Err() == nil {
			c.local.keep(m.watch, m.entry)
		}
	}
	return err
}

// keysToLoad returns the keys that the loader must be asked for.
func (c *Cache[V]) keysToLoad(misses []*miss[V]) (keys []string) {
	for _, m := range misses {
		if m.found >= remote.FoundNothing {
			c.count.redisMisses.Add(1)
		}
		if !m.lease.held {
			// The failure that led here has often caused a flush too, but only a later
			// invalidation can make the value old. A Set may have left a copy meanwhile.
			c.health.Check()
			earlier := m.watch
			m.watch = c.local.watch(m.key)
			c.local.unwatch(earlier)
			m.entry = c.peek(m.key)
		}
		if m.entry == nil {
			keys = append(keys, m.key)
		}
	}
	return keys
}

func keysOf[V any](misses []*miss[V]) []string {
	keys := make([]string, len(misses))
	for i, m := range misses {
		keys[i] = m.key
	}
	return keys
}
