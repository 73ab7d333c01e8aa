package lrumap

import (
	"hash/maphash"

	"github.com/lrumap/lrumap/internal/store"
)

// An intent is what a read is for.
type intent uint8

const (
	peeking intent = iota
	getting

	// A load leaves a miss uncounted, for join to deal with. To one that can
	// refresh, a value that needs it is a miss.
	loading
	refreshing
)

// read is the one way in which a single value is read. Most of the time nothing
// is stale and no age restarts, so there is only an entry to find.
func (m *LRUMap[K, V]) read(key K, why intent) (value V, ok bool) {
	hash := maphash.Comparable(store.Seed, key)
	// An entry that is found below was either present by now, so that due speaks
	// for it, or was stored during this call.
	now, due := int64(unread), m.store.Due()
	if due != store.Never || why == refreshing {
		now = m.clock.now()
	}
	switch {
	case now > due || m.sliding.Load() && why != peeking:
	case m.policy == ScanResistant:
		e, sure := m.store.Glance(key, hash)
		if !sure || e != nil && why == refreshing && now > e.RefreshAt() {
			break
		}
		if m.stats.read(why, e != nil); e == nil {
			return value, false
		}
		if why != peeking {
			e.Hit()
		}
		return e.Value, true
	case why != refreshing:
		m.mu.Lock()
		if e := m.store.Get(key, hash, why != peeking); e != nil {
			value, ok = e.Value, true
		}
		m.mu.Unlock()
		m.stats.read(why, ok)
		return value, ok
	}
	return m.readInFull(key, hash, why, now)
}

// readInFull is read when it may have to reap, restart an age or refresh.
func (m *LRUMap[K, V]) readInFull(key K, hash uint64, why intent, now int64) (value V, ok bool) {
	if now == unread {
		now = m.clock.now()
	}
	m.lockAt(now)
	defer m.unlock()
	if e := m.lookUp(key, hash); e != nil && (why != refreshing || !m.needsRefresh(e)) {
		if value, ok = e.Value, true; why != peeking {
			m.use(e)
		}
	}
	m.stats.read(why, ok)
	return value, ok
}
