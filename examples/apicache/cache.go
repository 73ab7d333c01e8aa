package main

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap"
)

// A getter returns the body at a URL.
type getter = lrumap.Loader[string, []byte]

// cache keeps response bodies by URL, within a byte budget and a max age.
type cache struct {
	bodies *lrumap.LRUMap[string, []byte]
	fetch  getter

	hits, coalesced, evicted, stale atomic.Int64
}

// newCache returns a cache in front of fetch. Calling Warm on its bodies
// loads the popular URLs.
func newCache(fetch getter, budget int64, maxAge time.Duration, popular []string) (*cache, error) {
	c := &cache{fetch: fetch}
	overhead := lrumap.EntryOverhead[string, []byte]()
	var err error
	c.bodies, err = lrumap.New(
		lrumap.WithCalcSize(func(url string, body []byte) int64 {
			return overhead + int64(len(url)+cap(body)) // spare capacity is memory too
		}),
		lrumap.WithMaxSize(budget),
		lrumap.WithMaxAge(maxAge),
		lrumap.WithWarmer(lrumap.Preload(popular, fetch, 8)),
		lrumap.WithOnEvict(func(string, []byte) { c.evicted.Add(1) }),
		lrumap.WithOnStale(func(string, []byte) { c.stale.Add(1) }),
	)
	return c, err
}

// get returns the body at url, which is shared and must not be changed.
// Callers who miss at the same time share one fetch. An error, or a body too
// large for the budget, is returned and not kept.
//
// Without the counting, this is c.bodies.GetOrLoad(ctx, url, c.fetch).
func (c *cache) get(ctx context.Context, url string) ([]byte, error) {
	var fetched atomic.Bool
	future := c.bodies.SetIfNull(ctx, url, func(ctx context.Context, url string) ([]byte, error) {
		fetched.Store(true)
		return c.fetch(ctx, url)
	})
	counter := &c.coalesced
	select {
	case <-future.Done(): // nothing to wait for
		counter = &c.hits
	default:
	}
	body, err := future.Wait(ctx)
	if !fetched.Load() {
		counter.Add(1)
	}
	return body, err
}
