package httpcache

import (
	"sync/atomic"

	"github.com/lrumap/lrumap"
)

// Stats are a transport's figures. The counters only grow, from when it was made.
type Stats struct {
	// Hits counts the requests that were answered from the cache at once, and
	// Misses the others that were looked up in it. One that the cache may not
	// answer, such as a POST, is neither.
	Hits, Misses uint64

	Revalidated uint64 // stored responses that the origin confirmed, by a 304 or to a HEAD
	StaleServed uint64 // answers that were stale, whether hits or after an error
	Coalesced   uint64 // misses that joined another's request, even if they then sent their own

	// DiskHits counts the responses that were read from the folder of [WithDir],
	// whether they were then served at once or validated. DiskErrors counts the
	// reads and changes of that folder that failed. Those include damaged files, reads
	// that took too long for their request, and writes that were dropped.
	DiskHits, DiskErrors uint64

	// Store describes the map that holds the responses in memory: Len is their
	// number and Size their bytes. Its lookups are not one for each request.
	Store lrumap.Stats

	_ struct{} // fields may be added
}

type counters struct {
	hits, misses, revalidated, staleServed, coalesced atomic.Uint64
	diskHits, diskErrors                              atomic.Uint64
}

// Stats returns the transport's figures. It is O(1).
func (t *Transport) Stats() Stats {
	if t.isZero() {
		return Stats{}
	}
	store := t.state.store.entries.Stats()
	store.MaxSize = t.maxBytes // with the part that is lent to unshareable URLs
	return Stats{
		Hits:        t.count.hits.Load(),
		Misses:      t.count.misses.Load(),
		Revalidated: t.count.revalidated.Load(),
		StaleServed: t.count.staleServed.Load(),
		Coalesced:   t.count.coalesced.Load(),
		DiskHits:    t.count.diskHits.Load(),
		DiskErrors:  t.count.diskErrors.Load(),
		Store:       store,
	}
}
