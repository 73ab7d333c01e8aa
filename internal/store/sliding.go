package store

import "math"

// This file lets a hit restart an entry's age without the owner's lock, under the policy
// that has nodes.
//
// Such a hit only raises the time in its node's lastUse, and leaves the expiry alone. The
// expiry's deadline is then too early, so Due stays a lower bound. When that deadline has
// passed, the writer settles the entry: it takes the time out of the node, and files the
// entry again if the time is later than its stamp. A node without a time is closed, and a
// hit on it needs the lock. So no hit can restart an entry that was found to be stale.

// closed is the lastUse of a closed node. A time is kept XOR MinInt64, so a new node is closed.
const closed = 0

func (h *header) open(stamp int64) { h.lastUse.Store(stamp ^ math.MinInt64) }

// slide raises the time of an open node to now, and reports whether it could. A later time
// is that of another hit, unless the clock may have gone back. It may overlap any call.
func (h *header) slide(now int64, mayGoBack bool) bool {
	for {
		switch was := h.lastUse.Load(); {
		case was == closed:
			return false
		case was^math.MinInt64 > now:
			return !mayGoBack
		case was^math.MinInt64 == now || h.lastUse.CompareAndSwap(was, now^math.MinInt64):
			return true
		}
	}
}

// Sliding reports whether a hit restarts an entry's age. It may overlap any call.
func (s *Store[K, V]) Sliding() bool { return s.sliding.Load() }

// SetSliding sets what Sliding returns.
func (s *Store[K, V]) SetSliding(on bool) { s.sliding.Store(on) }

// Restart makes the age of e count from now. A later stamp stays, unless wentBack says
// that the clock has gone back.
func (s *Store[K, V]) Restart(e Entry[K, V], now int64, wentBack bool) {
	s.restart(e.slot, now, wentBack)
}

func (s *slots) restart(at slot, now int64, wentBack bool) {
	if s.opened {
		h := s.nodes.header(at)
		if !wentBack && h.slide(now, false) {
			return
		}
		h.lastUse.Store(closed)
	}
	s.expiry.update(at, now, s.expiry.ownMaxAge(at))
	s.open(at)
}

// open lets hits restart the age of the entry in slot at, if ages slide.
func (s *slots) open(at slot) {
	if s.nodes != nil && s.sliding.Load() {
		if !s.opened { // a write would take the cache line from readers
			s.opened = true
		}
		s.nodes.header(at).open(*s.expiry.stamps.at(at))
	}
}

// stamp returns when the age of the entry in slot at was 0.
func (s *slots) stamp(at slot) int64 {
	if s.opened {
		if lastUse := s.nodes.header(at).lastUse.Load(); lastUse != closed {
			return lastUse ^ math.MinInt64
		}
	}
	return *s.expiry.stamps.at(at)
}

// settle closes the node in slot at, and reports whether it had to file the entry again.
func (s *slots) settle(at slot) bool {
	if !s.opened {
		return false
	}
	lastUse := s.nodes.header(at).lastUse.Swap(closed)
	if lastUse == closed || lastUse^math.MinInt64 == *s.expiry.stamps.at(at) {
		return false
	}
	s.expiry.refile(at, lastUse^math.MinInt64)
	return true
}

func (s *slots) stale(at slot, now int64) bool {
	if now <= s.expiry.deadline(at) {
		return false
	}
	if s.settle(at) && now <= s.expiry.deadline(at) {
		s.open(at)
		return false
	}
	return true
}

// stalest returns the entry that has been stale longest. It returns none if it had to file
// an entry again, and reports false if no deadline has passed.
func (s *slots) stalest(now int64) (at slot, due bool) {
	if at = s.expiry.stalest(now); at == none || !s.settle(at) {
		return at, at != none
	}
	if now <= s.expiry.deadline(at) {
		s.open(at)
	}
	return none, true
}

// refile gives s a later stamp, which need not be the latest.
func (x *expiry) refile(s slot, stamp int64) {
	if own := x.ownMaxAge(s); own != 0 {
		x.update(s, stamp, own)
		return
	}
	x.remove(s)
	if *x.stamps.at(s) = stamp; x.refiled == nil {
		x.refiled = new(heap)
	}
	x.push(x.refiled, s, stamp)
	x.byStamp.at(s).next = isRefiled
}
