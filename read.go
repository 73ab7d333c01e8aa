package lrumap

import (
	"hash/maphash"

	"github.com/lrumap/lrumap/internal/nanos"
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
// is stale and no age restarts, so there is only an entry to find: each policy
// has a short cut for that, and all else is left to readInFull.
func (m *LRUMap[K, V]) read(key K, why intent) (value V, ok bool) {
	hash := maphash.Comparable(store.Seed, key) // store.Hash, which is too big to inline

	// No entry is stale until due. One that is found below was either present by
	// now, so that due speaks for it, or was stored during this call.
	now, due := int64(unread), m.store.Due()
	if due != nanos.Never || why == refreshing {
		now = m.clock.Now()
	}
	if now > due || why != peeking && m.sliding.Load() {
		return m.readInFull(key, hash, why, now)
	}

	if view := m.store.View(); view != nil {
		refreshBy := int64(unread)
		if why == refreshing {
			refreshBy = now
		}
		if p, sure := m.store.Read(view, key, hash, why != peeking, refreshBy); sure {
			if p != nil {
				value, ok = p.Value, true
			}
			m.stats.read(why, ok)
			return value, ok
		}
	} else if why != refreshing && due != 0 { // 0 in the zero LRUMap, which lockAt sets up
		m.mu.Lock()
		if e := m.store.Get(key, hash, why != peeking); e.Found() {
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
		now = m.clock.Now()
	}
	m.lockAt(now)
	defer m.unlock()
	if e := m.lookUp(key, hash); e.Found() && (why != refreshing || !m.needsRefresh(e)) {
		value, ok = e.Value, true
		if why != peeking {
			m.use(e)
		}
	}
	m.stats.read(why, ok)
	return value, ok
}

// This makes a hit faster. A user's package compiles the generic code, and can
// inline into it only the functions of other packages that this one has inlined.
var _ = (*LRUMap[string, int]).Get
