package main

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// A pass is what was counted while a load was sent once.
type pass struct {
	outcomes []outcome
	calls    int64 // that reached the API, warm-up included
}

// A comparison is one load, sent without the cache and with it.
type comparison struct {
	direct, cached pass

	warmCalls, hits, coalesced, evicted, stale int64
	held, budget                               int64
	tooLarge                                   map[string]int // body length by URL
}

// compare sends the load twice. Each pass opens its own connections, so
// neither gains from the other.
func compare(ctx context.Context, l load, budget int64, maxAge time.Duration) (comparison, error) {
	direct, behind := newClient(l.workers), newClient(l.workers)
	defer direct.http.CloseIdleConnections()
	defer behind.http.CloseIdleConnections()
	c, err := newCache(behind.fetch, budget, maxAge, l.popular)
	if err != nil {
		return comparison{}, err
	}
	r := comparison{budget: budget, tooLarge: map[string]int{}}

	r.direct.outcomes = l.send(ctx, direct.fetch)
	r.direct.calls = direct.calls.Load()

	if err := c.bodies.Warm(ctx); err != nil {
		return comparison{}, fmt.Errorf("warming the cache: %w", err)
	}
	r.warmCalls = behind.calls.Load()
	var mu sync.Mutex // guards r.tooLarge
	r.cached.outcomes = l.send(ctx, func(ctx context.Context, url string) ([]byte, error) {
		body, err := c.get(ctx, url)
		if err == nil && !c.bodies.Fits(url, body) {
			mu.Lock()
			defer mu.Unlock()
			r.tooLarge[url] = len(body)
		}
		return body, err
	})
	r.cached.calls = behind.calls.Load()

	r.hits, r.coalesced = c.hits.Load(), c.coalesced.Load()
	r.evicted, r.stale = c.evicted.Load(), c.stale.Load()
	r.held = c.bodies.CurrentSize()
	return r, nil
}
