// Package store holds the entries of an LRUMap: it finds them by key, keeps
// them in order of use and of expiry, and adds up their sizes.
//
// It has no lock, no clock and no hooks, and decides nothing about limits. A
// time is a number of nanoseconds from any fixed point. Calls must not overlap,
// except where a method says otherwise.
package store

import (
	"iter"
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
	order  list[K, V]
	len    int
	size   int64

	spares []*Entry[K, V]
	pins   atomic.Int32
}

// Len returns the number of entries.
func (s *Store[K, V]) Len() int { return s.len }

// Size returns the sum of the entries' sizes.
func (s *Store[K, V]) Size() int64 { return s.size }

// Find returns the entry for key, or nil.
func (s *Store[K, V]) Find(key K, hash uint32) *Entry[K, V] { return s.table.find(key, hash) }

// Has reports whether e, obtained under a Pin that still holds, has been
// neither removed nor replaced.
func (s *Store[K, V]) Has(e *Entry[K, V]) bool { return s.table.find(e.Key, e.hash) == e }

// Oldest returns the first entry in the order, or nil.
func (s *Store[K, V]) Oldest() *Entry[K, V] { return s.order.first }

// Newest returns the last entry in the order, or nil.
func (s *Store[K, V]) Newest() *Entry[K, V] { return s.order.last }

// All yields the entries, oldest first. The loop must not change the Store.
func (s *Store[K, V]) All() iter.Seq[*Entry[K, V]] {
	return func(yield func(*Entry[K, V]) bool) {
		for e := s.order.first; e != nil && yield(e); {
			e = e.links[byUse].next
		}
	}
}

// Use makes e the newest entry.
func (s *Store[K, V]) Use(e *Entry[K, V]) {
	if e != s.order.last {
		s.order.remove(byUse, e)
		s.order.push(byUse, e)
	}
}

// Restart makes the age of e count from now.
func (s *Store[K, V]) Restart(e *Entry[K, V], now int64) {
	s.expiry.remove(e)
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

// Put stores it as the newest entry. If its key is present, old must be that
// entry, already passed to Detach.
func (s *Store[K, V]) Put(it *Item[K, V], old *Entry[K, V]) {
	e := s.newEntry(it)
	s.order.push(byUse, e)
	s.expiry.add(e)
	s.len++
	s.size += e.Size
	if old == nil {
		s.table.add(e, s.len)
		return
	}
	s.table.replace(old, e)
	s.recycle(old)
}

// Remove removes e.
func (s *Store[K, V]) Remove(e *Entry[K, V]) {
	s.table.remove(e, s.len-1)
	s.Detach(e)
	s.recycle(e)
}

// Detach begins the replacement of e, which Put completes. Meanwhile e can be
// found, but takes no room and has no place in the order.
func (s *Store[K, V]) Detach(e *Entry[K, V]) {
	s.order.remove(byUse, e)
	s.expiry.remove(e)
	s.len--
	s.size -= e.Size
}

// Reset replaces all entries with items, oldest first. Their keys must differ.
func (s *Store[K, V]) Reset(items []Item[K, V]) {
	s.order, s.len, s.size, s.spares = list[K, V]{}, len(items), 0, nil
	b, entries := newBuckets[K, V](len(items)), make([]*Entry[K, V], len(items))
	for i := range items {
		e := s.newEntry(&items[i])
		entries[i] = e
		s.order.push(byUse, e)
		s.size += e.Size
		b.add(e)
	}
	s.table.buckets.Store(&b)
	s.expiry.reset(entries)
}

// Pin stops entries from being reused until Unpin. Meanwhile an entry's key
// and value may be read at any time, and its address identifies one stored
// value. Pins nest.
func (s *Store[K, V]) Pin() { s.pins.Add(1) }

// Unpin undoes one Pin. It may overlap any call.
func (s *Store[K, V]) Unpin() { s.pins.Add(-1) }

func (s *Store[K, V]) newEntry(it *Item[K, V]) *Entry[K, V] {
	var e *Entry[K, V]
	if n := len(s.spares) - 1; n >= 0 {
		e, s.spares[n], s.spares = s.spares[n], nil, s.spares[:n]
	} else {
		e = new(Entry[K, V])
	}
	e.fill(it)
	return e
}

func (s *Store[K, V]) recycle(e *Entry[K, V]) {
	if s.pins.Load() == 0 && len(s.spares) < maxSpares {
		*e = Entry[K, V]{extra: e.extra}
		s.spares = append(s.spares, e)
	}
}
