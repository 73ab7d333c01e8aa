package store

import (
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// Times says when an entry goes stale, and when it is to be refreshed.
type Times struct {
	Stamp     int64         // when its age was 0
	OwnMaxAge time.Duration // 0 for the Store's
	RefreshAt int64         // or nanos.Never
}

// MaxAge returns the age past which an entry is stale, unless it has its own.
func (s *Store[K, V]) MaxAge() time.Duration { return s.expiry.maxAge }

// SetMaxAge sets the max age, of present entries too.
func (s *Store[K, V]) SetMaxAge(d time.Duration) {
	s.expiry.maxAge = d
	s.expiry.resetDue()
}

// Due returns a time up to which every entry is fresh. It may overlap any call.
func (s *Store[K, V]) Due() int64 { return s.expiry.due.Load() }

// Stalest returns the entry that has been stale longest, if any is stale.
func (s *Store[K, V]) Stalest(now int64) Entry[K, V] { return s.entry(s.expiry.stalest(now)) }

// Stamp returns when the age of e was 0.
func (s *Store[K, V]) Stamp(e Entry[K, V]) int64 { return *s.expiry.stamps.at(e.slot) }

// MaxAgeOf returns the max age of e: its own, or else the Store's.
func (s *Store[K, V]) MaxAgeOf(e Entry[K, V]) time.Duration { return s.expiry.maxAgeOf(e.slot) }

// Deadline returns the last time at which e is fresh.
func (s *Store[K, V]) Deadline(e Entry[K, V]) int64 { return s.expiry.deadline(e.slot) }

// Restart makes the age of e count from now.
func (s *Store[K, V]) Restart(e Entry[K, V], now int64) {
	s.expiry.update(e.slot, now, s.expiry.ownMaxAge(e.slot))
}

// RefreshAt returns the time after which e should be reloaded, or nanos.Never.
func (s *Store[K, V]) RefreshAt(e Entry[K, V]) int64 { return s.refreshAt(e.slot) }

// PostponeRefresh moves RefreshAt to t, if that is later.
func (s *Store[K, V]) PostponeRefresh(e Entry[K, V], t int64) {
	if t > s.refreshAt(e.slot) {
		s.policy.setRefreshAt(e.slot, t)
	}
}

func (s *Store[K, V]) refreshAt(at slot) int64 {
	if !s.refreshes {
		return nanos.Never
	}
	return s.policy.refreshAt(at)
}
