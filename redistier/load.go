package redistier

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"github.com/lrumap/lrumap"
)

// So that no wait turns a value into a timeout, each takes at most a part of the time
// that the load has left.
const (
	lookupPart = 3 // for each round trip before the loader
	storePart  = 2 // for the one after it
	hedgePart  = 3 // of the whole timeout: what a wait for another process leaves over
)

// A job gets the values of some keys for all the callers in this process.
type job[V any] struct {
	*Cache[V]
	loader   lrumap.BatchLoader[string, V]
	deadline time.Time // of the caller who starts it, or zero
	bypass   bool      // it asks only the loader
	began    time.Time
}

func (j job[V]) timeLeft() time.Duration { return j.loadTimeout - time.Since(j.began) }
func (j job[V]) limit() limit            { return j.lookupLimit(j.timeLeft() / lookupPart) }

// pending returns the map through which callers share jobs of this kind.
func (j job[V]) pending() *lrumap.LRUMap[string, *entry[V]] {
	if j.bypass {
		return j.local.bypasses
	}
	return j.local.LRUMap
}

// run is that map's loader. It returns a miss for each key, and the error for those that
// have no entry. It keeps each value as soon as it has it.
func (j job[V]) run(ctx context.Context, keys []string) ([]*miss[V], error) {
	growStack(0)
	j.began = time.Now()
	misses := j.watchAll(keys)
	defer j.unwatchAll(misses)
	if j.bypass {
		return misses, j.load(ctx, misses)
	}
	return misses, j.fetchOrLoad(ctx, misses)
}

func (j job[V]) fetchOrLoad(ctx context.Context, misses []*miss[V]) error {
	var errs []error
	note := func(err error) {
		if err != nil && !slices.ContainsFunc(errs, func(other error) bool { return errors.Is(other, err) }) {
			errs = append(errs, err)
		}
	}
	// It holds no lease while it waits, so processes never wait for each other in a circle.
	toLoad, waiting := j.claimFirst(ctx, misses)
	for pause := firstPoll; ; pause = min(2*pause, longestPoll) {
		note(j.load(ctx, toLoad))
		switch {
		case len(waiting) == 0:
		case len(toLoad) == 0 && j.timeLeft() < j.loadTimeout/hedgePart: // after a load, it reads again first
			note(j.hedge(ctx, waiting))
		case sleep(ctx, pause):
			toLoad, waiting = j.claim(ctx, waiting)
			continue
		default:
			note(ctx.Err())
		}
		return join(errs)
	}
}

func (c *Cache[V]) watchAll(keys []string) []*miss[V] {
	all, misses := make([]miss[V], len(keys)), make([]*miss[V], len(keys))
	for i, key := range keys {
		all[i].watch, misses[i] = c.local.watch(key), &all[i]
	}
	return misses
}

func (c *Cache[V]) unwatchAll(misses []*miss[V]) {
	for _, m := range misses {
		c.local.unwatch(m.watch)
	}
}

// claim looks for misses in Redis, and takes the leases that are free. Of those that still
// have no value, it returns the ones to load, and the ones to leave to another process.
func (j job[V]) claim(ctx context.Context, misses []*miss[V]) (toLoad, waiting []*miss[V]) {
	generation, err := j.fetch(ctx, j.limit(), misses)
	if err != nil && len(misses) > 1 && slices.ContainsFunc(misses, j.wasTooLarge) {
		j.reportCall(ctx, err)
		generation, err = j.fetch(ctx, j.limit(), misses) // which now leaves that key out
	}
	if err == nil {
		err = j.acquire(ctx, j.limit(), misses, generation)
	}
	j.reportCall(ctx, err)
	for _, m := range misses {
		switch {
		case m.entry != nil:
		case m.found == foundValue, m.found == foundLease && m.wait.goesOn(m.head, m.ttl):
			waiting = append(waiting, m)
		default:
			toLoad = append(toLoad, m)
		}
	}
	return toLoad, waiting
}

// claimFirst is claim, and lets callers see that it is Redis that they are waiting for.
func (j job[V]) claimFirst(ctx context.Context, misses []*miss[V]) (toLoad, waiting []*miss[V]) {
	count := func(n int32) {
		for _, m := range misses {
			m.state.lookups.Add(n)
		}
	}
	count(1)
	defer count(-1)
	return j.claim(ctx, misses)
}

func (j job[V]) wasTooLarge(m *miss[V]) bool {
	return m.found == foundNoAnswer && j.tooLarge.Has(m.key)
}

// load calls the loader for misses, and stores the values of those whose leases it holds.
func (j job[V]) load(ctx context.Context, misses []*miss[V]) error {
	if len(misses) == 0 {
		return nil
	}
	leases := j.hold(ctx, misses)
	keys := j.prepare(misses)
	if len(keys) == 0 || ctx.Err() != nil {
		return ctx.Err()
	}
	began := time.Now()
	j.loads.Add(1)
	values, err := j.loader(ctx, keys)

	loaded := make(map[*miss[V]]packed[V], len(values))
	for _, m := range misses {
		switch value, ok := values[m.key]; {
		case m.entry != nil:
		case ok:
			p := j.packLoaded(m.key, value)
			// Until Redis has taken a value, nothing shows that no write has come between.
			p.entry.expires = time.Now().Add(min(p.maxAge, staleBound-time.Since(began)))
			m.entry, loaded[m] = p.entry, p
		case err == nil: // so that it does not get the error of a later call
			m.entry = &entry[V]{err: fmt.Errorf("%w: key %q was left out of a batch", lrumap.ErrNotFound, m.key)}
		}
	}
	leases.store(ctx, loaded, j.storeWait())
	for _, m := range misses {
		if _, ok := loaded[m]; ok && ctx.Err() == nil {
			j.local.keep(m.watch, m.entry)
		}
	}
	return err
}

// prepare returns the keys that the loader must be asked for.
func (j job[V]) prepare(misses []*miss[V]) (keys []string) {
	j.health.check()
	for _, m := range misses {
		if m.found >= foundNothing {
			j.redisMisses.Add(1)
		}
		if !m.lease.held {
			// The failure that led here has often caused a flush too, but only a later
			// invalidation can make the value old. A Set may have left a copy meanwhile.
			earlier := m.watch
			m.watch = j.local.watch(m.key)
			j.local.unwatch(earlier)
			m.entry, _ = j.local.Peek(m.key)
		}
		if m.entry == nil {
			keys = append(keys, m.key)
		}
	}
	return keys
}

// packLoaded is pack, but leaves a failure in the entry, where it affects no other key.
func (c *Cache[V]) packLoaded(key string, value V) (p packed[V]) {
	var err error
	defer func() {
		if v := recover(); v != nil {
			err = &lrumap.PanicError{Value: v, Stack: debug.Stack()}
		}
		if err != nil {
			p = packed[V]{entry: &entry[V]{err: err}}
		}
	}()
	p, err = c.pack(key, value)
	return p
}
