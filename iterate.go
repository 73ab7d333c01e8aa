package lrumap

import (
	"fmt"
	"iter"
	"strings"

	"github.com/lrumap/lrumap/internal/store"
)

// All yields the entries, oldest first. It never changes their order.
//
// Each loop first reaps all stale entries, and then works on a copy of the
// rest. The loop's body may therefore call the map. The loop yields every entry
// in the copy, even one that has since been deleted, been replaced or gone
// stale.
//
// With [WithAccessUpdatesTimestamp], the loop restarts the age of each entry
// that it yields, if that entry is still in the map and fresh.
func (m *LRUMap[K, V]) All() iter.Seq2[K, V] { return m.pairs((*store.Copy[K, V]).All) }

// Backward is like [LRUMap.All], but yields the newest entry first.
func (m *LRUMap[K, V]) Backward() iter.Seq2[K, V] { return m.pairs((*store.Copy[K, V]).Backward) }

// Values is like [LRUMap.All], but yields only the values. It restarts ages as
// All does.
func (m *LRUMap[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		m.All()(func(_ K, value V) bool { return yield(value) })
	}
}

// Keys is like [LRUMap.All], but yields only the keys, and never restarts an
// age.
func (m *LRUMap[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		m.visit(func(entries *store.Copy[K, V]) {
			for e := range entries.All {
				if !yield(e.Key) {
					return
				}
			}
		})
	}
}

// String lists the fresh entries, oldest first, as in "adam:29 < john:26". It
// changes neither order nor age.
func (m *LRUMap[K, V]) String() string {
	var b strings.Builder
	m.visit(func(entries *store.Copy[K, V]) {
		for e := range entries.All {
			if b.Len() > 0 {
				b.WriteString(" < ")
			}
			fmt.Fprintf(&b, "%v:%v", e.Key, e.Value)
		}
	})
	return b.String()
}

func (m *LRUMap[K, V]) pairs(walk func(*store.Copy[K, V], func(store.Entry[K, V]) bool)) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		m.visit(func(entries *store.Copy[K, V]) {
			walk(entries, func(e store.Entry[K, V]) bool {
				if m.store.Sliding() {
					m.restartIfUnchanged(entries, e.Key)
				}
				return yield(e.Key, e.Value)
			})
		})
	}
}

func (m *LRUMap[K, V]) restartIfUnchanged(since *store.Copy[K, V], key K) {
	m.lockAt(m.clock.Now())
	defer m.unlock()
	if e := m.store.FindUnchanged(since, key); e.Found() && !m.staleLocked(e) {
		m.restartLocked(e)
	}
}

// visit reaps all, and calls f without the lock on a copy of the remaining entries.
func (m *LRUMap[K, V]) visit(f func(*store.Copy[K, V])) {
	m.lockToRead()
	m.reapLocked(reapAll)
	entries := m.store.Copy()
	defer m.release(entries)
	m.unlock()
	f(entries)
}

func (m *LRUMap[K, V]) release(entries *store.Copy[K, V]) {
	m.lock()
	defer m.unlock()
	m.store.Release(entries)
}

// Oldest returns the fresh entry that was used least recently. Under
// [ScanResistant], it returns the first fresh entry in the policy's queues. It
// changes neither order nor age.
func (m *LRUMap[K, V]) Oldest() (K, V, bool) {
	m.lockToRead()
	defer m.unlock()
	return unpack(m.freshEndLocked(m.store.Oldest))
}

// Newest returns the fresh entry that was used most recently. Under
// [ScanResistant], it returns the last fresh entry in the policy's queues. It
// changes neither order nor age.
func (m *LRUMap[K, V]) Newest() (K, V, bool) {
	m.lockToRead()
	defer m.unlock()
	return unpack(m.freshEndLocked(m.store.Newest))
}

// Shift deletes the oldest fresh entry, and returns it.
func (m *LRUMap[K, V]) Shift() (K, V, bool) {
	m.lockToRead()
	defer m.unlock()
	e := m.freshEndLocked(m.store.Oldest)
	key, value, ok := unpack(e)
	if ok {
		m.supersedeLocked(key, store.Hash(key))
		m.removeLocked(e, ReasonDeleted)
	}
	return key, value, ok
}

// freshEndLocked reaps until the entry at one end of the order is fresh.
func (m *LRUMap[K, V]) freshEndLocked(end func() store.Entry[K, V]) store.Entry[K, V] {
	for {
		m.reapLocked(reapBatch)
		if e := end(); !e.Found() || !m.staleLocked(e) {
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
