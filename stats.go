package lrumap

import (
	"sync/atomic"
	"time"
)

// Stats holds a map's counters and gauges. The counters start when the map is
// made, and only grow.
type Stats struct {
	// Enabled reports whether the map has [WithStats]. Without it the counters
	// are 0, but the gauges (Len, Pending, Size, MaxSize and Abandoned) are
	// still correct.
	Enabled bool

	Hits, Misses uint64 // counted per key, in Get, GetEntry, SetIfNull and the GetOrLoad methods
	Coalesced    uint64 // misses that joined a pending load
	CachedErrors uint64 // misses that got an error that [WithCalcErrorAge] had cached

	// Loads counts the loader calls that have ended. LoadErrors counts those
	// that failed, timed out or were ended by Close. [ErrNotFound] does not
	// count as a failure.
	Loads, LoadErrors uint64

	Refreshes uint64 // the Loads that were refreshes, automatic or from Refresh

	// Evicted and Stale count the entries that left for those reasons. Refused
	// counts the times that the map refused to store a value, including a
	// loaded one.
	Evicted, Stale, Refused uint64

	Discarded uint64 // loaded values that the map did not store: see [LRUMap.OnDiscard]

	LoadTime time.Duration // the total time of the Loads, on the map's clock

	Len, Pending  int   // the number of entries, and of pending loader calls
	Size, MaxSize int64 // as CurrentSize and MaxSize return

	// Abandoned is the number of loaders that are still running after their timeout
	// or Close, because they ignore their context.
	Abandoned int

	_ struct{} // fields may be added
}

// HitRatio returns the share of lookups that hit, or 0 before the first.
func (s Stats) HitRatio() float64 {
	if s.Hits == 0 {
		return 0
	}
	return float64(s.Hits) / (float64(s.Hits) + float64(s.Misses))
}

// Stats returns the map's counters and gauges. It is O(1), and reaps nothing.
func (m *LRUMap[K, V]) Stats() Stats {
	m.lock()
	defer m.unlock()
	s := Stats{Len: m.store.Len(), Size: m.store.Size(), MaxSize: m.store.MaxSize}
	if ld := m.loads.Load(); ld != nil {
		s.Pending, s.Abandoned = ld.group.Running, ld.abandoned
	}
	m.stats.copyTo(&s)
	return s
}

type counter int

const (
	hits counter = iota
	misses
	coalesced
	cachedErrors
	loadsEnded
	loadErrors
	refreshes
	loadTime
	evicted
	reaped
	refused
	discards
	numCounters
)

// A nil *counters counts nothing.
type counters [numCounters]atomic.Uint64

func (c *counters) add(which counter, n int) {
	if c != nil {
		c[which].Add(uint64(n))
	}
}

func (c *counters) copyTo(s *Stats) {
	if c != nil {
		s.Enabled = true
		s.Hits, s.Misses, s.Coalesced = c[hits].Load(), c[misses].Load(), c[coalesced].Load()
		s.Loads, s.LoadErrors, s.LoadTime = c[loadsEnded].Load(), c[loadErrors].Load(), time.Duration(c[loadTime].Load())
		s.Refreshes, s.CachedErrors, s.Discarded = c[refreshes].Load(), c[cachedErrors].Load(), c[discards].Load()
		s.Evicted, s.Stale, s.Refused = c[evicted].Load(), c[reaped].Load(), c[refused].Load()
	}
}

func (c *counters) read(why intent, hit bool) {
	switch {
	case c == nil || why == peeking:
	case hit:
		c[hits].Add(1)
	case why == getting:
		c[misses].Add(1)
	}
}

func (c *counters) removed(why Reason) {
	switch why {
	case ReasonEvicted:
		c.add(evicted, 1)
	case ReasonStale:
		c.add(reaped, 1)
	}
}

func (c *counters) loaded(took time.Duration, refresh bool, err error) {
	if c == nil {
		return
	}
	c.add(loadsEnded, 1)
	if refresh {
		c.add(refreshes, 1)
	}
	if err != nil {
		c.add(loadErrors, 1)
	}
	c[loadTime].Store(min(c[loadTime].Load()+uint64(took), uint64(Forever))) // under the map's lock
}
