package lrumap

import (
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

// maxBackOff is the longest that a failed refresh holds back the next.
const maxBackOff = time.Second

// storedAt returns when a value was stored, as far as refresh is concerned.
func (m *LRUMap[K, V]) storedAt(t store.Times) int64 {
	if t.RefreshAt == nanos.Never {
		return t.Stamp
	}
	return min(t.Stamp, nanos.Before(t.RefreshAt, m.refreshAfter))
}

// The methods below need the lock.

// needsRefresh reports whether a hit on e should start a reload now.
func (m *LRUMap[K, V]) needsRefresh(e store.Entry[K, V]) bool {
	return m.now > m.store.RefreshAt(e) && m.loads.Pending(e.Key) == nil && !m.closed && m.loads.Len() < m.maxLoads
}

// backOff keeps the hits on key from hammering a source that has just failed.
func (m *LRUMap[K, V]) backOff(key K, failed int64) {
	if e := m.store.Find(key, store.Hash(key)); e.Found() {
		m.store.PostponeRefresh(e, nanos.After(failed, min(m.refreshAfter, maxBackOff))-1)
	}
}

// deleteOutdated deletes a value that its refresh has shown to be outdated.
func (m *LRUMap[K, V]) deleteOutdated(key K) {
	if e := m.find(key, store.Hash(key)); e.Found() {
		m.remove(e, ReasonDeleted)
	}
}

// stamp sets the times at which the age of it was 0, and at which it was stored.
// Both are now, unless it comes from a snapshot.
func (m *LRUMap[K, V]) stamp(it *store.Item[K, V], born, stored int64) {
	it.Stamp, it.RefreshAt = born, nanos.Never
	if m.refreshAfter != 0 {
		it.RefreshAt = nanos.After(stored, m.refreshAfter)
	}
}
