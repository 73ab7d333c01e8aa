package store

import (
	"math"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// NoTime is before every time.
const NoTime = math.MinInt64

// Times says when an entry goes stale, and when it is to be refreshed.
type Times struct {
	Stamp           int64         // when its age was 0
	OwnMaxAge       time.Duration // 0 for the Store's
	RefreshAt       int64         // or nanos.Never
	OwnRefreshAfter time.Duration // from which RefreshAt was computed, or 0 if it has none of its own
}

// MaxAge returns the age past which an entry is stale, unless it has its own.
func (s *slots) MaxAge() time.Duration { return s.expiry.maxAge }

// SetMaxAge sets the max age, of present entries too.
func (s *slots) SetMaxAge(d time.Duration) {
	s.expiry.maxAge = d
	s.expiry.resetDue()
}

// Due returns a time up to which every entry is fresh. It may overlap any call.
func (s *slots) Due() int64 { return s.expiry.due.Load() }

// Stalest returns the entry that has been stale longest. It may return no entry, if it did
// as much work on one that proved to be fresh. It reports false if every entry is fresh.
func (s *Store[K, V]) Stalest(now int64) (e Entry[K, V], more bool) {
	at, more := s.stalest(now)
	return s.entry(at), more
}

// Stale reports whether e is stale. If so, no Read can restart its age.
func (s *Store[K, V]) Stale(e Entry[K, V], now int64) bool { return s.stale(e.slot, now) }

// Stamp returns when the age of e was 0.
func (s *Store[K, V]) Stamp(e Entry[K, V]) int64 { return s.stamp(e.slot) }

// TimesOf returns the times of e.
func (s *Store[K, V]) TimesOf(e Entry[K, V]) Times { return s.timesOf(e.slot) }

func (s *slots) timesOf(at slot) Times {
	t := Times{Stamp: s.stamp(at), OwnMaxAge: s.expiry.ownMaxAge(at), RefreshAt: s.refreshAt(at)}
	if s.refresh != nil {
		t.OwnRefreshAfter = s.refresh.after.get(at)
	}
	return t
}

// MaxAgeOf returns the max age of e: its own, or else the Store's.
func (s *Store[K, V]) MaxAgeOf(e Entry[K, V]) time.Duration { return s.expiry.maxAgeOf(e.slot) }

// RefreshAt returns the time after which e should be reloaded, or nanos.Never.
func (s *Store[K, V]) RefreshAt(e Entry[K, V]) int64 { return s.refreshAt(e.slot) }

// PostponeRefresh moves RefreshAt to t, if that is later.
func (s *Store[K, V]) PostponeRefresh(e Entry[K, V], t int64) {
	if t > s.refreshAt(e.slot) {
		s.setRefreshAt(e.slot, t)
	}
}

// refreshTimes has the columns of a Store whose entries are refreshed.
type refreshTimes struct {
	at    sparseColumn[int64] // XOR Never, so that Never takes no memory; a node holds its own
	after sparseColumn[time.Duration]
}

func (s *slots) refreshAt(at slot) int64 {
	switch {
	case s.refresh == nil:
		return nanos.Never
	case s.nodes != nil:
		return s.nodes.header(at).refresh.Load() ^ nanos.Never
	}
	return s.refresh.at.get(at) ^ nanos.Never
}

func (s *slots) setRefreshAt(at slot, t int64) {
	if s.nodes != nil {
		s.nodes.header(at).refresh.Store(t ^ nanos.Never)
	} else {
		s.refresh.at.set(at, t^nanos.Never)
	}
}
