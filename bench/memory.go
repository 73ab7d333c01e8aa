package main

import (
	"runtime"
	"time"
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
		{"memory", "tiny/8B", config{limit: 3, only: "LRU|Scan"}, tiny(s.limit, false)},
		{"memory", "tiny/1KiB", config{limit: 3, only: "LRU|Scan"}, tiny(s.limit, true)},
	}
}

// tiny measures bytes of live heap per entry of n maps that hold three each.
func tiny(n int, large bool) func(int) turn {
	return func(int) turn {
		return func(create func() *cache) (_ float64, err error) {
			c, maps := create(), make([]any, n)
			before := liveHeap()
			for i := 0; i < n && err == nil; i++ {
				maps[i], err = c.tinyMap(large)
			}
			defer runtime.KeepAlive(maps)
			return (liveHeap() - before) / float64(3*n), err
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
