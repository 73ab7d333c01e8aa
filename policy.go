package lrumap

import (
	"math"
	"strconv"

	"github.com/lrumap/lrumap/internal/store"
)

// A Policy decides which entry is evicted to make room.
type Policy int

const (
	// LRU evicts the entry that was used least recently, exactly. It is the default.
	LRU Policy = iota

	// ScanResistant evicts entries that were used once before those used often,
	// so the keys in frequent use survive a scan of many others. A hit takes no
	// lock, unless it must reap, refresh or restart an age.
	//
	// Every promise holds but exact order: "oldest" and "newest" mean first and
	// last in the policy's queues, in which a hit does not move its entry and a new
	// key need not come last. A stored value is always admitted, and the same calls
	// give the same evictions. Each store allocates. The algorithm may change.
	ScanResistant
)

// String returns "LRU" or "ScanResistant".
func (p Policy) String() string {
	switch p {
	case LRU:
		return "LRU"
	case ScanResistant:
		return "ScanResistant"
	}
	return "Policy(" + strconv.Itoa(int(p)) + ")"
}

// glance looks for key without the lock, under ScanResistant. It returns an entry
// that was present and fresh during the call, and not due for a refresh if the
// caller can start one. A nil proves nothing: the caller must lock and look again.
func (m *LRUMap[K, V]) glance(key K, hash uint64, canRefresh bool) *store.Entry[K, V] {
	// Due comes first, as it speaks only for the entries that are present.
	now, due := int64(math.MinInt64), m.store.Due()
	e := m.store.Find(key, hash)
	if e == nil {
		return nil
	}
	if due != store.Never || canRefresh {
		now = m.clock.now()
	}
	if now > due || canRefresh && now > e.RefreshAt() {
		return nil
	}
	return e
}
