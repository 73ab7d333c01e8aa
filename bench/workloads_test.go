package main

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestKeys(t *testing.T) {
	k := makeKeys(1235)
	assert.Equal(t, "/v1/users/00000000", k.at(0))
	assert.Equal(t, "/v1/users/00001234", k.at(1234))
	assert.Equal(t, int64(1234), numberOf(k.at(1234)))
}

func TestZipf(t *testing.T) {
	counts := make([]float64, 100)
	for _, i := range zipf(rand.New(rand.NewPCG(1, 0)), 50_000, len(counts)) {
		counts[i]++
	}
	slices.Sort(counts)
	for _, rank := range []int{2, 10, 100} {
		assert.InDelta(t, counts[99]/math.Pow(float64(rank), 0.99), counts[100-rank], 2)
	}
}

// unbounded is a cache that never evicts.
func unbounded() *cache {
	var entries sync.Map
	get := func(k string) (int64, bool) {
		v, _ := entries.Load(k)
		value, ok := v.(int64)
		return value, ok
	}
	return &cache{get: get, load: get, set: func(k string, v int64) { entries.Store(k, v) }}
}

func TestWorkloadsRefuseABrokenCache(t *testing.T) {
	forgetful := func() *cache {
		c := unbounded()
		c.set = func(string, int64) {}
		return c
	}
	for _, c := range []struct {
		recipe recipe
		create func() *cache
		want   string
	}{
		{hit, forgetful, "missed a resident key"},
		{loadHit, forgetful, "missed a resident key"},
		{mixed, forgetful, "missed a resident key"},
		{aside, forgetful, "500 of 500 calls missed"},
		{aside, unbounded, "under a limit of 100"},
		{insert, forgetful, "holds 0 entries"},
		{insert, unbounded, "holds 700 entries"},
		{miss, forgetful, "500 of 500 loads did not give"},
		{through, forgetful, "500 of 500 loads did not give"},
		{expiring, unbounded, "outlived the max age"},
	} {
		_, err := timed(c.recipe, scale{limit: 100, calls: 500}, 1)(0)(c.create)
		assert.ErrorContains(t, err, c.want)
	}
}

func TestRaceMakesEachCallOnce(t *testing.T) {
	made := make([]int, 5*batch+7)
	w := workload{warm: 3, end: len(made), run: func(_ *cache, from, to int) int {
		for i := from; i < to; i++ {
			made[i]++
		}
		return 1
	}}
	n, missed, _ := race(&cache{}, w, 8, time.Hour)
	require.Equal(t, len(made)-3, n)
	assert.Equal(t, 6, missed)
	assert.Equal(t, append([]int{0, 0, 0}, slices.Repeat([]int{1}, n)...), made)
}
