package redistier

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap/redistier/internal/remote"
)

// A lease lives for leaseLife, and is renewed three times as often. That takes a large batch
// longer, so each of its keys past smallBatch adds to the life.
const (
	leaseLife  = 3 * time.Second
	renewEvery = leaseLife / 3

	smallBatch = 1000
	lifePerKey = 200 * time.Microsecond
)

// leaseLife returns the life of the leases of a batch of n keys.
func (c *Cache[V]) leaseLife(n int) time.Duration {
	return max(leaseLife, min(leaseLife+time.Duration(n-smallBatch)*lifePerKey, c.loadTimeout)).Truncate(time.Millisecond)
}

// A lease lets one process load a key for all.
type lease struct {
	key    string
	record remote.Record // zero if none was asked for
	asked  time.Time

	// Redis confirmed it before the loader began. One that it did not may still arrive,
	// so it must be released, but it shows nothing about the value.
	held bool
}

// A holder keeps the leases of one call of a loader.
type holder[V any] struct {
	cache        *Cache[V]
	misses       []*miss[V]
	leases       []lease // of misses; a copy that other goroutines may read
	life         time.Duration
	stopRenewing context.CancelFunc
	keepLeases   func() bool // cancels their release, unless that has begun

	renewed atomic.Pointer[time.Time] // when the last renewal was asked for; nil once no lease is left
	ranOut  atomic.Bool               // one was gone when it may have expired, and not met a write
}

// hold renews the leases of misses, and releases them when ctx ends, unless store is
// called first. That ctx ends however the load does: by a panic, its timeout or Close too.
func (c *Cache[V]) hold(ctx context.Context, misses []*miss[V]) *holder[V] {
	h := &holder[V]{cache: c}
	for _, m := range misses {
		if m.lease.record.Kind != 0 {
			h.misses, h.leases = append(h.misses, m), append(h.leases, m.lease)
		}
	}
	if h.leases != nil {
		h.life = h.leases[0].record.MaxAge
		h.renewed.Store(&h.leases[0].asked)
		renewing, stop := context.WithCancel(ctx)
		h.stopRenewing, h.keepLeases = stop, context.AfterFunc(ctx, func() { h.release(ctx) })
		go h.renew(renewing)
	}
	return h
}

// noteLosses takes the answer to a swap of leases.
func (h *holder[V]) noteLosses(held []bool) {
	if renewed := h.renewed.Load(); renewed != nil && time.Since(*renewed) >= h.life && slices.Contains(held, false) {
		h.ranOut.Store(true)
	}
}

// renew keeps the leases alive until they are lost or ctx ends.
func (h *holder[V]) renew(ctx context.Context) {
	c, leases := h.cache, slices.DeleteFunc(slices.Clone(h.leases), func(l lease) bool { return !l.held })
	for len(leases) > 0 && remote.Sleep(ctx, h.life/3) {
		asked := time.Now()
		held, err := h.swapLeases(ctx, remote.Limit{Until: asked.Add(h.life / 3)}, leases, func(i int) remote.Record { return leases[i].record })
		if err != nil {
			c.reporter.ReportCall(ctx, err)
			continue
		}
		h.noteLosses(held)
		if h.renewed.Store(&asked); !slices.Contains(held, true) {
			h.renewed.Store(nil)
		}
		for i := range slices.Backward(leases) {
			if held[i] {
				continue
			}
			if !c.health.Subscribed() {
				c.local.invalidate(leases[i].key) // no message will stop callers from joining this load
			}
			leases[i], leases = leases[len(leases)-1], leases[:len(leases)-1]
		}
	}
}

// store puts the loaded values in place of their leases, and releases the other leases.
// It waits up to d for Redis, and then sets how long each value may be kept.
func (h *holder[V]) store(ctx context.Context, loaded map[*miss[V]]packed[V], d time.Duration) {
	if h.leases == nil {
		return
	}
	if h.stopRenewing(); ctx.Err() != nil || !h.keepLeases() {
		return
	}
	records := make([]remote.Record, len(h.leases))
	for i, m := range h.misses {
		if p := loaded[m]; m.lease.held && p.maxAge > 0 {
			records[i] = remote.NewRecord(remote.KindLoaded, m.lease.record.Generation, p.maxAge, p.payload)
		}
	}
	if !slices.ContainsFunc(records, func(r remote.Record) bool { return r.Kind != 0 }) {
		go h.release(ctx)
		return
	}

	asked, result := time.Now(), make(chan []bool, 1)
	go h.swapForValues(context.WithoutCancel(ctx), records, result)
	var stored []bool
	select {
	case stored = <-result:
	case <-time.After(min(d, h.life/3)): // the store then goes on without its callers
	case <-h.cache.health.BreakerOpen():
	}
	for i, ok := range stored {
		if p := loaded[h.misses[i]]; records[i].Kind != 0 {
			if p.entry.expires = (time.Time{}); ok {
				h.cache.inRedis(p.entry, records[i], asked, 0, p.maxAge)
			}
		}
	}
}

// swapForValues sends to result which records it has stored, and reports why any other was not,
// unless a write came between.
func (h *holder[V]) swapForValues(ctx context.Context, records []remote.Record, result chan<- []bool) {
	reporter := h.cache.reporter
	stored, err := h.swapLeases(ctx, remote.Limit{}, h.leases, func(i int) remote.Record { return records[i] })
	reporter.ReportCall(ctx, err)
	h.noteLosses(stored)
	for i, ok := range stored {
		if !ok && records[i].Kind != 0 && h.ranOut.Load() {
			reporter.Fault(fmt.Errorf("redistier: the value for key %q was not stored: its lease ran out", h.leases[i].key))
			break
		}
	}
	if result <- stored; err != nil {
		h.release(ctx)
	}
}

// release removes the leases, so that other processes need not wait for them to expire.
func (h *holder[V]) release(ctx context.Context) {
	ctx = context.WithoutCancel(ctx)
	_, err := h.swapLeases(ctx, remote.Limit{Breaker: h.cache.health.BreakerOpen()}, h.leases, func(int) remote.Record { return remote.Record{} })
	h.cache.reporter.ReportCall(ctx, err)
}

// swapLeases puts a record in place of each lease, and reports for each whether no write
// has come since it was taken. A Clear leaves a lease where it is.
func (h *holder[V]) swapLeases(ctx context.Context, lim remote.Limit, leases []lease, with func(i int) remote.Record) ([]bool, error) {
	swaps := make([]remote.Swap, len(leases))
	for i, l := range leases {
		swaps[i] = remote.Swap{Key: l.key, Old: l.record.Head(), New: with(i)}
	}
	generation, err := h.cache.redis.Swap(ctx, lim, swaps, false)
	if err != nil {
		return nil, err
	}
	swapped := make([]bool, len(leases))
	for i, l := range leases {
		swapped[i] = swaps[i].Done() && l.record.Generation == generation
	}
	return swapped, nil
}
