// Package store holds the entries of an LRUMap: it finds them by key, keeps
// them in order of eviction and of expiry, and adds up their sizes.
//
// It has no lock, no clock and no hooks, and enforces no limit. A time is a number
// of nanoseconds from any fixed point. Calls must not overlap, except where a
// method says otherwise.
package store

import (
	"iter"
	"sync/atomic"
	"time"
)

// A Store is a set of entries. Call Init before any other method.
type Store[K comparable, V any] struct {
	table  atomic.Pointer[table[K, V]] // nil while it is being rebuilt
	scan   *scanPolicy[K, V]           // nil under LRU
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

// Pin stops entries from being reused until Unpin. Meanwhile an entry's key
// and value may be read at any time, and its address identifies one stored
// value. Pins nest.
func (s *Store[K, V]) Pin() { s.pins.Add(1) }

// Unpin undoes one Pin. It may overlap any call.
func (s *Store[K, V]) Unpin() { s.pins.Add(-1) }
