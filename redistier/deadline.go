package redistier

import (
	"context"
	"errors"
	"time"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier/internal/remote"
)

// A job's waits are parts of the load timeout, but its callers may have far less time.
// Cutting the job short would cost the hit, the lease and the stored value. So the job
// goes on, and a caller whom Redis holds up runs the loader beside it.

// soonestBypass keeps callers who have almost no time left from bypassing a healthy Redis.
const soonestBypass = 10 * time.Millisecond

// beforeDeadline returns what get returns for j, unless Redis holds up a caller who has a deadline.
// It looks when half of the caller's time is gone, and then at each half of the rest. If the values
// only wait to be stored, it takes them. Otherwise it also calls get for a job that bypasses Redis,
// and the first answer wins. A failure of that job is returned only at the deadline.
func (j job[V]) beforeDeadline(ctx context.Context, keys []string, get func(context.Context, job[V]) ([]*entry[V], error)) ([]*entry[V], error) {
	var ok bool
	if j.deadline, ok = ctx.Deadline(); !ok {
		return get(ctx, j)
	}
	type answer struct {
		entries []*entry[V]
		err     error
	}
	own, had := make(chan answer, 1), time.Until(j.deadline)
	slow := max(had/4, soonestBypass)
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	timer := time.AfterFunc(max(had/2, soonestBypass), func() {
		entries, heldUp := j.cache.progress(keys, slow)
		for entries == nil && !heldUp {
			if !remote.Sleep(waiting, max(time.Until(j.deadline)/2, time.Millisecond)) {
				return
			}
			entries, heldUp = j.cache.progress(keys, slow)
		}
		var err error
		if entries == nil {
			bypass := j
			bypass.bypass = true
			entries, err = get(waiting, bypass)
		}
		if waiting.Err() == nil {
			if own <- (answer{entries, err}); err == nil || errors.Is(err, lrumap.ErrNotFound) {
				stop()
			}
		}
	})
	defer timer.Stop()

	entries, err := get(waiting, j)
	if err != nil && waiting.Err() != nil && len(own) > 0 {
		a := <-own
		return a.entries, a.err
	}
	return entries, err
}

// progress returns an entry for each key, if all have a copy or a value that is being stored. Otherwise it
// reports whether Redis holds up one of the rest. A job that waits for another process reads Redis all the
// time, so such a read counts only once it has taken longer than slow.
func (c *Cache[V]) progress(keys []string, slow time.Duration) (entries []*entry[V], heldUp bool) {
	c.health.Check()
	l := c.local
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, key := range keys {
		e, _ := l.copies.Peek(key)
		if state := l.watched[key]; e == nil && state != nil {
			if state.offerOf == l.flushes+state.changes {
				e = state.offered
			}
			heldUp = heldUp || e == nil && state.asking > 0 && time.Since(state.askedAt) > slow
		}
		if e != nil {
			entries = append(entries, e)
		}
	}
	if len(entries) < len(keys) {
		return nil, heldUp
	}
	return entries, false
}

// ask says that misses wait for Redis, until done is called. first is for their first lookup.
func (l *local[V]) ask(misses []*miss[V], first bool) (done func()) {
	var at time.Time
	if !first {
		at = time.Now()
	}
	l.update(misses, func(m *miss[V]) { m.state.asking, m.state.askedAt = m.state.asking+1, at })
	return func() { l.update(misses, func(m *miss[V]) { m.state.asking-- }) }
}

// offer is ask for the store, and lets callers have the values meanwhile.
func (l *local[V]) offer(misses []*miss[V]) (done func()) {
	l.update(misses, func(m *miss[V]) {
		if m.state.asking++; m.version == l.flushes+m.state.changes && m.entry != nil {
			offered := *m.entry // the store will change it
			m.state.offered, m.state.offerOf = &offered, m.version
		}
		m.state.askedAt = time.Now()
	})
	return func() {
		l.update(misses, func(m *miss[V]) {
			if m.state.asking--; m.state.offerOf == m.version {
				m.state.offered = nil
			}
		})
	}
}

func (l *local[V]) update(misses []*miss[V], f func(*miss[V])) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, m := range misses {
		f(m)
	}
}

// storeWait is how long the callers of j wait for its values to be stored.
func (j job[V]) storeWait() time.Duration {
	left := j.timeLeft()
	if sooner := time.Until(j.deadline); sooner > 0 {
		left = min(left, sooner)
	}
	return left / storePart
}
