package lrumap

import (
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
	kept, replaced := dedupe(items)

	m.lockAt(m.clock.Now())
	defer m.unlock()
	switch total, err := m.totalOfLocked(items, kept); {
	case err != nil:
		return err
	case setLimit && total == 0:
		return fmt.Errorf("%w: NewFrom needs WithMaxSize when the entries' total size is 0", ErrInvalidOption)
	case setLimit:
		m.store.MaxSize = total
	}
	for i := range kept {
		m.stamp(&kept[i], m.now, m.now)
	}
	m.resetLocked(kept)
	for _, it := range replaced {
		m.noteLocked(&it.Pair, ReasonReplaced)
	}
	return nil
}

// dedupe returns the last item of each key, and the others in the order in
// which they are replaced.
func dedupe[K comparable, V any](items []store.Item[K, V]) (kept, replaced []store.Item[K, V]) {
	last := make(map[K]int, len(items))
	for i, it := range items {
		if earlier, ok := last[it.Key]; ok {
			replaced = append(replaced, items[earlier])
		}
		last[it.Key] = i
	}
	if len(replaced) == 0 {
		return items, nil
	}
	for i, it := range items {
		if last[it.Key] == i {
			kept = append(kept, it)
		}
	}
	return kept, replaced
}

// totalOfLocked returns the total size of kept, or an error if the items cannot be
// assigned. kept is what remains of items once repeated keys are dropped.
func (m *LRUMap[K, V]) totalOfLocked(items, kept []store.Item[K, V]) (int64, error) {
	for i := range items {
		if m.refusesLocked(&items[i]) {
			return 0, m.refusalLocked(&items[i])
		}
	}
	if len(kept) > m.store.MaxLen {
		m.stats.add(refused, 1)
		return 0, fmt.Errorf("%w: %d entries are more than the %d that a map can hold", ErrTooLarge, len(kept), m.store.MaxLen)
	}
	var total uint64
	for i, it := range kept {
		if total += uint64(it.Size); total > uint64(m.store.MaxSize) {
			m.stats.add(refused, 1)
			return 0, fmt.Errorf("%w: the first %d of %d entries have size %d, over the limit of %d",
				ErrTooLarge, i+1, len(kept), total, m.store.MaxSize)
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
	m.loads.Load().supersedeAllLocked()
	m.watches.noteWriteToAll()
	m.store.Reset(items)
}
