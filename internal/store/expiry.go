package store

import (
	"math"
	"sync/atomic"
	"time"
)

// Never is the time that does not come, and the max age that does not end.
const Never = math.MaxInt64

// After returns the time d after t, or Never if that is out of range.
func After(t int64, d time.Duration) int64 {
	if sum := t + int64(d); d != Never && sum >= t {
		return sum
	}
	return Never
}

// Between returns the time from start to end. It is never negative, and does
// not overflow.
func Between(start, end int64) time.Duration {
	if end <= start {
		return 0
	}
	return time.Duration(min(uint64(end-start), Never))
}

// An expiry knows which entry goes stale next. With one max age, that is the
// first in a list sorted by stamp.
type expiry[K comparable, V any] struct {
	// due is no later than any entry's deadline. Removals leave it early, and
	// stalest corrects it when it has passed, so it is seldom written.
	due atomic.Int64

	maxAge time.Duration
	list   list[K, V]
	finger *Entry[K, V] // the last entry that arrived out of order, or nil
}

// deadline returns the last time at which e is fresh.
func (x *expiry[K, V]) deadline(e *Entry[K, V]) int64 {
	return After(e.Stamp, x.maxAge)
}

func (x *expiry[K, V]) add(e *Entry[K, V]) {
	if last := x.list.last; last == nil || last.Stamp <= e.Stamp {
		x.list.push(byAge, e)
	} else {
		x.insertEarly(e)
	}
	if deadline := x.deadline(e); deadline < x.due.Load() {
		x.due.Store(deadline)
	}
}

// insertEarly finds the place of an entry whose stamp is not the latest. After
// a clock is set back such entries come in a run, so each search starts where
// the last one ended.
func (x *expiry[K, V]) insertEarly(e *Entry[K, V]) {
	next := x.finger
	if next == nil {
		next = x.list.last
	}
	for next.Stamp <= e.Stamp {
		next = next.links[byAge].next
	}
	prev := next.links[byAge].prev
	for prev != nil && prev.Stamp > e.Stamp {
		prev = prev.links[byAge].prev
	}
	x.list.insert(byAge, e, prev)
	x.finger = e
}

func (x *expiry[K, V]) remove(e *Entry[K, V]) {
	if e == x.finger {
		x.finger = e.links[byAge].next
	}
	x.list.remove(byAge, e)
}

// next returns the entry with the earliest deadline, and that deadline.
func (x *expiry[K, V]) next() (*Entry[K, V], int64) {
	if e := x.list.first; e != nil {
		return e, x.deadline(e)
	}
	return nil, Never
}

func (x *expiry[K, V]) stalest(now int64) *Entry[K, V] {
	if now <= x.due.Load() {
		return nil
	}
	e, deadline := x.next()
	if now > deadline {
		return e
	}
	x.due.Store(deadline)
	return nil
}

func (x *expiry[K, V]) resetDue() {
	_, deadline := x.next()
	x.due.Store(deadline)
}
