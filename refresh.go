package lrumap

import (
	"time"

	"github.com/lrumap/lrumap/internal/store"
)

// maxBackOff is the longest that a failed refresh holds back the next.
const maxBackOff = time.Second

// The methods below need the lock.

// needsRefresh reports whether a hit on e should start a reload now.
func (m *LRUMap[K, V]) needsRefresh(e *store.Entry[K, V]) bool {
	return m.now > e.RefreshAt() && m.loads.pending[e.Key] == nil && !m.loads.closed && !m.full()
}

// backOff keeps the hits on key from hammering a source that has just failed.
func (m *LRUMap[K, V]) backOff(key K, failed int64) {
	if e := m.store.Find(key, store.Hash(key)); e != nil {
		e.PostponeRefresh(store.After(failed, min(m.refreshAfter, maxBackOff)) - 1)
	}
}

// drop deletes a value that its refresh has shown to be outdated.
func (m *LRUMap[K, V]) drop(key K) {
	if e := m.find(key, store.Hash(key)); e != nil {
		m.remove(e, ReasonDeleted)
	}
}

// storedAgo returns the time since e was stored, as far as refresh is concerned.
func (m *LRUMap[K, V]) storedAgo(e *store.Entry[K, V]) time.Duration {
	stored := e.Stamp
	if at := e.RefreshAt(); at != store.Never {
		stored = min(stored, store.Before(at, m.refreshAfter))
	}
	return store.Between(stored, m.now)
}
