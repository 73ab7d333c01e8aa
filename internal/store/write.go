package store

import (
	"cmp"
	"slices"

	"github.com/lrumap/lrumap/internal/nanos"
)

// An Item is a value on its way into a Store.
type Item[K comparable, V any] struct {
	Pair[K, V]
	Meta
	node *scanNode[K, V] // from Prepare, or nil
}

// Meta is what a Store must know of an Item besides its key and value.
type Meta struct {
	Hash uint64 // from Hash
	Size int64
	Times
	Tags []string // the Store does not keep the slice

	HasOwnAge bool // OwnMaxAge was given, though it may not be valid
	KeepTimes bool // the entry that it replaces, which must exist, keeps its Times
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
		victim := s.pairs.victim()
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
	switch {
	case at == none:
		at, oldSize = s.newSlot(), vacant
		s.expiry.add(at, it.Stamp, it.OwnMaxAge)
	case it.KeepTimes:
		s.settle(at)
		it.Times = s.timesOf(at)
	default:
		s.expiry.update(at, it.Stamp, it.OwnMaxAge)
	}
	c.setSize(at, it.Size)
	s.fill(at, it, oldSize)
	c.count(it.Size)
	if s.sliding.Load() {
		s.open(at)
	}
	if it.RefreshAt != nanos.Never || it.Tags != nil || s.refresh != nil || s.tags != nil || s.copies != nil {
		s.setExtras(at, &it.Meta)
	}
}

// evictAround makes room for a larger value of the entry in slot at, which is not counted.
func (s *Store[K, V]) evictAround(at slot, size int64, onEvict func(*Pair[K, V])) {
	s.policy.suspend(at)
	for !s.HasRoom(size) {
		victim := s.pairs.victim()
		onEvict(victim.Pair)
		s.Remove(victim)
	}
	s.policy.resume(at)
}

// setExtras records what most Stores do not need.
func (s *slots) setExtras(at slot, it *Meta) {
	if s.refresh == nil && it.RefreshAt != nanos.Never {
		s.refresh = new(refreshTimes)
	}
	if s.refresh != nil {
		s.setRefreshAt(at, it.RefreshAt)
		s.refresh.after.set(at, it.OwnRefreshAfter)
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

func (s *slots) remove(at slot) {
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
	s.reset(len(items), func(i int, at slot) *Meta {
		s.setSize(at, items[i].Size)
		s.fill(at, &items[i], vacant)
		return &items[i].Meta
	})
}

// reset replaces all entries with n others. It calls add to put each in its slot.
func (s *slots) reset(n int, add func(i int, at slot) *Meta) {
	s.policy.reset(n, func() {
		*s.contents, s.top, s.free = contents{MaxSize: s.MaxSize, MaxLen: s.MaxLen}, none, nil
		s.expiry.clear()
		s.refresh, s.tags, s.opened = nil, nil, false
		if s.copies != nil {
			s.copies.versions = sparseColumn[uint64]{}
		}
		added, items := make([]slot, n), make([]*Meta, n+1) // by slot
		for i := range added {
			at := s.newSlot()
			added[i], items[at] = at, add(i, at)
			s.count(items[at].Size)
			s.setExtras(at, items[at])
		}
		// In the order of their stamps, each joins the expiry in O(1).
		slices.SortStableFunc(added, func(a, b slot) int { return cmp.Compare(items[a].Stamp, items[b].Stamp) })
		for _, at := range added {
			s.expiry.add(at, items[at].Stamp, items[at].OwnMaxAge)
			s.open(at)
		}
		s.expiry.resetDue()
	})
}
