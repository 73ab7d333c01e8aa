package store

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// An expiry knows which entry goes stale next. Entries that share its max age
// are in a ring sorted by stamp, at O(1) each. Only those with their own need a
// heap.
type expiry[K comparable, V any] struct {
	// due is no later than any entry's deadline. Removals leave it early, and
	// stalest corrects it when it has passed, so it is seldom written.
	due atomic.Int64
	_   [64]byte // keeps what follows, which every store writes, off its cache line

	maxAge time.Duration
	root   *Entry[K, V]
	finger *Entry[K, V] // the last entry that arrived out of order, or nil
	heap   deadlines[K, V]
}

func (x *expiry[K, V]) maxAgeOf(e *Entry[K, V]) time.Duration { return cmp.Or(e.OwnMaxAge(), x.maxAge) }

// deadline returns the last time at which e is fresh.
func (x *expiry[K, V]) deadline(e *Entry[K, V]) int64 {
	return nanos.After(e.Stamp, x.maxAgeOf(e))
}

func (x *expiry[K, V]) add(e *Entry[K, V]) {
	switch last := x.root.links[byAge].prev; {
	case e.OwnMaxAge() != 0:
		x.heap.add(e)
	case last.Stamp > e.Stamp:
		x.insertEarly(e)
	default:
		if e.linkBefore(byAge, x.root); last != x.root {
			return // due is no later than the deadline of last
		}
	}
	if deadline := x.deadline(e); deadline < x.due.Load() {
		x.due.Store(deadline)
	}
}

// insertEarly finds the place of an entry whose stamp is not the latest. After
// a clock is set back such entries come in a run, so each search starts where
// the last one ended.
func (x *expiry[K, V]) insertEarly(e *Entry[K, V]) {
	next := cmp.Or(x.finger, x.root)
	for next != x.root && next.Stamp <= e.Stamp {
		next = next.links[byAge].next
	}
	for next.links[byAge].prev.Stamp > e.Stamp {
		next = next.links[byAge].prev
	}
	e.linkBefore(byAge, next)
	x.finger = e
}

func (x *expiry[K, V]) remove(e *Entry[K, V]) {
	if e.OwnMaxAge() != 0 {
		x.heap.remove(e)
		return
	}
	if e == x.finger {
		x.finger = e.links[byAge].next
	}
	e.unlink(byAge)
}

func (x *expiry[K, V]) all(yield func(*Entry[K, V]) bool) {
	for e := x.root.links[byAge].next; e != x.root; e = e.links[byAge].next {
		if !yield(e) {
			return
		}
	}
	slices.Values(x.heap.entries)(yield)
}

// next returns the entry with the earliest deadline, and that deadline.
func (x *expiry[K, V]) next() (e *Entry[K, V], deadline int64) {
	if e, deadline = x.root.links[byAge].next.unless(x.root), nanos.Never; e != nil {
		deadline = x.deadline(e)
	}
	if x.heap.Len() > 0 {
		if top := x.heap.entries[0]; x.deadline(top) < deadline {
			return top, x.deadline(top)
		}
	}
	return e, deadline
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

// relax lets reads skip the clock again once no entry can go stale. Every entry
// that has left the expiry must have left the table.
func (x *expiry[K, V]) relax() {
	if x.maxAge == nanos.Never && len(x.heap.entries) == 0 && x.due.Load() != nanos.Never {
		x.due.Store(nanos.Never)
	}
}

func (x *expiry[K, V]) resetDue() {
	_, deadline := x.next()
	x.due.Store(deadline)
}

// reset replaces all entries. It sorts them, so that adding each is O(1).
func (x *expiry[K, V]) reset(entries []*Entry[K, V]) {
	x.root, x.finger, x.heap = newRoot[K, V](), nil, deadlines[K, V]{}
	slices.SortStableFunc(entries, func(a, b *Entry[K, V]) int { return cmp.Compare(a.Stamp, b.Stamp) })
	for _, e := range entries {
		x.add(e)
	}
	x.resetDue()
}
