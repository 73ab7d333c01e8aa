package lrumap

import (
	"cmp"
	"fmt"
	"iter"

	"github.com/lrumap/lrumap/internal/store"
)

// NewFrom returns a map that holds entries. It acts like [New] followed by
// [LRUMap.Assign]. Without [WithMaxSize] or [WithMaxBytes], the entries' total
// size becomes the limit, so that total must be more than 0.
func NewFrom[K comparable, V any](entries iter.Seq2[K, V], opts ...Option[K, V]) (*LRUMap[K, V], error) {
	m, c, err := build(opts)
	if err != nil {
		return nil, err
	}
	if err := m.assign(entries, c.limit() == 0); err != nil {
		return nil, err
	}
	return m, nil
}

// Clear deletes every entry, including stale ones, and frees their memory. The
// hooks see each of them as deleted. The map will not store the result of any
// load that is pending.
func (m *LRUMap[K, V]) Clear() {
	m.lock()
	defer m.unlock()
	m.resetLocked(nil)
}

// Assign replaces the map's contents with entries, in one atomic step. The
// first of them becomes the oldest. The old contents are deleted as by
// [LRUMap.Clear]. If a key is repeated, its later value replaces the earlier
// one, as a second Set would.
//
// Assign returns an error and changes nothing if [LRUMap.Set] would refuse one
// of the entries, or if together they exceed the limit ([ErrTooLarge]).
func (m *LRUMap[K, V]) Assign(entries iter.Seq2[K, V]) error { return m.assign(entries, false) }

// assign implements Assign. With setLimit, the entries' total size becomes the
// limit before the lock is released, so no timer can reap any of them first.
func (m *LRUMap[K, V]) assign(entries iter.Seq2[K, V], setLimit bool) error {
	if entries == nil {
		return errNil("the sequence of entries")
	}
	var items []store.Item[K, V]
	for key, value := range entries {
		items = append(items, newItem(key, value))
		m.measure(&items[len(items)-1])
	}
	repeats, isLast := findRepeats(len(items), func(i int) K { return items[i].Key })

	m.lockAt(m.clock.Now())
	defer m.unlock()
	stored := func(i int) bool { return m.maxAgeLocked(&items[i].Meta) != NoStore }
	var replaced []event[K, V]
	for _, r := range repeats {
		if it := &items[r.earlier]; stored(r.earlier) && stored(r.later) {
			replaced = append(replaced, event[K, V]{key: it.Key, value: it.Value, why: ReasonReplaced})
		} else if stored(r.earlier) {
			replaced = append(replaced, event[K, V]{key: it.Key, value: it.Value, why: ReasonDeleted})
		}
	}
	kept, leftOut := items[:0], int64(0)
	for i := range items {
		switch it := &items[i]; {
		case !stored(i):
			leftOut += min(max(it.Size, 0), Unlimited-leftOut)
		case m.refusesLocked(it):
			return m.refusalLocked(it)
		case isLast[i]:
			m.stamp(it, m.now, m.now)
			kept = append(kept, *it)
		}
	}
	total, err := totalSize(len(kept), func(i int) int64 { return kept[i].Size }, m.store.MaxLen, m.store.MaxSize)
	switch {
	case err != nil:
		m.stats.add(refused, 1)
		return err
	case setLimit && total == 0 && leftOut == 0:
		return errNoLimit
	case setLimit:
		m.store.MaxSize = cmp.Or(total, leftOut) // a cache that NoStore has turned off needs a limit too
	}
	m.resetLocked(kept)
	for _, e := range replaced {
		m.noteLocked(&store.Pair[K, V]{Key: e.key, Value: e.value}, e.why)
	}
	return nil
}

var errNoLimit = fmt.Errorf("%w: NewFrom needs WithMaxSize when the entries' total size is 0", ErrInvalidOption)

// A repeat holds the indexes of two items with one key, and none between them.
type repeat struct{ earlier, later int }

// findRepeats returns the repeats among n keys, and whether each is the last of its kind.
func findRepeats[K comparable](n int, key func(i int) K) (repeats []repeat, isLast []bool) {
	last, isLast := make(map[K]int, n), make([]bool, n)
	for i := range n {
		if earlier, ok := last[key(i)]; ok {
			repeats, isLast[earlier] = append(repeats, repeat{earlier, i}), false
		}
		last[key(i)], isLast[i] = i, true
	}
	return repeats, isLast
}

// totalSize adds up n sizes, and returns an error if they do not fit in a map.
func totalSize(n int, size func(i int) int64, maxLen int, maxSize int64) (int64, error) {
	if n > maxLen {
		return 0, fmt.Errorf("%w: %d entries are more than the %d that a map can hold", ErrTooLarge, n, maxLen)
	}
	var total uint64
	for i := range n {
		if total += uint64(size(i)); total > uint64(maxSize) {
			return 0, fmt.Errorf("%w: the first %d of %d entries have size %d, over the limit of %d", ErrTooLarge, i+1, n, total, maxSize)
		}
	}
	return int64(total), nil
}

// resetLocked is the one way in which all contents are replaced. The items must be
// stamped, fit together and have different keys.
func (m *LRUMap[K, V]) resetLocked(items []store.Item[K, V]) {
	if m.hooks.hears(ReasonDeleted) {
		for e := m.store.Oldest(); e.Found(); e = m.store.After(e) {
			m.noteLocked(e.Pair, ReasonDeleted)
		}
	}
	m.loads.Load().supersedeAllLocked(true)
	m.watches.noteWriteToAll()
	m.store.Reset(items)
}
