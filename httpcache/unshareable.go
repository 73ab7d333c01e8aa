package httpcache

import (
	"encoding/binary"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap"
)

// A URL is unshareable if its latest response could not have answered a waiter.
// Requests for such a URL do not wait for each other.
const (
	unshareableAge  = time.Minute
	unshareablePart = 16 // these URLs take at most one byte of the budget in so many
)

func newUnshareable(maxBytes int64, clock clock.Clock) *lrumap.LRUMap[uint64, struct{}] {
	size := lrumap.EntryOverhead[uint64, struct{}]()
	return lrumap.Must(lrumap.New(
		lrumap.WithMaxSize(max(maxBytes/unshareablePart, 1)),
		lrumap.WithCalcSize(func(uint64, struct{}) int64 { return size }),
		lrumap.WithMaxAge(unshareableAge),
		lrumap.WithClock(clock),
	))
}

// shorten saves memory. If two URLs collide, some requests merely do not wait.
func shorten(url digest) uint64 { return binary.LittleEndian.Uint64(url[:]) }

func (s *store) isUnshareable(url digest) bool { return s.unshareable.Has(shorten(url)) }

func (s *store) setUnshareable(url digest, unshareable bool) {
	if unshareable {
		_ = s.unshareable.Set(shorten(url), struct{}{}) // a tiny budget has no room for one
	} else if s.lent > 0 {
		s.unshareable.Delete(shorten(url))
	}
	s.rebalance()
}

// rebalance gives the entries all of the budget that unshareable URLs do not use.
func (s *store) rebalance() {
	if size := s.unshareable.CurrentSize(); size != s.lent {
		s.lent = size
		_ = s.entries.SetMaxSize(s.maxBytes - size) // which is positive
	}
}
