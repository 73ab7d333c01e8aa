package redistier

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/internal/timeouts"
	"github.com/lrumap/lrumap/redistier/internal/remote"
)

const (
	maxRefreshes = 256

	// recheckAfter is how long a process leaves a record alone that it could not refresh.
	recheckAfter = time.Second

	firstBackOff = time.Second

	// maxPaused bounds the records that are left alone. Forgetting one costs a round trip.
	maxPaused = 100_000
)

// refreshes is what a cache knows of its refreshes. It goes by the heads of records, and not by
// keys or copies. So a write starts afresh, and a value that is too large to keep is covered too.
type refreshes struct {
	loads *lrumap.LRUMap[string, struct{}] // gives each loader its timeout and its end; stores nothing

	mu      sync.Mutex
	running int64
	paused  *lrumap.LRUMap[string, struct{}] // the records for which no refresh may start
}

func newRefreshes(cfg *config) *refreshes {
	if cfg.refreshAfter == 0 {
		return nil
	}
	return &refreshes{
		loads:  lrumap.Must(lrumap.New[string, struct{}](lrumap.WithLoadTimeout(cfg.loadTimeout), lrumap.WithMaxAge(lrumap.NoStore), lrumap.WithStats())),
		paused: lrumap.Must(lrumap.New[string, struct{}](lrumap.WithMaxSize(maxPaused))),
	}
}

func (r *refreshes) close() {
	if r != nil {
		_ = r.loads.Close() // always nil
	}
}

// start pauses the records of claims, and returns those that were not paused. It returns none
// if too many refreshes run. One whose loader has outlived its timeout still counts.
func (r *refreshes) start(claims []remote.Claim) []remote.Claim {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.running+int64(r.loads.Stats().Abandoned) >= maxRefreshes {
		return nil
	}
	var started []remote.Claim
	for _, claim := range claims {
		if !r.paused.Has(claim.Head) {
			r.pause(claim, lrumap.Forever)
			started = append(started, remote.Claim{Key: strings.Clone(claim.Key), Head: claim.Head})
		}
	}
	if started != nil {
		r.running++
	}
	return started
}

func (r *refreshes) end() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.running--
}

func (r *refreshes) pause(claim remote.Claim, d time.Duration) {
	_ = r.paused.SetWithMaxAge(claim.Head, struct{}{}, d) // d is positive
}

// isDue reports whether a hit on e should try to refresh it.
func (c *Cache[V]) isDue(e *entry[V]) bool {
	return e.head != "" && time.Until(e.due) < 0 && !c.health.Bypassing() && !c.refreshes.paused.Has(e.head)
}

// refresh starts to refresh the records of claims in the background. With single, the loader is that of GetOrLoad.
func (c *Cache[V]) refresh(ctx context.Context, claims []remote.Claim, loader lrumap.BatchLoader[string, V], single bool) {
	if len(claims) == 0 {
		return
	}
	if started := c.refreshes.start(claims); started != nil {
		r := &refresh[V]{cache: c, loader: loader, single: single, holder: rand.Uint64() | 1}
		go r.run(context.WithoutCancel(ctx), started)
	}
}

// A refresh is one call of a loader for records that are due.
type refresh[V any] struct {
	cache  *Cache[V]
	loader lrumap.BatchLoader[string, V]
	single bool
	holder uint64 // names it in Redis
}

// run claims the records for the fleet, loads those that it gets, and stores the results.
func (r *refresh[V]) run(ctx context.Context, asked []remote.Claim) {
	c := r.cache
	defer c.refreshes.end()
	claims, watches := r.claim(ctx, asked)
	if claims == nil {
		return
	}
	defer func() {
		for _, w := range watches {
			c.local.unwatch(w)
		}
	}()
	renewing, stopRenewing := context.WithCancel(ctx)
	go r.renew(renewing, slices.Clone(claims))
	results, err := r.load(ctx, claims)
	stopRenewing()
	if c.closed() {
		return
	}
	failed, storeErr := r.store(ctx, claims, watches, results)
	if failed != nil {
		r.backOff(ctx, failed)
		c.reporter.Report(timeouts.Keep(fmt.Errorf("redistier: refreshing key %q%s: %w", failed[0].Key, andMore(len(failed)-1), join(err, storeErr))))
	}
}

func andMore(n int) string {
	if n == 0 {
		return ""
	}
	return fmt.Sprintf(" and %d more", n)
}

// claim returns the claims that this refresh holds, with a watch on each key from before it asked.
func (r *refresh[V]) claim(ctx context.Context, asked []remote.Claim) (held []remote.Claim, watches []watch[V]) {
	c, all := r.cache, make([]watch[V], len(asked))
	for i := range asked {
		asked[i].Hold, all[i] = c.leaseLife(len(asked)), c.local.watch(asked[i].Key)
	}
	err := c.redis.Claim(ctx, c.health.LookupLimit(c.loadTimeout/lookupPart), r.holder, asked)
	for i, claim := range asked {
		if err == nil && claim.Held && claim.Current {
			held, watches = append(held, claim), append(watches, all[i])
			continue
		}
		c.local.unwatch(all[i])
		if c.refreshes.pause(claim, recheckAfter); err == nil && !claim.Current {
			c.local.invalidateRecord(claim.Key, claim.Head)
		}
	}
	c.reporter.ReportCall(ctx, err)
	return held, watches
}

