package redistier

import (
	"sync/atomic"

	"github.com/lrumap/lrumap"
)

// Stats are the figures of one process's cache. The counters only grow.
type Stats struct {
	// Local describes the copies in this process, with sizes in bytes. Its Loads
	// are the calls of GetOrLoad and GetOrLoadAll that went on to Redis or to the loader.
	Local lrumap.Stats

	// RedisHits and RedisMisses count the local misses that Redis did and did not
	// have a value for. Waiting for another process's loader ends in a hit.
	RedisHits, RedisMisses uint64

	// RedisErrors counts failed calls, lost subscriptions, and stored values and
	// messages that could not be read, whether or not a caller got the error.
	RedisErrors uint64

	Loads         uint64 // calls of loaders in this process; a batch is one
	Refreshes     uint64 // the Loads that were refreshes
	Invalidations uint64 // other processes' writes and refreshes that this one has heard of

	// Connected is true while the subscription is alive and Redis answers calls.
	Connected bool

	_ struct{} // fields may be added
}

type counters struct {
	localHits, localMisses atomic.Uint64 // the local map sees a miss twice
	redisHits, redisMisses atomic.Uint64
	loads, refreshes       atomic.Uint64
	invalidations          atomic.Uint64
}

// Stats returns the cache's figures. It makes no round trip.
func (c *Cache[V]) Stats() Stats {
	local := c.local.copies.Stats()
	local.Hits, local.Misses = c.count.localHits.Load(), c.count.localMisses.Load()
	return Stats{
		Local:         local,
		RedisHits:     c.count.redisHits.Load(),
		RedisMisses:   c.count.redisMisses.Load(),
		RedisErrors:   c.reporter.Failures.Load(),
		Loads:         c.count.loads.Load(),
		Refreshes:     c.count.refreshes.Load(),
		Invalidations: c.count.invalidations.Load(),
		Connected:     c.health.Subscribed() && !c.health.Bypassing() && !c.closed(),
	}
}
