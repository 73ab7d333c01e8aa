package main

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"
)

// A workload is a numbered sequence of calls, the same for every cache.
type workload struct {
	warm, end int // calls before warm are not timed

	// run makes the calls numbered from up to to, and returns how many lookups
	// did not give their key's value.
	run func(c *cache, from, to int) (missed int)

	// fill, if not nil, comes before the first call.
	fill func(c *cache)

	// check tells whether the timed calls, of which there were n, did their job.
	check func(c *cache, n, missed int) error
}

// A recipe makes a workload of the given number of timed calls.
type recipe func(random *rand.Rand, limit, calls int) workload

// lookups returns count keys twice, and n draws from them. A cache is asked with
// a copy of the key that it stored, as it is in a server: two strings at one
// address would compare equal unread.
func lookups(random *rand.Rand, n, count int) (stored, asked keys, draws []uint32) {
	stored = makeKeys(count)
	return stored, keys(strings.Clone(string(stored))), zipf(random, n, count)
}

// resident is a workload over half as many keys as fit, all stored beforehand.
func resident(random *rand.Rand, limit, calls int) (w workload, stored, asked keys, draws []uint32) {
	warm := min(limit, 100_000)
	stored, asked, draws = lookups(random, warm+calls, limit/2)
	return workload{
		warm: warm,
		end:  len(draws),
		fill: func(c *cache) { stored.store(c, 0, limit/2) },
		check: func(_ *cache, n, missed int) error {
			if missed > 0 {
				return fmt.Errorf("%d of %d calls missed a resident key", missed, n)
			}
			return nil
		},
	}, stored, asked, draws
}

// hit gets resident keys.
func hit(random *rand.Rand, limit, calls int) workload {
	w, _, asked, draws := resident(random, limit, calls)
	w.run = func(c *cache, from, to int) int { return read(c.get, asked, draws[from:to]) }
	return w
}

// loadHit is hit through the call that would load a missing key.
func loadHit(random *rand.Rand, limit, calls int) workload {
	w, _, asked, draws := resident(random, limit, calls)
	w.run = func(c *cache, from, to int) int { return read(c.load, asked, draws[from:to]) }
	return w
}

func read(get func(string) (int64, bool), asked keys, draws []uint32) (missed int) {
	for _, i := range draws {
		if v, ok := get(asked.at(int(i))); !ok || v != int64(i) {
			missed++
		}
	}
	return missed
}

// mixed is hit with a Set for every fourth call.
func mixed(random *rand.Rand, limit, calls int) workload {
	w, stored, asked, draws := resident(random, limit, calls)
	w.run = func(c *cache, from, to int) (missed int) {
		for call, i := range draws[from:to] {
			if call%4 == 3 {
				c.set(stored.at(int(i)), int64(i))
			} else if v, ok := c.get(asked.at(int(i))); !ok || v != int64(i) {
				missed++
			}
		}
		return missed
	}
	return w
}

// aside gets from ten times as many keys as fit, and sets those that it misses.
// A Get and its Set count as one call.
func aside(random *rand.Rand, limit, calls int) workload {
	stored, asked, draws := lookups(random, 10*limit+calls, 10*limit)
	return workload{
		warm: 10 * limit,
		end:  len(draws),
		run:  getOrSet(stored, asked, draws),
		check: func(c *cache, n, missed int) error {
			if missed == 0 || missed > n*2/3 {
				return fmt.Errorf("%d of %d calls missed; want some, and at most two thirds", missed, n)
			}
			return checkFull(c, asked, 10*limit, limit)
		},
	}
}

func getOrSet(stored, asked keys, draws []uint32) func(*cache, int, int) int {
	return func(c *cache, from, to int) (missed int) {
		for _, i := range draws[from:to] {
			if v, ok := c.get(asked.at(int(i))); !ok || v != int64(i) {
				missed++
				c.set(stored.at(int(i)), int64(i))
			}
		}
		return missed
	}
}

// insert sets new keys in a full cache. No key comes twice, for a policy that
// counts uses would keep some keys of a cycle, and then not evict.
func insert(_ *rand.Rand, limit, calls int) workload {
	warm := 2 * limit
	stored := makeKeys(warm + calls)
	return workload{
		warm: warm,
		end:  warm + calls,
		run: func(c *cache, from, to int) int {
			for i := from; i < to; i++ {
				c.set(stored.at(i), int64(i))
			}
			return 0
		},
		check: func(c *cache, n, _ int) error { return checkFull(c, stored, warm+n, limit) },
	}
}

// miss loads new keys into a full cache.
func miss(_ *rand.Rand, limit, calls int) workload {
	draws := make([]uint32, 2*limit+calls)
	for i := range draws {
		draws[i] = uint32(i)
	}
	return loads(makeKeys(len(draws)), draws, 2*limit, limit)
}

// through is aside in one call, which loads the key if it misses.
func through(random *rand.Rand, limit, calls int) workload {
	return loads(makeKeys(10*limit), zipf(random, 10*limit+calls, 10*limit), 10*limit, limit)
}

func loads(asked keys, draws []uint32, warm, limit int) workload {
	return workload{
		warm: warm,
		end:  len(draws),
		run:  func(c *cache, from, to int) int { return read(c.load, asked, draws[from:to]) },
		check: func(c *cache, n, missed int) error {
			if missed > 0 {
				return fmt.Errorf("%d of %d loads did not give their key's value", missed, n)
			}
			return checkFull(c, asked, min(warm+n, len(asked)/keyLen), limit)
		},
	}
}

// shortAge is the max age of expiring.
const shortAge = 20 * time.Millisecond

// expiring is aside over keys that all fit, so that they leave only by expiry.
func expiring(random *rand.Rand, limit, calls int) workload {
	stored, asked, draws := lookups(random, limit+calls, limit/2)
	return workload{
		warm: limit,
		end:  len(draws),
		run:  getOrSet(stored, asked, draws),
		check: func(c *cache, _, _ int) error {
			c.set(stored.at(0), 0)
			<-time.After(shortAge + 2*time.Millisecond) // freelru counts whole milliseconds
			if _, ok := c.get(asked.at(0)); ok {
				return fmt.Errorf("a key outlived the max age of %v", shortAge)
			}
			return nil
		},
	}
}

// checkFull checks that c holds about limit of the first n keys, having evicted
// the others. It samples a large cache. hashlru may hold as few as half.
func checkFull(c *cache, k keys, n, limit int) error {
	held, step := 0, max(1, limit/10_000)
	for i := 0; i < n; i += step {
		if v, ok := c.get(k.at(i)); ok && v == int64(i) {
			held += step
		}
	}
	if held < limit*45/100 || held > limit*110/100 {
		return fmt.Errorf("holds %d entries under a limit of %d", held, limit)
	}
	return nil
}