// renew keeps the claims until ctx ends.
func (r *refresh[V]) renew(ctx context.Context, claims []remote.Claim) {
	for every := claims[0].Hold / 3; remote.Sleep(ctx, every); {
		r.cache.reporter.ReportCall(ctx, r.cache.redis.Claim(ctx, r.cache.health.LookupLimit(every), r.holder, claims))
	}
}

// load calls the loader. It returns the result for each claim that did not fail, and the error of the
// others. A result that has no positive max age says that the key has no value.
func (r *refresh[V]) load(ctx context.Context, claims []remote.Claim) (results []*packed[V], err error) {
	c, ids, keys := r.cache, make([]string, len(claims)), make([]string, len(claims))
	for i, claim := range claims {
		ids[i], keys[i] = fmt.Sprint(r.holder, i), claim.Key // so no refresh joins another
	}
	loaded := make([]packed[V], len(claims)) // the loader's alone, unless it returns in time
	found, err := c.refreshes.loads.GetOrLoadAll(ctx, ids, func(ctx context.Context, _ []string) (map[string]struct{}, error) {
		c.count.loads.Add(1)
		c.count.refreshes.Add(1)
		values, err := r.loader(ctx, slices.Clone(keys))
		if r.single && errors.Is(err, lrumap.ErrNotFound) { // whatever else it matches, as in a map
			err = nil
		}
		found := make(map[string]struct{}, len(values))
		for i, key := range keys { // and not claims, which change after a timeout
			if value, ok := values[key]; ok {
				loaded[i], found[ids[i]] = c.packLoaded(key, value), struct{}{}
			}
		}
		return found, err
	})

	results, errs := make([]*packed[V], len(claims)), []error{err}
	for i, id := range ids {
		switch _, ok := found[id]; {
		case !ok && err == nil:
			results[i] = new(packed[V])
		case ok && loaded[i].entry.err != nil:
			errs = append(errs, loaded[i].entry.err)
		case ok:
			results[i] = &loaded[i]
		}
	}
	return results, join(errs...)
}

// store puts each result in place of its old record, unless a write has come between. It
// returns the claims that have no result, or whose result Redis did not take.
func (r *refresh[V]) store(ctx context.Context, claims []remote.Claim, watches []watch[V], results []*packed[V]) (failed []remote.Claim, err error) {
	c := r.cache
	var swaps []remote.Swap
	var of []int // the claim of each swap
	for i, p := range results {
		if p == nil {
			failed = append(failed, claims[i])
			continue
		}
		swap := remote.Swap{Key: claims[i].Key, Old: claims[i].Head, Announce: true}
		if old, _ := remote.ParseRecord(swap.Old); p.maxAge > 0 { // in the old generation, because Clear leaves the head
			swap.New = remote.NewRecord(remote.KindLoaded, old.Generation, p.maxAge, p.payload)
		}
		swaps, of = append(swaps, swap), append(of, i)
	}
	if swaps == nil {
		return claims, nil
	}
	asked := time.Now()
	generation, err := c.redis.Swap(ctx, remote.Limit{}, swaps, false)
	if err != nil { // the swaps may have been made, and their messages skipped
		for _, swap := range swaps {
			c.local.distrust(swap.Key, swap.Old)
		}
		return claims, err
	}
	for n, swap := range swaps {
		i := of[n]
		claim, p := claims[i], results[i]
		switch {
		case !swap.Done():
			c.local.invalidateRecord(claim.Key, claim.Head)
		case swap.New.Kind == 0 || swap.New.Generation != generation:
			c.local.invalidate(claim.Key)
		default:
			c.inRedis(p.entry, swap.New, asked, 0, p.maxAge)
			c.local.replace(watches[i], p.entry)
		}
		c.refreshes.pause(claim, recheckAfter) // callers may still hold the old entry
	}
	return failed, nil
}

// backOff makes the whole fleet leave the records of claims alone, for twice as long as the last time.
func (r *refresh[V]) backOff(ctx context.Context, claims []remote.Claim) {
	c := r.cache
	for i := range claims {
		claim := &claims[i]
		claim.Hold = min(firstBackOff, c.refreshAfter)
		for range claim.Failures {
			claim.Hold += min(claim.Hold, c.refreshAfter-claim.Hold)
		}
		claim.Failures = min(claim.Failures+1, remote.MaxFailures)
	}
	err := c.redis.BackOff(ctx, remote.Limit{Breaker: c.health.BreakerOpen()}, r.holder, claims)
	for _, claim := range claims {
		c.refreshes.pause(claim, claim.Hold+2*time.Millisecond) // Redis rounds
	}
	c.reporter.ReportCall(ctx, err)
}
