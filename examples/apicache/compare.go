package main

import (
	"context"
	"fmt"
	"sync"

	"github.com/lrumap/lrumap"
)

// A pass is what was counted while a load was sent once.
type pass struct {
	outcomes []outcome
	calls    int64 // that reached the API, warm-up included
}

// A comparison is one load, sent without the cache and with it.
type comparison struct {
	direct, cached pass

	start, warm, end lrumap.Stats // before the warm-up, after it, and after the load
	warmCalls        int64
	tooLarge         map[string]int // body length by URL
}

// compare sends the load through direct, and then through c, which fetches
// with behind. Each client has its own connections, so neither pass gains from
// the other.
func compare(ctx context.Context, l load, direct, behind *client, c *cache) (comparison, error) {
	r := comparison{tooLarge: map[string]int{}}
	r.direct.outcomes = l.send(ctx, direct.fetch)
	r.direct.calls = direct.calls.Load()

	c.bodies.ReapStale() // what went stale during that pass is no warm start
	r.start = c.bodies.Stats()
	if err := c.bodies.Warm(ctx); err != nil {
		return comparison{}, fmt.Errorf("warming the cache: %w", err)
	}
	r.warm, r.warmCalls = c.bodies.Stats(), behind.calls.Load()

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
	r.end, r.cached.calls = c.bodies.Stats(), behind.calls.Load()
	return r, nil
}

// hits leaves out the warm-up's own lookups, which are not requests.
func (r comparison) hits() uint64 { return r.end.Hits - r.warm.Hits }

// refreshes counts the loads that no miss started.
func (r comparison) refreshes() uint64 {
	return r.end.Loads + uint64(r.end.Pending) - (r.end.Misses - r.end.Coalesced)
}
