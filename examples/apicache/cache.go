package main

import (
	"context"
	"time"

	"github.com/lrumap/lrumap"
)

// A getter returns the body at a URL.
type getter = lrumap.Loader[string, []byte]

// cache keeps response bodies by URL, within a byte budget and a max age.
type cache struct {
	bodies *lrumap.LRUMap[string, []byte]
	fetch  getter
}

// newCache returns a cache in front of fetch. A hit on a body older than
// refresh, which may be lrumap.Forever, fetches it again in the background.
// Calling Warm on its bodies loads the popular URLs.
func newCache(fetch getter, budget int64, maxAge, refresh time.Duration, popular []string) (*cache, error) {
	overhead := lrumap.EntryOverhead[string, []byte]()
	bodies, err := lrumap.New(
		lrumap.WithCalcSize(func(url string, body []byte) int64 {
			return overhead + int64(len(url)+cap(body)) // spare capacity is memory too
		}),
		lrumap.WithMaxSize(budget),
		lrumap.WithMaxAge(maxAge),
		lrumap.WithRefreshAfter(refresh),
		lrumap.WithWarmer(lrumap.Preload(popular, fetch, 8)),
		lrumap.WithStats(),
	)
	return &cache{bodies, fetch}, err
}

// get returns the body at url, which is shared and must not be changed.
// Callers who miss at the same time share one fetch. An error, or a body too
// large for the budget, is returned and not kept.
func (c *cache) get(ctx context.Context, url string) ([]byte, error) {
	return c.bodies.GetOrLoad(ctx, url, c.fetch)
}
