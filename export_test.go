package lrumap

import (
	"errors"
	"fmt"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/store"
)

// Check returns an error if an invariant of the map or its store is broken.
func (m *LRUMap[K, V]) Check() error {
	m.lock()
	defer m.mu.Unlock()
	if size := m.store.Size(); size > m.store.MaxSize {
		return fmt.Errorf("size %d is over the limit of %d", size, m.store.MaxSize)
	}
	if m.hasEventsLocked() {
		return fmt.Errorf("%d events were not announced", len(m.hooks.events))
	}
	if len(m.watches.byKey) > 0 {
		return fmt.Errorf("%d keys are still watched", len(m.watches.byKey))
	}
	ld := m.loading()
	if ld.abandoned < 0 {
		return fmt.Errorf("%d loaders are abandoned", ld.abandoned)
	}
	return errors.Join(load.Check(ld.group), store.Check(&m.store))
}

// Order returns the keys, oldest first, without reaping.
func (m *LRUMap[K, V]) Order() (keys []K) {
	m.lock()
	defer m.unlock()
	for e := m.store.Oldest(); e.Found(); e = m.store.After(e) {
		keys = append(keys, e.Key)
	}
	return keys
}

// WhileLocked runs f while it holds the lock.
func (m *LRUMap[K, V]) WhileLocked(f func()) {
	m.lock()
	defer m.unlock()
	f()
}

// SetMaxLen lowers the limit on the number of entries, in a map that is empty.
func (m *LRUMap[K, V]) SetMaxLen(n int) { m.store.MaxLen = n }
