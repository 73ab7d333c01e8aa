package lrumap

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/lrumap/lrumap/internal/store"
)

// All yields the entries, oldest first.
//
// A loop reaps all stale entries, then works on an O(n) copy of the rest. So
// its body may call the map, and it also yields entries that have since been
// deleted, replaced or gone stale. It never changes the order. With
// AccessUpdatesTimestamp, it restarts the age of each entry as it yields it, if
// that entry is still there and fresh.
func (m *LRUMap[K, V]) All() iter.Seq2[K, V] { return m.pairs(slices.All) }

// Backward is [LRUMap.All], newest first.
func (m *LRUMap[K, V]) Backward() iter.Seq2[K, V] { return m.pairs(slices.Backward) }

// Values yields the values of [LRUMap.All], and restarts ages as it does.
func (m *LRUMap[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		m.All()(func(_ K, value V) bool { return yield(value) })
	}
}

// Keys yields the keys of [LRUMap.All]. It restarts no age.
func (m *LRUMap[K, V]) Keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		m.visit(func(entries []*store.Entry[K, V]) {
			for _, e := range entries {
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
	m.visit(func(entries []*store.Entry[K, V]) {
		for i, e := range entries {
			if i > 0 {
				b.WriteString(" < ")
			}
			fmt.Fprintf(&b, "%v:%v", e.Key, e.Value)
		}
	})
	return b.String()
}

func (m *LRUMap[K, V]) pairs(order func([]*store.Entry[K, V]) iter.Seq2[int, *store.Entry[K, V]]) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		m.visit(func(entries []*store.Entry[K, V]) {
			for _, e := range order(entries) {
				if m.sliding.Load() {
					m.restartIfPresent(e)
				}
				if !yield(e.Key, e.Value) {
					return
				}
			}
		})
	}
}

func (m *LRUMap[K, V]) restartIfPresent(e *store.Entry[K, V]) {
	m.lockNow()
	defer m.unlock()
	if m.store.Has(e) && !m.stale(e) {
		m.store.Restart(e, m.now)
	}
}

// visit reaps all, and calls f without the lock on the remaining entries, oldest
// first. They are pinned until f returns, so it may read their keys and values.
func (m *LRUMap[K, V]) visit(f func([]*store.Entry[K, V])) {
	m.lockToRead()
	m.reap(reapAll)
	entries := slices.AppendSeq(make([]*store.Entry[K, V], 0, m.store.Len()), m.store.All())
	m.store.Pin()
	defer m.store.Unpin()
	m.unlock()
	f(entries)
}
