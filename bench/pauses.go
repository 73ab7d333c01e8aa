package main

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"
)

// pauseRows measure, in milliseconds, how long a large cache holds up its process.
func pauseRows(s scale) []row {
	peers := config{limit: int64(200 * s.limit), maxAge: time.Hour, only: "LRU|Scan|freelru|phuslu"}
	ours := config{limit: int64(100 * s.limit), maxAge: time.Hour, only: "LRU|Scan"}
	return []row{
		{"pauses", "collect", peers, pause(200*s.limit, collect)},
		{"pauses", "grow", peers, pause(200*s.limit, grow)},
		{"pauses", "loop", ours, pause(100*s.limit, loop)},
	}
}

// pause gives measure an empty cache, and the n keys that it must fill it with.
func pause(n int, measure func(c *cache, k keys, n int) (time.Duration, error)) func(int) turn {
	return func(int) turn {
		k := makeKeys(n)
		return func(create func() *cache) (float64, error) {
			runtime.GC() // of the previous cache
			c := create()
			defer c.close()
			d, err := measure(c, k, n)
			if err == nil {
				err = checkFull(c, k, n, n)
			}
			return d.Seconds() * 1000, err
		}
	}
}

func timeOf(f func()) time.Duration {
	start := time.Now()
	f()
	return time.Since(start)
}

// collect times one garbage collection.
func collect(c *cache, k keys, n int) (time.Duration, error) {
	k.store(c, 0, n)
	runtime.GC() // ends any that the stores began
	return timeOf(runtime.GC), nil
}

// grow returns the slowest Set while the cache fills.
func grow(c *cache, k keys, n int) (slowest time.Duration, _ error) {
	for i := range n {
		slowest = max(slowest, timeOf(func() { c.set(k.at(i), int64(i)) }))
	}
	return slowest, nil
}

// loop returns the slowest Set while another goroutine loops over the entries.
// They were read in random order, so their order is not that of their memory.
func loop(c *cache, k keys, n int) (slowest time.Duration, _ error) {
	k.store(c, 0, n)
	for _, i := range rand.New(rand.NewPCG(1, 0)).Perm(n) {
		c.get(k.at(i))
	}
	runtime.GC()
	yielded := make(chan int, 1)
	go func() {
		count := 0
		for range c.own.All() {
			count++
		}
		yielded <- count
	}()
	for i := 0; i == 0 || len(yielded) == 0; i++ {
		slowest = max(slowest, timeOf(func() { c.set(k.at(i%n), int64(i%n)) }))
	}
	if count := <-yielded; count != n {
		return 0, fmt.Errorf("the loop yielded %d of %d entries", count, n)
	}
	return slowest, nil
}
