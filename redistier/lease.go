package redistier

import (
	"context"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	leaseLife  = 3 * time.Second
	renewEvery = leaseLife / 3

	acquireTries = 3
	maxStoreWait = time.Second // after which a store goes on without its callers
)

// A lease lets one process load a key for all.
type lease struct {
	key    string
	record record // zero if none was asked for

	// Redis confirmed it before the loader began. One that it did not may still arrive,
	// so it must be released, but it shows nothing about the value.
	held bool
}

// acquire tries to take the lease of each miss for which Redis had nothing.
func (c *Cache[V]) acquire(ctx context.Context, lim limit, misses []*miss[V], generation string) (err error) {
	var free []*miss[V]
	for _, m := range misses {
		if m.found == foundNothing {
			free = append(free, m)
		}
	}
	for try := 0; try < acquireTries && len(free) > 0; try++ {
		cmds := make([]redis.Cmder, len(free), len(free)+1)
		for i, m := range free {
			m.lease = lease{key: m.key, record: newRecord(kindLease, generation, leaseLife, "")}
			cmds[i] = c.swapCommand(ctx, m.key, m.head, m.lease.record, "")
		}
		if generation, err = c.askGeneration(ctx, lim, cmds...); err != nil {
			return err
		}
		var again []*miss[V]
		for i, m := range free {
			m.head = textOf(cmds[i])
			switch r, _ := parseRecord(m.head); {
			case r.kind == 0 || r.generation != generation:
				again = append(again, m)
			case r == m.lease.record:
				m.lease.held = true
			case r.kind == kindLease:
				m.lease, m.found, m.ttl = lease{}, foundLease, leaseLife
			default: // the next read will bring it
				m.lease, m.found = lease{}, foundValue
			}
		}
		free = again
	}
	return nil
}

// A holder keeps the leases of one call of a loader.
type holder[V any] struct {
	*Cache[V]
	misses       []*miss[V]
	leases       []lease // of misses; a copy that other goroutines may read
	stopRenewing context.CancelFunc
	keepLeases   func() bool // cancels their release, unless that has begun
}

// hold renews the leases of misses, and releases them when ctx ends, unless store is
// called first. That ctx ends however the load does: by a panic, its timeout or Close too.
func (c *Cache[V]) hold(ctx context.Context, misses []*miss[V]) *holder[V] {
	h := &holder[V]{Cache: c}
	for _, m := range misses {
		if m.lease.record.kind != 0 {
			h.misses, h.leases = append(h.misses, m), append(h.leases, m.lease)
		}
	}
	if h.leases != nil {
		renewing, stop := context.WithCancel(ctx)
		h.stopRenewing, h.keepLeases = stop, context.AfterFunc(ctx, func() { h.release(ctx) })
		go h.renew(renewing)
	}
	return h
}

// renew keeps the leases alive until they are lost or ctx ends.
func (h *holder[V]) renew(ctx context.Context) {
	leases := slices.DeleteFunc(slices.Clone(h.leases), func(l lease) bool { return !l.held })
	for len(leases) > 0 && sleep(ctx, renewEvery) {
		lim := limit{until: time.Now().Add(renewEvery)}
		held, err := h.swapLeases(ctx, lim, leases, func(i int) record { return leases[i].record })
		if err != nil {
			h.reportCall(ctx, err)
			continue
		}
		for i := range slices.Backward(leases) {
			if held[i] {
				continue
			}
			if !h.health.subscribed() {
				h.local.invalidate(leases[i].key) // no message will stop callers from joining this load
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
	records := make([]record, len(h.leases))
	for i, m := range h.misses {
		if p := loaded[m]; m.lease.held && p.maxAge > 0 {
			records[i] = newRecord(kindLoaded, m.lease.record.generation, p.maxAge, p.payload)
		}
	}
	if !slices.ContainsFunc(records, func(r record) bool { return r.kind != 0 }) {
		go h.release(ctx)
		return
	}

	asked, result := time.Now(), make(chan []bool, 1)
	go func() {
		ctx := context.WithoutCancel(ctx)
		stored, err := h.swapLeases(ctx, writeLimit(), h.leases, func(i int) record { return records[i] })
		h.reportCall(ctx, err)
		if result <- stored; err != nil {
			h.release(ctx)
		}
	}()
	var stored []bool
	select {
	case stored = <-result:
	case <-time.After(min(d, maxStoreWait)):
	case <-h.health.breakerOpen():
	}
	for i, ok := range stored {
		if m := h.misses[i]; records[i].kind != 0 {
			if m.entry.expires = (time.Time{}); ok {
				m.entry.expires = h.health.expiry(asked, loaded[m].maxAge)
			}
		}
	}
}

// release removes the leases, so that other processes need not wait for them to expire.
func (h *holder[V]) release(ctx context.Context) {
	ctx = context.WithoutCancel(ctx)
	_, err := h.swapLeases(ctx, h.lookupLimit(maxWait), h.leases, func(int) record { return record{} })
	h.reportCall(ctx, err)
}

// swapLeases puts a record in place of each lease, and reports for each whether no write
// has come since it was taken. A Clear leaves a lease where it is.
func (s *server) swapLeases(ctx context.Context, lim limit, leases []lease, with func(i int) record) ([]bool, error) {
	cmds := make([]redis.Cmder, len(leases), len(leases)+1)
	for i, l := range leases {
		cmds[i] = s.swapCommand(ctx, l.key, l.record.head(), with(i), "")
	}
	generation, err := s.exchange(ctx, lim, cmds)
	if err != nil {
		return nil, err
	}
	swapped := make([]bool, len(leases))
	for i, l := range leases {
		swapped[i] = textOf(cmds[i]) == with(i).head() && l.record.generation == generation
	}
	return swapped, nil
}
