package store

import "slices"

// newSlot returns a slot that is in no list, and exists in the Store's dense columns.
func (s *Store[K, V]) newSlot() slot {
	for len(s.free) > 0 {
		if at := s.popFree(); at <= s.top {
			return at
		}
	}
	s.top++
	s.order.ensure(s.top)
	s.expiry.byStamp.ensure(s.top)
	s.expiry.stamps.ensure(s.top)
	return s.top
}

// freeSlot marks a slot as free by clearing its links.
func (s *Store[K, V]) freeSlot(at slot) {
	*s.expiry.byStamp.at(at) = link{}
	s.free = append(s.free, at)
}

func (s *Store[K, V]) isFree(at slot) bool { return *s.expiry.byStamp.at(at) == link{} }

func (s *Store[K, V]) popFree() slot {
	at := s.free[len(s.free)-1]
	s.free = s.free[:len(s.free)-1]
	return at
}

// NeedsCompact reports whether so many slots are free that Compact has work to do.
// A few may stay free, so that a removal and then an Add move nothing.
func (s *Store[K, V]) NeedsCompact() bool { return len(s.free) > s.len>>4+1 }

// Compact moves the highest entries into free slots, and gives back the memory
// above them. Its cost follows the number of removals since it was last called.
func (s *Store[K, V]) Compact() { s.compact(s.len >> 4) }

func (s *Store[K, V]) compact(keepFree int) {
	for len(s.free) > keepFree {
		for s.top != none && s.isFree(s.top) {
			s.top--
		}
		if to := s.popFree(); to < s.top {
			s.move(s.top, to)
			s.top--
		}
	}
	s.order.trim(s.top)
	s.sizes.trim(s.top)
	s.expiry.trim(s.top)
	s.policy.trim(s.top)
	if s.refreshAfter != nil {
		s.refreshAfter.trim(s.top)
	}
	if s.tags != nil {
		s.tags.links.trim(s.top)
	}
	if cap(s.free) > 4*len(s.free)+64 {
		s.free = slices.Clone(s.free)
	}
}

func (s *Store[K, V]) move(from, to slot) {
	s.sizes.move(from, to)
	s.expiry.move(from, to)
	s.policy.move(from, to)
	if s.refreshAfter != nil {
		s.refreshAfter.move(from, to)
	}
	if s.tags != nil {
		s.tags.move(from, to)
	}
	if s.copies != nil {
		s.copies.versions.move(from, to)
	}
}

// Shrink gives back all that was kept for more entries than there are.
func (s *Store[K, V]) Shrink() {
	s.compact(0)
	s.policy.shrink()
}
