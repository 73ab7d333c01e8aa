package store

import (
	"slices"
	"sync/atomic"
)

// slots is all of a Store that needs neither K nor V, and so is compiled only once.
type slots struct {
	sliding   atomic.Bool // a hit restarts an age
	mayGoBack bool        // the clock is not monotonic
	opened    bool        // some node has been opened, so its entry's stamp may be early

	expiry expiry
	policy policy
	nodes  headers // nil under LRU, which has no nodes

	*contents        // inside the policy, so that nothing points into a Store that evicts by LRU
	top       slot   // the highest slot that has been given out
	free      []slot // it may also hold slots above top, which do not count

	refresh *refreshTimes // nil until an entry has a refresh time
	tags    *tagIndex     // nil until an entry has a tag
	copies  *copies       // nil unless a Copy is in use
}

func (s *slots) init(c Config) {
	s.MaxSize, s.MaxLen, s.expiry.maxAge, s.mayGoBack = c.MaxSize, MaxLen, c.MaxAge, c.MayGoBack
	s.sliding.Store(c.Sliding)
	s.reset(0, nil)
}

// IsZero reports whether Init has yet to be called.
func (s *slots) IsZero() bool { return s.contents == nil }

// Len returns the number of entries.
func (s *slots) Len() int { return s.len }

// Size returns the sum of the entries' sizes.
func (s *slots) Size() int64 { return s.size }

// newSlot returns a slot that is in no list, and exists in the Store's dense columns.
func (s *slots) newSlot() slot {
	for len(s.free) > 0 {
		if at := s.popFree(); at <= s.top {
			return at
		}
	}
	s.top++
	s.order.column.ensure(s.top)
	s.expiry.byStamp.column.ensure(s.top)
	s.expiry.stamps.ensure(s.top)
	return s.top
}

// freeSlot marks a slot as free by clearing its links.
func (s *slots) freeSlot(at slot) {
	*s.expiry.byStamp.at(at) = link{}
	s.free = append(s.free, at)
}

func (s *slots) isFree(at slot) bool { return *s.expiry.byStamp.at(at) == link{} }

func (s *slots) popFree() slot {
	at := s.free[len(s.free)-1]
	s.free = s.free[:len(s.free)-1]
	return at
}

// NeedsCompact reports whether so many slots are free that Compact has work to do.
// A few may stay free, so that a removal and then an Add move nothing.
func (s *slots) NeedsCompact() bool { return len(s.free) > s.len>>4+1 }

// Compact moves the highest entries into free slots, and gives back the memory
// above them. Its cost follows the number of removals since it was last called.
func (s *slots) Compact() { s.compact(s.len >> 4) }

func (s *slots) compact(keepFree int) {
	for len(s.free) > keepFree {
		for s.top != none && s.isFree(s.top) {
			s.top--
		}
		if to := s.popFree(); to < s.top {
			s.move(s.top, to)
			s.top--
		}
	}
	s.order.column.trim(s.top)
	s.sizes.trim(s.top)
	s.expiry.trim(s.top)
	s.policy.trim(s.top)
	if s.refresh != nil {
		s.refresh.at.trim(s.top)
		s.refresh.after.trim(s.top)
	}
	if s.tags != nil {
		s.tags.links.trim(s.top)
	}
	if cap(s.free) > 4*len(s.free)+64 {
		s.free = slices.Clone(s.free)
	}
}

func (s *slots) move(from, to slot) {
	s.sizes.move(from, to)
	s.expiry.move(from, to)
	s.policy.move(from, to)
	if s.refresh != nil {
		s.refresh.at.move(from, to)
		s.refresh.after.move(from, to)
	}
	if s.tags != nil {
		s.tags.move(from, to)
	}
	if s.copies != nil {
		s.copies.versions.move(from, to)
	}
}

// Shrink gives back all that was kept for more entries than there are.
func (s *slots) Shrink() {
	s.compact(0)
	s.policy.shrink()
}
