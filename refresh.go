package lrumap

import (
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

// maxBackOff is the longest that a failed refresh holds back the next.
const maxBackOff = time.Second

// The methods below need the lock.

// needsRefresh reports whether a hit on e should start a reload now.
func (m *LRUMap[K, V]) needsRefresh(e *store.Entry[K, V]) bool {
	return m.now > e.RefreshAt() && m.loads.Pending(e.Key) == nil && !m.closed && m.loads.Len() < m.maxLoads
}

// backOff keeps the hits on key from hammering a source that has just failed.
func (m *LRUMap[K, V]) backOff(key K, failed int64) {
	if e := m.store.Find(key, store.Hash(key)); e != nil {
		e.PostponeRefresh(nanos.After(failed, min(m.refreshAfter, maxBackOff)) - 1)
	}
}

// deleteOutdated deletes a value that its refresh has shown to be outdated.
func (m *LRUMap[K, V]) deleteOutdated(key K) {
	if e := m.find(key, store.Hash(key)); e != nil {
		m.remove(e, ReasonDeleted)
	}
}

// storedAgo returns the time since e was stored, as far as refresh is concerned.
func (m *LRUMap[K, V]) storedAgo(e *store.Entry[K, V]) time.Duration {
	stored := e.Stamp
	if at := e.RefreshAt(); at != nanos.Never {
		stored = min(stored, nanos.Before(at, m.refreshAfter))
	}
	return nanos.Between(stored, m.now)
}
