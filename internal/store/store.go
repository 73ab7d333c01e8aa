// Package store holds the entries of an LRUMap: it finds them by key, keeps
// them in order of eviction and of expiry, and adds up their sizes.
//
// It has no lock, no clock and no hooks, and enforces no limit. A
// time is a number of nanoseconds from any fixed point. Calls must not overlap,
// except where a method says otherwise.
package store

import (
	"iter"
	"math"
	"sync/atomic"
	"time"
)

// maxSpares bounds the removed entries that are kept for reuse. One would do
// if all sizes were equal.
const maxSpares = 16

// A Store is a set of entries. Call SetMaxAge before any other method.
type Store[K comparable, V any] struct {
	table  table[K, V]
	expiry expiry[K, V]
	order  order[K, V]
	scan   *scanPolicy // nil under LRU
	len    int
	size   int64

	MaxSize int64 // the limit, which the policy shares out between its queues

	spares []*Entry[K, V]
	pins   atomic.Int32
}

// ResistScans changes the policy of an empty Store from LRU. It pins the Store
// for good, so that Find can overlap any call.
func (s *Store[K, V]) ResistScans() {
	s.scan = &scanPolicy{share: firstShare}
	s.Pin()
}

// Len returns the number of entries.
func (s *Store[K, V]) Len() int { return s.len }

// Size returns the sum of the entries' sizes.
func (s *Store[K, V]) Size() int64 { return s.size }

// Find returns the entry for key, or nil. While the Store is pinned it may
// overlap any call. It then returns an entry that was present at some time
// during the call, but may miss one that the table is moving.
func (s *Store[K, V]) Find(key K, hash uint64) *Entry[K, V] { return s.table.find(key, uint32(hash)) }

// Has reports whether e, obtained under a Pin that still holds, has been
// neither removed nor replaced.
func (s *Store[K, V]) Has(e *Entry[K, V]) bool { return s.table.find(e.Key, e.hash) == e }

// Oldest returns the first entry in the order, or nil.
func (s *Store[K, V]) Oldest() *Entry[K, V] { return s.order.first() }

// Newest returns the last entry in the order, or nil.
func (s *Store[K, V]) Newest() *Entry[K, V] { return s.order.last() }

// Victim returns the entry to evict, which the caller must then remove. Size
// must be more than 0.
func (s *Store[K, V]) Victim() *Entry[K, V] {
	if s.scan != nil {
		return s.scanVictim()
	}
	return s.order.main.first
}

// All yields the entries, oldest first. The loop must not change the Store.
func (s *Store[K, V]) All() iter.Seq[*Entry[K, V]] {
	return func(yield func(*Entry[K, V]) bool) {
		for e := s.order.first(); e != nil && yield(e); {
			e = s.order.after(e)
		}
	}
}

// Use tells the policy of a hit on e.
func (s *Store[K, V]) Use(e *Entry[K, V]) {
	if main := &s.order.main; s.scan != nil {
		e.Hit()
	} else if e != main.last {
		main.remove(byUse, e)
		main.push(byUse, e)
	}
}

// Renew is Use, and makes e the newest entry under either policy.
func (s *Store[K, V]) Renew(e *Entry[K, V]) {
	if s.scan != nil {
		s.requeue(e, s.renewed(e))
	} else {
		s.Use(e)
	}
}

// Restart makes the age of e count from now.
func (s *Store[K, V]) Restart(e *Entry[K, V], now int64) {
	s.expiry.unlink(e)
	e.Stamp = now
	s.expiry.add(e)
}

// MaxAge returns the age past which an entry is stale.
func (s *Store[K, V]) MaxAge() time.Duration { return s.expiry.maxAge }

// SetMaxAge sets the max age, of present entries too.
func (s *Store[K, V]) SetMaxAge(d time.Duration) {
	s.expiry.maxAge = d
	s.expiry.resetDue()
}

// MaxAgeOf returns the max age of e: its own, or else the Store's.
func (s *Store[K, V]) MaxAgeOf(e *Entry[K, V]) time.Duration { return s.expiry.maxAgeOf(e) }

// Deadline returns the last time at which e is fresh.
func (s *Store[K, V]) Deadline(e *Entry[K, V]) int64 { return s.expiry.deadline(e) }

// Due returns a time up to which every entry is fresh. It may overlap any call.
func (s *Store[K, V]) Due() int64 { return s.expiry.due.Load() }

// Stalest returns the entry that has been stale longest, or nil if all are fresh.
func (s *Store[K, V]) Stalest(now int64) *Entry[K, V] { return s.expiry.stalest(now) }

// Put stores it. If its key is present, old must be that entry, already passed
// to Detach.
func (s *Store[K, V]) Put(it *Item[K, V], old *Entry[K, V]) {
	e := s.newEntry(it, old)
	s.expiry.add(e)
	if old == nil {
		s.table.add(e, s.len)
		return
	}
	s.table.replace(old, e)
	s.discard(old)
}

// Remove removes e.
func (s *Store[K, V]) Remove(e *Entry[K, V]) {
	s.Detach(e)
	s.table.remove(e, s.len)
	s.discard(e)
	if s.scan != nil {
		s.scan.smallGhost.trim(s.longSpan())
		s.scan.mainGhost.trim(s.shortSpan())
	}
}

// Detach begins the replacement of e, which Put completes. Meanwhile e can be
// found, but takes no room and has no place in the order.
func (s *Store[K, V]) Detach(e *Entry[K, V]) {
	s.order.remove(e)
	s.len--
	s.size -= e.Size
}

// Reset replaces all entries with items, oldest first. Their keys must differ.
func (s *Store[K, V]) Reset(items []Item[K, V]) {
	s.order, s.len, s.size, s.spares = order[K, V]{}, 0, 0, nil
	if s.scan != nil {
		*s.scan = scanPolicy{share: firstShare}
	}
	b, entries := newBuckets[K, V](len(items)), make([]*Entry[K, V], len(items))
	for i := range items {
		entries[i] = s.newEntry(&items[i], nil)
		b.add(entries[i])
	}
	s.expiry.due.Store(math.MinInt64) // it must hold for old and new entries alike
	s.table.buckets.Store(&b)
	s.expiry.reset(entries)
}

// Pin stops entries from being reused until Unpin. Meanwhile an entry's key
// and value may be read at any time, and its address identifies one stored
// value. Pins nest.
func (s *Store[K, V]) Pin() { s.pins.Add(1) }

// Unpin undoes one Pin. It may overlap any call.
func (s *Store[K, V]) Unpin() { s.pins.Add(-1) }

// newEntry makes the entry that succeeds old, if any, and puts it in the order.
func (s *Store[K, V]) newEntry(it *Item[K, V], old *Entry[K, V]) (e *Entry[K, V]) {
	if n := len(s.spares) - 1; n >= 0 {
		e, s.spares[n], s.spares = s.spares[n], nil, s.spares[:n]
	} else {
		e = new(Entry[K, V])
	}
	e.fill(it)
	if s.scan != nil && old != nil {
		e.mark.Store(s.renewed(old))
	} else if s.scan != nil {
		e.mark.Store(s.admit(it))
	}
	s.order.push(e)
	s.len++
	s.size += e.Size
	return e
}

// discard finishes with an entry that has left the order and the table.
func (s *Store[K, V]) discard(e *Entry[K, V]) {
	s.expiry.remove(e)
	if s.pins.Load() == 0 && len(s.spares) < maxSpares {
		*e = Entry[K, V]{extra: e.extra}
		s.spares = append(s.spares, e)
	}
}
