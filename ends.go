package lrumap

import "github.com/lrumap/lrumap/internal/store"

// Oldest returns the fresh entry that was used least recently, or under
// [ScanResistant] is first in the queues. It changes neither order nor age.
func (m *LRUMap[K, V]) Oldest() (K, V, bool) {
	m.lockToRead()
	defer m.unlock()
	return unpack(m.freshEnd(m.store.Oldest))
}

// Newest returns the fresh entry that was used most recently, or under
// [ScanResistant] is last in the queues. It changes neither order nor age.
func (m *LRUMap[K, V]) Newest() (K, V, bool) {
	m.lockToRead()
	defer m.unlock()
	return unpack(m.freshEnd(m.store.Newest))
}

// Shift deletes the oldest fresh entry, and returns it.
func (m *LRUMap[K, V]) Shift() (K, V, bool) {
	m.lockToRead()
	defer m.unlock()
	e := m.freshEnd(m.store.Oldest)
	key, value, ok := unpack(e)
	if ok {
		m.supersede(key)
		m.remove(e, ReasonDeleted)
	}
	return key, value, ok
}

// freshEnd reaps until the entry at one end of the order is fresh.
func (m *LRUMap[K, V]) freshEnd(end func() store.Entry[K, V]) store.Entry[K, V] {
	for {
		m.reap(reapBatch)
		if e := end(); !e.Found() || !m.stale(e) {
			return e
		}
	}
}

func unpack[K comparable, V any](e store.Entry[K, V]) (key K, value V, ok bool) {
	if !e.Found() {
		return key, value, false
	}
	return e.Key, e.Value, true
}
