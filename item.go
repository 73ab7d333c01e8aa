package lrumap

import (
	"hash/maphash"

	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/store"
)

func newItem[K comparable, V any](key K, value V) store.Item[K, V] {
	return store.Item[K, V]{Pair: store.Pair[K, V]{Key: key, Value: value}}
}

// measure does what a store can do before the lock is taken, user code above all.
func (m *LRUMap[K, V]) measure(it *store.Item[K, V]) {
	it.Hash, it.Size = maphash.Comparable(store.Seed, it.Key), 1
	m.store.Prepare(it)
	if m.calcSize != nil {
		it.Size = m.calcSize(it.Key, it.Value)
	}
	if m.calcMaxAge != nil && !it.HasOwnAge {
		it.HasOwnAge, it.OwnMaxAge = true, m.calcMaxAge(it.Key, it.Value)
	}
}

// The methods below need the lock.

// refuses reports whether it cannot be stored.
func (m *LRUMap[K, V]) refuses(it *store.Item[K, V]) bool {
	key := it.Key
	return key != it.Key || it.Size < 0 || it.Size > m.store.MaxSize || it.HasOwnAge && it.OwnMaxAge <= 0
}

// refusal counts that the map refuses it, and says why.
func (m *LRUMap[K, V]) refusal(it *store.Item[K, V]) error {
	m.stats.add(refused, 1)
	switch err := checkKey(it.Key); {
	case err != nil:
		return err
	case it.Size < 0:
		return errorFor(it.Key, ErrInvalidSize, "has size %d", it.Size)
	case it.Size > m.store.MaxSize:
		return errorFor(it.Key, ErrTooLarge, "has size %d, over the limit of %d", it.Size, m.store.MaxSize)
	}
	return errorFor(it.Key, ErrInvalidMaxAge, "has max age %v", it.OwnMaxAge)
}

// stamp sets the times at which the age of it was 0, and at which it was stored.
// Both are now, unless it comes from a snapshot.
func (m *LRUMap[K, V]) stamp(it *store.Item[K, V], born, stored int64) {
	it.Stamp, it.RefreshAt = born, nanos.Never
	if m.refreshAfter != 0 {
		it.RefreshAt = nanos.After(stored, m.refreshAfter)
	}
}
