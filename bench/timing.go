package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"runtime/pprof"
	"sync"
	"sync/atomic"
	"time"
)

// batch is how many calls a goroutine makes between two looks at the time.
const batch = 1024

var ages = []struct {
	suffix string
	maxAge time.Duration
}{{"", 0}, {"/age", time.Hour}}

// timeRows are the workloads with and without a max age, on 1 goroutine and on 8.
func timeRows(s scale) (rows []row) {
	for _, on := range []struct {
		table, suffix string
		goroutines    int
	}{{"time", "", 1}, {"parallel", "/x8", 8}} {
		for _, w := range []struct {
			name   string
			recipe recipe
		}{{"hit", hit}, {"insert", insert}, {"aside", aside}, {"mixed", mixed}, {"load", loadHit}} {
			for _, age := range ages {
				cfg := config{limit: int64(s.limit), maxAge: age.maxAge, loads: w.name == "load"}
				rows = append(rows, row{on.table, w.name + age.suffix + on.suffix, cfg, timed(w.recipe, s, on.goroutines)})
			}
		}
		// The other peers cannot restart an age, or cannot tell 20 ms from a second.
		slides := config{limit: int64(s.limit), maxAge: time.Hour, sliding: true, only: "LRU|Scan|otter$"}
		expires := config{limit: int64(s.limit), maxAge: shortAge, only: "LRU|Scan|freelru|otter$"}
		misses := config{limit: int64(s.limit), maxAge: time.Hour, loads: true, misses: true, only: "LRU|Scan|otter$|theine"}
		inline, formats := misses, misses
		inline.inline, formats.formats = true, true
		rows = append(rows,
			row{on.table, "sliding" + on.suffix, slides, timed(hit, s, on.goroutines)},
			row{on.table, "expiring" + on.suffix, expires, timed(expiring, s, on.goroutines)},
			row{"loads", "miss" + on.suffix, misses, timed(miss, s, on.goroutines)},
			row{"loads", "miss/format" + on.suffix, formats, timed(miss, s, on.goroutines)},
			row{"loads", "miss/inline" + on.suffix, inline, timed(miss, s, on.goroutines)},
			row{"loads", "through" + on.suffix, misses, timed(through, s, on.goroutines)},
			row{"loads", "through/inline" + on.suffix, inline, timed(through, s, on.goroutines)})
	}
	return rows
}

// growthRows are hit and insert, with a max age, at three limits.
func growthRows(s scale) (rows []row) {
	add := func(name string, r recipe) {
		for _, times := range []int{1, 10, 100} {
			large := scale{limit: times * s.limit, calls: s.calls, turn: s.turn}
			cfg := config{limit: int64(large.limit), maxAge: time.Hour, large: true}
			rows = append(rows, row{"growth", growthName(name, large.limit), cfg, timed(r, large, 1)})
		}
	}
	add("hit", hit)
	add("insert", insert)
	return rows
}

func growthName(workload string, limit int) string {
	return fmt.Sprintf("growth/%s/%d", workload, limit)
}

// timed measures nanoseconds of wall time per call, over all goroutines.
func timed(r recipe, s scale, goroutines int) func(int) turn {
	return func(round int) turn {
		w := r(rand.New(rand.NewPCG(uint64(round), 0)), s.limit, s.calls)
		return func(create func() *cache) (float64, error) {
			c := create()
			defer c.close()
			if w.fill != nil {
				w.fill(c)
			}
			runtime.GC() // of the previous cache
			w.run(c, 0, w.warm)
			c.finish()

			var n, missed int
			var elapsed time.Duration
			pprof.Do(context.Background(), pprof.Labels("part", "timed"), func(context.Context) {
				n, missed, elapsed = race(c, w, goroutines, s.turn)
			})
			return float64(elapsed) / float64(n), w.check(c, n, missed)
		}
	}
}

// race shares the timed calls among goroutines, until they or the time run out.
// Work that the cache has put off is part of the time.
func race(c *cache, w workload, goroutines int, d time.Duration) (n, missed int, elapsed time.Duration) {
	var taken, misses atomic.Int64
	var group sync.WaitGroup
	start := time.Now()
	for range goroutines {
		group.Go(func() {
			own := 0
			for more := true; more; more = time.Since(start) < d {
				from := w.warm + int(taken.Add(batch)) - batch
				if from >= w.end {
					break
				}
				own += w.run(c, from, min(from+batch, w.end))
			}
			misses.Add(int64(own))
		})
	}
	group.Wait()
	c.finish()
	return min(int(taken.Load()), w.end-w.warm), int(misses.Load()), time.Since(start)
}
