package store

import (
	"cmp"
	"math"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// An expiry knows which entry goes stale next. Entries that share its max age are
// in a list sorted by stamp, at O(1) each. Only those with their own need a heap, and
// those that were filed again after a hit without the lock.
type expiry struct {
	// due is no later than any entry's deadline. Removals leave it early, and
	// stalest corrects it when it has passed, so it is seldom written.
	due atomic.Int64

	maxAge  time.Duration
	stamps  column[int64] // when each entry's age was 0
	own     *ownAges      // nil until an entry has its own max age
	refiled *heap         // by stamp; nil until an entry has been filed again
	byStamp list
	latest  int64 // no earlier than the last stamp in byStamp
	finger  slot  // the last entry that arrived out of order
}

// ownAges has the entries with their own max age, by deadline.
type ownAges struct {
	heap
	maxAges sparseColumn[time.Duration] // by slot; 0 for any other entry
}

// clear forgets every entry. It leaves due early.
func (x *expiry) clear() {
	x.stamps, x.byStamp, x.own, x.refiled, x.finger = column[int64]{}, list{}, nil, nil, none
	*x.stamps.ensure(none) = math.MinInt64 // ends a search backwards
}

// ownMaxAge returns the max age that s was stored with, or 0 if it has none.
func (x *expiry) ownMaxAge(s slot) time.Duration {
	if x.own == nil {
		return 0
	}
	return x.own.maxAges.get(s)
}

func (x *expiry) maxAgeOf(s slot) time.Duration { return cmp.Or(x.ownMaxAge(s), x.maxAge) }

// deadline returns the last time at which s is fresh.
func (x *expiry) deadline(s slot) int64 { return nanos.After(*x.stamps.at(s), x.maxAgeOf(s)) }

func (x *expiry) add(s slot, stamp int64, ownMaxAge time.Duration) {
	*x.stamps.at(s) = stamp
	switch last := x.byStamp.last(); {
	case ownMaxAge != 0:
		if x.own == nil {
			x.own = new(ownAges)
		}
		x.own.maxAges.set(s, ownMaxAge)
		x.push(&x.own.heap, s, nanos.After(stamp, ownMaxAge))
	case *x.stamps.at(last) > stamp:
		x.insertEarly(s, stamp)
	default:
		x.latest = stamp
		if x.byStamp.insert(s, none); last != none {
			return // due is no later than the deadline of last
		}
	}
	if deadline := x.deadline(s); deadline < x.due.Load() {
		x.due.Store(deadline)
	}
}

// insertEarly finds the place of an entry whose stamp is not the latest. After
// a clock is set back such entries come in a run, so each search starts where
// the last one ended.
func (x *expiry) insertEarly(s slot, stamp int64) {
	next := x.finger
	for next != none && *x.stamps.at(next) <= stamp {
		next = x.byStamp.after(next)
	}
	for *x.stamps.at(x.byStamp.before(next)) > stamp {
		next = x.byStamp.before(next)
	}
	x.byStamp.insert(s, next)
	x.finger = s
}

func (x *expiry) remove(s slot) {
	if h := x.heapOf(s); h != nil {
		if x.removeFrom(h, s); x.own != nil {
			x.own.maxAges.set(s, 0)
		}
		return
	}
	if s == x.finger {
		x.finger = x.byStamp.after(s)
	}
	x.byStamp.remove(s)
}

// update gives s, which is present, a new stamp and max age.
func (x *expiry) update(s slot, stamp int64, ownMaxAge time.Duration) {
	if x.own == nil && x.refiled == nil && ownMaxAge == 0 && s != x.finger && x.latest <= stamp {
		// This is the usual case. The deadline only moves later, so due still holds.
		*x.stamps.at(s), x.latest = stamp, stamp
		x.byStamp.moveToBack(s)
		return
	}
	x.remove(s)
	x.add(s, stamp, ownMaxAge)
}

func (x *expiry) move(from, to slot) {
	*x.stamps.at(to) = *x.stamps.at(from)
	if h := x.heapOf(from); h != nil {
		h.items.at(*x.indexOf(from)).slot, *x.byStamp.at(to) = to, *x.byStamp.at(from)
		if x.own != nil {
			x.own.maxAges.move(from, to)
			x.own.maxAges.set(from, 0)
		}
		return
	}
	x.byStamp.move(from, to)
	if x.finger == from {
		x.finger = to
	}
}

func (x *expiry) trim(last slot) {
	x.stamps.trim(last)
	x.byStamp.column.trim(last)
	if x.own != nil {
		x.own.maxAges.trim(last)
		x.own.items.trim(x.own.len)
	}
	if x.refiled != nil {
		x.refiled.items.trim(x.refiled.len)
	}
}

// next returns the entry with the earliest deadline, and that deadline.
func (x *expiry) next() (s slot, deadline int64) {
	if s, deadline = x.byStamp.first, nanos.Never; s != none {
		deadline = nanos.After(*x.stamps.at(s), x.maxAge)
	}
	if top := x.refiled.top(); top != nil && nanos.After(top.time, x.maxAge) < deadline {
		s, deadline = top.slot, nanos.After(top.time, x.maxAge)
	}
	if x.own != nil && x.own.len > 0 && x.own.top().time < deadline {
		return x.own.top().slot, x.own.top().time
	}
	return s, deadline
}

func (x *expiry) stalest(now int64) slot {
	if now <= x.due.Load() {
		return none
	}
	s, deadline := x.next()
	if now > deadline {
		return s
	}
	x.due.Store(deadline)
	return none
}

// relax lets reads skip the clock again once no entry can go stale. An entry that
// has left the expiry must no longer be found.
func (x *expiry) relax() {
	if x.maxAge == nanos.Never && x.due.Load() != nanos.Never && (x.own == nil || x.own.len == 0) {
		x.due.Store(nanos.Never)
	}
}

func (x *expiry) resetDue() {
	_, deadline := x.next()
	x.due.Store(deadline)
}
