package lrumap

import (
	"hash/maphash"
	"slices"
	"time"

	"github.com/lrumap/lrumap/internal/store"
)

// EntryOverhead returns the bytes of heap that one entry costs, not counting
// what its key and value point to. [WithMaxBytes] needs no such help, but
// cannot measure every value. For those, add EntryOverhead to each size in
// [WithCalcSize], and the limit becomes a budget for the heap. The result is
// constant for each K and V, so call it once.
//
// A full map then uses between half and 1.25 times its limit in heap. The low
// end is that of [LRU] with values of a few bytes, because EntryOverhead is the
// same for both policies. There is one exception: under [ScanResistant], such
// values can reach 1.4 times if they have their own max ages, slide or are
// refreshed.
func EntryOverhead[K comparable, V any]() int64 { return store.Overhead[K, V]() }

// CurrentSize returns the total size of the entries, including stale ones that
// are not yet reaped. It is never above the limit.
func (m *LRUMap[K, V]) CurrentSize() int64 {
	m.lock()
	defer m.unlock()
	return m.store.Size()
}

// MaxSize returns the limit on the total size.
func (m *LRUMap[K, V]) MaxSize() int64 {
	m.lock()
	defer m.unlock()
	return m.store.MaxSize
}

// SetMaxSize changes the limit. It reaps all stale entries, then evicts until
// the rest fit. If n is not positive it returns [ErrInvalidOption] and changes
// nothing.
func (m *LRUMap[K, V]) SetMaxSize(n int64) error {
	if err := checkPositive("SetMaxSize", n); err != nil {
		return err
	}
	m.lockToRead()
	defer m.unlock()
	m.store.MaxSize = n
	m.reapLocked(reapAll)
	for m.store.Size() > n {
		m.removeLocked(m.store.Victim(), ReasonEvicted)
	}
	m.store.Shrink()
	return nil
}

// SizeOf returns the size that the map recorded when it stored the value for
// key. It also finds a stale entry that is not yet reaped. It changes nothing.
func (m *LRUMap[K, V]) SizeOf(key K) (int64, bool) {
	hash := store.Hash(key)
	m.lock()
	defer m.unlock()
	if e := m.store.Find(key, hash); e.Found() {
		return m.store.SizeOf(e), true
	}
	return 0, false
}

// Fits reports whether [LRUMap.Set] would accept the entry. It changes nothing.
func (m *LRUMap[K, V]) Fits(key K, value V) bool {
	it := newItem(key, value)
	m.measure(&it)
	m.lock()
	defer m.unlock()
	return m.maxAgeLocked(&it.Meta) == NoStore || !m.refusesLocked(&it)
}

// WouldCauseEviction reports whether [LRUMap.Set] would have to remove other
// entries to make room for this one. It reports false if Set would refuse the
// entry. Stale entries that are not yet reaped count as taking room. It changes
// nothing.
func (m *LRUMap[K, V]) WouldCauseEviction(key K, value V) bool {
	it := newItem(key, value)
	m.measure(&it)
	m.lock()
	defer m.unlock()
	return m.maxAgeLocked(&it.Meta) != NoStore && !m.refusesLocked(&it) && m.lacksRoomLocked(&it)
}

// calculators are the user's functions that describe a value. Each may be nil.
type calculators[K comparable, V any] struct {
	size                 func(K, V) int64
	maxAge, refreshAfter func(K, V) time.Duration
	tags                 func(K, V) []string
	cost                 *entryCost // under WithMaxBytes, where size leaves it out
}

func (m *LRUMap[K, V]) calculators() *calculators[K, V] {
	if m.calc == nil {
		m.calc = new(calculators[K, V])
	}
	return m.calc
}

// measure does the part of storing a value that needs no lock. Above all, it
// runs the user's Calc functions.
func (m *LRUMap[K, V]) measure(it *store.Item[K, V]) {
	if it.Hash == 0 { // a load knows it already
		it.Hash = maphash.Comparable(store.Seed, it.Key)
	}
	it.Size = 1
	m.store.Prepare(it)
	c := m.calc
	if c == nil {
		return
	}
	if c.size != nil {
		it.Size = c.size(it.Key, it.Value)
	}
	if c.maxAge != nil && !it.HasOwnAge && !it.KeepTimes {
		it.HasOwnAge, it.OwnMaxAge = true, c.maxAge(it.Key, it.Value)
	}
	if c.refreshAfter != nil && !it.KeepTimes {
		it.OwnRefreshAfter = max(c.refreshAfter(it.Key, it.Value), 0) // 0 leaves the map's, which is Forever
	}
	if c.tags != nil {
		it.Tags = slices.Clone(c.tags(it.Key, it.Value)) // the function may reuse its slice
	}
	if c.cost != nil {
		it.Size += c.cost.of(&it.Meta)
	}
}

// refusesLocked reports whether the map must refuse the item.
func (m *LRUMap[K, V]) refusesLocked(it *store.Item[K, V]) bool {
	key := it.Key
	return key != it.Key || it.Size < 0 || it.Size > m.store.MaxSize || it.HasOwnAge && it.OwnMaxAge <= 0
}

// refusalLocked counts a refused item, and returns the error that says why.
func (m *LRUMap[K, V]) refusalLocked(it *store.Item[K, V]) error {
	m.stats.add(refused, 1)
	return refusal(it.Key, &it.Meta, m.store.MaxSize)
}

func refusal[K comparable](key K, it *store.Meta, maxSize int64) error {
	switch err := checkKey(key); {
	case err != nil:
		return err
	case it.Size < 0:
		return errorFor(key, ErrInvalidSize, "has size %d", it.Size)
	case it.Size > maxSize:
		return errorFor(key, ErrTooLarge, "has size %d, over the limit of %d", it.Size, maxSize)
	}
	return errorFor(key, ErrInvalidMaxAge, "has max age %v", it.OwnMaxAge)
}

// lacksRoomLocked reports whether other keys must leave before the item is stored.
func (m *LRUMap[K, V]) lacksRoomLocked(it *store.Item[K, V]) bool {
	if e := m.store.Find(it.Key, it.Hash); e.Found() {
		return m.store.Size()-m.store.SizeOf(e) > m.store.MaxSize-it.Size // a sum could overflow
	}
	return !m.store.HasRoom(it.Size)
}
