package store

import (
	"cmp"
	"slices"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// An Item is a value on its way into a Store.
type Item[K comparable, V any] struct {
	Pair[K, V]
	Hash uint64 // from Hash
	Size int64
	Times
	Tags []string // the Store does not keep the slice

	HasOwnAge bool // OwnMaxAge was given, though it may not be valid
	KeepTimes bool // the entry that it replaces, which must exist, keeps its Times

	node *scanNode[K, V]
}

// Prepare makes any allocation that the item will need, to keep that out of the caller's
// lock. It may overlap any call.
func (s *Store[K, V]) Prepare(it *Item[K, V]) {
	if s.view.Load() != nil {
		it.node = new(scanNode[K, V])
	}
}

// Put stores an item, whose size must be within the limit. old is the entry that Find
// returned for its key. Put evicts other entries until the item fits, and first
// tells onEvict of each.
func (s *Store[K, V]) Put(it *Item[K, V], old Entry[K, V], onEvict func(*Pair[K, V])) {
	c, at, oldSize := s.contents, old.slot, int64(0)
	if at != none {
		oldSize = c.sizeOf(at)
		if c.uncount(oldSize); !c.HasRoom(it.Size) {
			s.evictAround(at, it.Size, onEvict)
		}
	}
	for at == none && !c.HasRoom(it.Size) {
		victim := s.policy.victim()
		onEvict(victim.Pair)
		oldSize = c.sizeOf(victim.slot)
		if c.uncount(oldSize); c.HasRoom(it.Size) {
			at = victim.slot // the item takes the slot of the last victim
		} else {
			s.remove(victim.slot)
		}
	}

	// A reader may find the entry as soon as the policy has it, and relies on due.
	// So the expiry comes first.
	if at != none {
		if it.KeepTimes {
			it.Times = s.timesOf(at)
		} else {
			s.expiry.update(at, it.Stamp, it.OwnMaxAge)
		}
		c.setSize(at, it.Size)
		s.policy.overwrite(at, it.Pair, it.Hash, it.node, oldSize)
	} else {
		at = s.newSlot()
		s.expiry.add(at, it.Stamp, it.OwnMaxAge)
		c.setSize(at, it.Size)
		s.policy.add(at, it.Pair, it.Hash, it.node)
	}
	c.count(it.Size)
	if it.RefreshAt != nanos.Never || it.Tags != nil || s.refreshAfter != nil || s.tags != nil || s.copies != nil {
		s.setExtras(at, it)
	}
}

// evictAround makes room for a larger value of the entry in slot at, which is not counted.
func (s *Store[K, V]) evictAround(at slot, size int64, onEvict func(*Pair[K, V])) {
	s.policy.suspend(at)
	for !s.HasRoom(size) {
		victim := s.policy.victim()
		onEvict(victim.Pair)
		s.Remove(victim)
	}
	s.policy.resume(at)
}

// setExtras records what most Stores do not need.
func (s *Store[K, V]) setExtras(at slot, it *Item[K, V]) {
	if s.refreshAfter == nil && it.RefreshAt != nanos.Never {
		s.refreshAfter = new(sparseColumn[time.Duration])
	}
	if s.refreshAfter != nil {
		s.policy.setRefreshAt(at, it.RefreshAt)
		s.refreshAfter.set(at, it.OwnRefreshAfter)
	}
	if s.tags != nil {
		s.tags.remove(at)
	}
	if len(it.Tags) > 0 {
		if s.tags == nil {
			s.tags = &tagIndex{byName: map[string]*tag{}}
		}
		s.tags.add(at, it.Tags)
	}
	if s.copies != nil {
		s.copies.written(at)
	}
}

// Remove removes e.
func (s *Store[K, V]) Remove(e Entry[K, V]) {
	s.uncount(s.sizeOf(e.slot))
	s.remove(e.slot)
}

func (s *Store[K, V]) remove(at slot) {
	s.policy.remove(at)
	s.expiry.remove(at)
	s.expiry.relax()
	if s.tags != nil {
		s.tags.remove(at)
	}
	s.freeSlot(at)
}

// Reset replaces all entries with items, oldest first. Their keys must differ.
func (s *Store[K, V]) Reset(items []Item[K, V]) {
	s.policy.reset(len(items), func() {
		*s.contents, s.top, s.free = contents{MaxSize: s.MaxSize, MaxLen: s.MaxLen}, none, nil
		s.expiry.clear()
		s.refreshAfter, s.tags = nil, nil
		if s.copies != nil {
			s.copies.versions = sparseColumn[uint64]{}
		}
		slots := make([]slot, len(items))
		for i := range items {
			it, at := &items[i], s.newSlot()
			s.setSize(at, it.Size)
			s.policy.add(at, it.Pair, it.Hash, it.node)
			s.count(it.Size)
			s.setExtras(at, it)
			slots[i] = at
		}
		// In the order of their stamps, each joins the expiry in O(1).
		item := func(at slot) *Item[K, V] { return &items[at-1] }
		slices.SortStableFunc(slots, func(a, b slot) int { return cmp.Compare(item(a).Stamp, item(b).Stamp) })
		for _, at := range slots {
			s.expiry.add(at, item(at).Stamp, item(at).OwnMaxAge)
		}
		s.expiry.resetDue()
	})
}
