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

// A Store is a set of entries. Call Init before any other method.
type Store[K comparable, V any] struct {
	table  table[K, V]
	scan   *scanPolicy[K, V] // nil under LRU
	expiry expiry[K, V]
	root   *Entry[K, V] // of the order
	len    int
	size   int64
	pins   atomic.Int32

	MaxSize int64 // the limit, which the policy shares out between its queues
}

// Init makes an empty Store that evicts by LRU, or else resists scans. The latter
// is pinned for good, so that Glance can overlap any call.
func (s *Store[K, V]) Init(maxSize int64, maxAge time.Duration, resistScans bool) {
	s.MaxSize, s.expiry.maxAge = maxSize, maxAge
	if resistScans {
		s.scan = new(scanPolicy[K, V])
		s.Pin()
	}
	s.Reset(nil)
}

// Len returns the number of entries.
func (s *Store[K, V]) Len() int { return s.len }

// Size returns the sum of the entries' sizes.
func (s *Store[K, V]) Size() int64 { return s.size }

// Find returns the entry for key, or nil.
func (s *Store[K, V]) Find(key K, hash uint64) *Entry[K, V] { return s.Get(key, hash, false) }

// Get is Find and, if use is true, Renew, in one call: it is a hit under LRU.
func (s *Store[K, V]) Get(key K, hash uint64, use bool) *Entry[K, V] {
	e := s.table.buckets.Load().find(key, uint32(hash))
	if e != nil && use {
		e.unlink(byUse)
		e.linkBefore(byUse, s.root)
	}
	return e
}

// Glance is a Find that may overlap any call, if the Store resists scans. When it
// is sure, its answer was true at some time during the call.
func (s *Store[K, V]) Glance(key K, hash uint64) (e *Entry[K, V], sure bool) {
	b := s.table.buckets.Load()
	e = b.find(key, uint32(hash))
	return e, e != nil || b != nil && b == s.table.buckets.Load() // a resize hides entries
}

// Has reports whether e, obtained under a Pin that still holds, has been
// neither removed nor replaced.
func (s *Store[K, V]) Has(e *Entry[K, V]) bool { return s.Find(e.Key, uint64(e.hash)) == e }

// Oldest returns the first entry in the order, or nil.
func (s *Store[K, V]) Oldest() *Entry[K, V] { return s.after(s.root) }

// Newest returns the last entry in the order, or nil.
func (s *Store[K, V]) Newest() *Entry[K, V] {
	e := s.root.links[byUse].prev
	if s.scan != nil && e == s.scan.border {
		e = e.links[byUse].prev
	}
	return e.unless(s.root)
}

// All yields the entries, oldest first. The loop must not change the Store.
func (s *Store[K, V]) All() iter.Seq[*Entry[K, V]] {
	return func(yield func(*Entry[K, V]) bool) {
		for e := s.Oldest(); e != nil && yield(e); {
			e = s.after(e)
		}
	}
}

func (s *Store[K, V]) after(e *Entry[K, V]) *Entry[K, V] {
	if e = e.links[byUse].next; s.scan != nil && e == s.scan.border {
		e = e.links[byUse].next
	}
	return e.unless(s.root)
}

// Victim returns the entry to evict, which the caller must then detach. Size
// must be more than 0.
func (s *Store[K, V]) Victim() *Entry[K, V] {
	if s.scan != nil {
		return s.scanVictim()
	}
	return s.root.links[byUse].next
}

// Use tells the policy of a hit on e.
func (s *Store[K, V]) Use(e *Entry[K, V]) {
	if s.scan != nil {
		e.Hit()
	} else {
		s.Renew(e)
	}
}

// Renew counts a use of e, and makes it the newest entry under either policy.
func (s *Store[K, V]) Renew(e *Entry[K, V]) {
	if s.scan != nil {
		s.requeue(e, s.renewed(e))
		return
	}
	e.unlink(byUse)
	e.linkBefore(byUse, s.root)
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

// Detach begins the removal of e, which Put or Drop completes. Meanwhile e can
// be found, but takes no room and has no place in the order.
func (s *Store[K, V]) Detach(e *Entry[K, V]) {
	if s.scan != nil {
		s.scan.count(e, -1)
	}
	e.unlink(byUse)
	s.len--
	s.size -= e.Size
}

// Drop completes the removal of e.
func (s *Store[K, V]) Drop(e *Entry[K, V]) {
	s.table.remove(e, s.len)
	s.expiry.remove(e)
	s.expiry.relax()
	if s.scan != nil {
		s.trimGhosts()
	}
}

// Put stores it in the place of old, a detached entry that it reuses if it can.
// If the key is present, old must be that key's entry. Otherwise it may be nil.
func (s *Store[K, V]) Put(it *Item[K, V], old *Entry[K, V]) {
	sameKey := old != nil && old.hash == uint32(it.Hash) && old.Key == it.Key
	if old != nil && s.pins.Load() == 0 {
		if !sameKey {
			s.table.move(old, uint32(it.Hash))
		}
		s.expiry.remove(old)
		s.fill(old, it, nil)
		s.expiry.add(old)
		return
	}
	if old != nil && !sameKey {
		s.Drop(old)
		old = nil
	}
	// A Glance may overlap, so the entry is whole, and counted in due, before it is
	// in the table. One that it replaces stays until then.
	e := it.Allocate()
	s.fill(e, it, old)
	s.expiry.add(e)
	if old == nil {
		s.table.add(e, s.len)
	} else {
		s.table.replace(old, e)
		s.expiry.remove(old)
	}
}

// Reset replaces all entries with items, oldest first. Their keys must differ.
func (s *Store[K, V]) Reset(items []Item[K, V]) {
	s.root, s.len, s.size = newRoot[K, V](), 0, 0
	if s.scan != nil {
		s.resetPolicy()
	}
	b, entries := newBuckets[K, V](len(items)), make([]*Entry[K, V], len(items))
	for i := range items {
		entries[i] = items[i].Allocate()
		s.fill(entries[i], &items[i], nil)
		b.add(entries[i])
	}
	s.expiry.due.Store(math.MinInt64) // it must hold for old and new entries alike
	s.table.buckets.Store(&b)
	s.expiry.reset(entries)
}

// fill makes e hold it, and gives it a place in the order.
func (s *Store[K, V]) fill(e *Entry[K, V], it *Item[K, V], replaced *Entry[K, V]) {
	e.hash, e.Key, e.Value, e.Size, e.Stamp = uint32(it.Hash), it.Key, it.Value, it.Size, it.Stamp
	if it.OwnAge || it.RefreshAt != Never || e.extra != nil {
		e.setExtra(it)
	}
	switch {
	case s.scan == nil:
		e.linkBefore(byUse, s.root)
	case replaced != nil:
		s.enqueue(e, s.renewed(replaced))
	default:
		s.enqueue(e, s.admit(it))
	}
	s.len++
	s.size += it.Size
}

// Pin stops entries from being reused until Unpin. Meanwhile an entry's key
// and value may be read at any time, and its address identifies one stored
// value. Pins nest.
func (s *Store[K, V]) Pin() { s.pins.Add(1) }

// Unpin undoes one Pin. It may overlap any call.
func (s *Store[K, V]) Unpin() { s.pins.Add(-1) }
