package main

import (
	"context"
	"time"

	"github.com/lrumap/lrumap"
)

// A getter returns the decoded response at a URL.
type getter = lrumap.Loader[string, response]

// cache keeps decoded responses by URL, within a byte budget and a max age.
type cache struct {
	responses *lrumap.LRUMap[string, response]
	fetch     getter
}

// newCache returns a cache in front of fetch. A hit on a response older than
// refresh, which may be lrumap.Forever, fetches it again in the background.
// Calling Warm on its responses loads the popular URLs.
func newCache(fetch getter, budget int64, maxAge, refresh time.Duration, popular []string) (*cache, error) {
	responses, err := lrumap.New(
		lrumap.WithMaxBytes(budget),
		lrumap.WithMaxAge(maxAge),
		lrumap.WithRefreshAfter(refresh),
		lrumap.WithWarmer(lrumap.Preload(popular, fetch, 8)),
		lrumap.WithStats(),
	)
	return &cache{responses, fetch}, err
}

// get returns the response at url, which is shared and must not be changed.
// Callers who miss at the same time share one fetch. An error, or a response too
// large for the budget, is returned and not kept.
func (c *cache) get(ctx context.Context, url string) (response, error) {
	return c.responses.GetOrLoad(ctx, url, c.fetch)
}
