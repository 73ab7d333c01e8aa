package main

import (
	"runtime"
	"time"

	"github.com/lrumap/lrumap"
)

// memoryRows measure a cache that has just filled up, and one that has then
// evicted as many entries again, so that records of evicted keys count too.
func memoryRows(s scale) []row {
	limit := 100 * s.limit
	plain := config{limit: int64(limit), large: true, unused: true}
	aged := config{limit: int64(limit), large: true, unused: true, maxAge: time.Hour}
	return []row{
		{"memory", "memory", plain, memory(limit, limit)},
		{"memory", "memory/age", aged, memory(limit, limit)},
		{"memory", "memory/age/churned", aged, memory(limit, 2*limit)},
		{"memory", "tiny/8B", config{limit: 3, only: "LRU|Scan"}, tiny[int64](s.limit)},
		{"memory", "tiny/1KiB", config{limit: 3, only: "LRU|Scan"}, tiny[[1024]byte](s.limit)},
	}
}

// tiny measures bytes of live heap per entry of n maps that hold three each. The
// contender's map has the wrong type of value, and only tells the policy.
func tiny[V any](n int) func(int) turn {
	return func(int) turn {
		k := makeKeys(3)
		return func(create func() *cache) (float64, error) {
			policy, maps := create().policy, make([]*lrumap.LRUMap[string, V], n)
			before := liveHeap()
			for i := range maps {
				maps[i] = must(lrumap.New[string, V](lrumap.WithPolicy(policy), lrumap.WithMaxAge(time.Hour)))
				for key := range 3 {
					if err := maps[i].Set(k.at(key), *new(V)); err != nil {
						return 0, err
					}
				}
			}
			defer runtime.KeepAlive(maps)
			return (liveHeap() - before) / float64(3*n), nil
		}
	}
}

// memory measures bytes of live heap per entry of the limit, after n stores. The
// keys' bytes exist beforehand, and so do not count.
func memory(limit, n int) func(int) turn {
	return func(int) turn {
		k := makeKeys(n)
		return func(create func() *cache) (float64, error) {
			before := liveHeap()
			c := create()
			defer c.close()
			k.store(c, 0, n)
			return (liveHeap() - before) / float64(limit), checkFull(c, k, n, limit)
		}
	}
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // a sync.Pool takes two
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
