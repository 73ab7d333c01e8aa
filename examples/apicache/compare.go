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
	tooLarge         map[string]int // bytes by URL
	heap             int64          // that the cache held at the end
}

// compare sends the load through direct, and then through c, which fetches
// with behind. Each client has its own connections, so neither pass gains from
// the other.
func compare(ctx context.Context, l load, direct, behind *client, c *cache) (comparison, error) {
	r := comparison{tooLarge: map[string]int{}}
	r.direct.outcomes = l.send(ctx, direct.get)
	r.direct.calls = direct.calls.Load()

	c.responses.ReapStale() // what went stale during that pass is no warm start
	r.start = c.responses.Stats()
	if err := c.responses.Warm(ctx); err != nil {
		return comparison{}, fmt.Errorf("warming the cache: %w", err)
	}
	r.warm, r.warmCalls = c.responses.Stats(), behind.calls.Load()

	var mu sync.Mutex // guards r.tooLarge
	r.cached.outcomes = l.send(ctx, func(ctx context.Context, url string) (response, error) {
		resp, err := c.get(ctx, url)
		if err == nil && !c.responses.Fits(url, resp) {
			mu.Lock()
			defer mu.Unlock()
			r.tooLarge[url] = len(resp.Body) + int(lrumap.DeepSize(resp.User))
		}
		return resp, err
	})
	r.end, r.cached.calls = c.responses.Stats(), behind.calls.Load()
	return r, nil
}

// hits leaves out the warm-up's own lookups, which are not requests.
func (r comparison) hits() uint64 { return r.end.Hits - r.warm.Hits }

// refreshes counts the loads that no miss started.
func (r comparison) refreshes() uint64 {
	return r.end.Loads + uint64(r.end.Pending) - (r.end.Misses - r.end.Coalesced)
}
