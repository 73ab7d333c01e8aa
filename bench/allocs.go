package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

// allocRows count the allocations of hits, evicting stores and misses.
func allocRows(s scale) (rows []row) {
	for _, call := range []struct {
		name    string
		measure func(c *cache, k keys, limit int) (float64, error)
	}{
		{"Get", hitAllocs(false, func(c *cache, k string) bool { _, ok := c.get(k); return ok })},
		{"Peek", hitAllocs(true, func(c *cache, k string) bool { _, ok := c.own.Peek(k); return ok })},
		{"Has", hitAllocs(true, func(c *cache, k string) bool { return c.own.Has(k) })},
		{"GetOrLoad", hitAllocs(false, func(c *cache, k string) bool { v, ok := c.load(k); return ok && v >= 0 })},
		{"Set", setAllocs},
		{"Set+hook", hookAllocs},
		{"miss", missAllocs},
		{"miss/inline", missAllocs},
	} {
		for _, age := range ages {
			misses := strings.HasPrefix(call.name, "miss")
			cfg := config{limit: int64(s.limit), maxAge: age.maxAge, loads: misses || call.name == "GetOrLoad", misses: misses, inline: call.name == "miss/inline"}
			rows = append(rows, row{"allocs", "allocs/" + call.name + age.suffix, cfg, func(int) turn {
				k := makeKeys((allocRuns + 3) * s.limit)
				return func(create func() *cache) (float64, error) {
					c := create()
					defer c.close()
					return call.measure(c, k, s.limit)
				}
			}})
		}
	}
	return rows
}

const allocRuns = 4

// allocsPerCall averages over runs of n calls, after one more to warm up.
// AllocsPerRun rounds down, which for single calls would hide all but the
// allocations that every call makes.
func allocsPerCall(n int, run func()) float64 {
	return testing.AllocsPerRun(allocRuns, run) / float64(n)
}

func hitAllocs(ownOnly bool, hits func(*cache, string) bool) func(*cache, keys, int) (float64, error) {
	return func(c *cache, k keys, limit int) (float64, error) {
		if ownOnly && c.own == nil {
			return 0, errors.ErrUnsupported
		}
		k.store(c, 0, limit/2)
		missed := 0
		allocs := allocsPerCall(limit/2, func() {
			for i := range limit / 2 {
				if !hits(c, k.at(i)) {
					missed++
				}
			}
		})
		if missed > 0 {
			return 0, fmt.Errorf("%d calls missed a resident key", missed)
		}
		return allocs, nil
	}
}

func setAllocs(c *cache, k keys, limit int) (float64, error) {
	n := 2 * limit
	k.store(c, 0, n)
	allocs := allocsPerCall(limit, func() {
		k.store(c, n, n+limit)
		n += limit
	})
	return allocs, checkFull(c, k, n, limit)
}

// missAllocs is setAllocs with a load in the place of each Set.
func missAllocs(c *cache, k keys, limit int) (float64, error) {
	loading := *c
	loading.set = func(key string, _ int64) { c.load(key) }
	return setAllocs(&loading, k, limit)
}

func hookAllocs(c *cache, k keys, limit int) (float64, error) {
	if c.own == nil {
		return 0, errors.ErrUnsupported
	}
	evicted := 0
	c.own.OnEvict(func(string, int64) { evicted++ })
	allocs, err := setAllocs(c, k, limit)
	if want := len(k)/keyLen - limit; evicted != want {
		return 0, fmt.Errorf("the hook heard of %d evictions, not %d", evicted, want)
	}
	return allocs, err
}
