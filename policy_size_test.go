package lrumap_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func sizedBy(size func(key int) int) lrumap.Option[int, int] {
	return lrumap.WithCalcSize(func(key, _ int) int64 { return int64(size(key)) })
}

// scatter returns a number below n that depends only on key.
func scatter(key, n int) int { return int(uint64(key) * 0x9e3779b97f4a7c15 >> 33 % uint64(n)) }

// skewed returns keys, of which the low ones are the most popular.
func skewed(mean int) func(int) int {
	rng := rand.New(rand.NewPCG(1, 2))
	return func(int) int { return rng.IntN(1 + rng.IntN(4*mean)) }
}

func TestSmallEntriesGetMoreChances(t *testing.T) {
	size := func(key int) int { return []int{10, 1000}[key%2] }
	m := scanResistant(t, 100_000, sizedBy(size))
	play(m, 30_000, skewed(200))
	held := map[int]int{}
	for key := range m.Keys() {
		held[size(key)]++
	}
	assert.Greater(t, held[10], 2*held[1000], "the two kinds are equally popular")
}

func TestOneSizeIsLikeNoSize(t *testing.T) {
	const limit = 300
	replay := func(maxSize int, size func(int) int) (hits float64, evicted []int) {
		m := scanResistant(t, maxSize, sizedBy(size), lrumap.WithOnEvict(func(key, _ int) { evicted = append(evicted, key) }))
		hits += play(m, 5000, func(i int) int { return -1000 - i%(2*limit) })
		hits += play(m, 15_000, skewed(limit))
		hits += play(m, 5000, func(i int) int { return 1<<20 + i/2 }) // reading back
		return hits / 3, evicted
	}
	wantHits, want := replay(limit, func(int) int { return 1 })
	for _, size := range []int{2, 177, 1 << 20} {
		_, got := replay(limit*size, func(int) int { return size })
		assert.True(t, slices.Equal(want, got), "size %d", size)
	}
	hits, _ := replay(limit*1000, func(key int) int { return 950 + scatter(key, 101) })
	assert.Greater(t, hits, wantHits-0.005, "nearly equal sizes")
}

func TestHotLargeEntriesSurviveAScanOfSmallOnes(t *testing.T) {
	const limit, large, hotKeys, scanKeys = 50_000, 1000, 1 << 20, 2 << 20
	for _, small := range []int{10, 100} {
		size := func(key int) int {
			if key >= scanKeys || key < hotKeys && key%2 == 0 {
				return small
			}
			return large
		}
		for _, hot := range []int{5, 25, 40} {
			for _, readBack := range []bool{false, true} {
				for before, history := range map[string]func(int) int{
					"one key": func(int) int { return 0 }, "a scan": func(i int) int { return i },
					"popular keys": skewed(50), "recent keys": func(i int) int { return i/2 - i%2*40 },
				} {
					m := scanResistant(t, limit, sizedBy(size))
					play(m, 2000, history)
					play(m, 10*hot, func(i int) int { return hotKeys + i%hot })
					for key := scanKeys; key < scanKeys+3*limit/small; key++ {
						if _ = m.Set(key, 0); readBack {
							m.Get(key)
						}
					}
					kept := play(m, hot, func(i int) int { return hotKeys + i })
					assert.GreaterOrEqual(t, kept, 0.8, "%d hot keys after %s, size %d, reading back: %t", hot, before, small, readBack)
				}
			}
		}
	}
}

// Every call ends, and leaves the invariants true.
func TestAnySizesKeepThePolicySound(t *testing.T) {
	const most = math.MaxInt64
	for name, c := range map[string]struct {
		limit int64
		sizes []int64
	}{
		"ordinary":  {20_000, []int64{1, 10, 10, 100, 100, 1000}},
		"all zero":  {1, []int64{0}},
		"some zero": {10, []int64{0, 0, 0, 1, 10}},
		"huge":      {most, []int64{most, most - 1, most / 2, most / 3}},
		"extremes":  {most, []int64{0, 0, 1, 1, 2, 1 << 32, most / 64, most / 64, most / 64, most / 8}},
		"all":       {most, []int64{0, 1, most / 64, most}},
	} {
		t.Run(name, func(t *testing.T) {
			rng, key := rand.New(rand.NewPCG(3, 4)), skewed(100)
			m := scanResistant(t, 1, lrumap.WithCalcSize(func(_, value int) int64 { return c.sizes[value%len(c.sizes)] }))
			for round := range 60 {
				require.NoError(t, m.SetMaxSize(c.limit))
				play(m, 500, key)
				switch round % 6 {
				case 0, 3: // compacts
					m.DeleteFunc(func(int, int) bool { return rng.IntN(3) == 0 })
				case 1:
					require.NoError(t, m.SetMaxSize(1+rng.Int64N(c.limit)))
				case 2, 4:
					for range 50 {
						require.NoError(t, m.Set(key(0), rng.IntN(100)))
						m.Touch(key(0))
					}
				default:
					require.NoError(t, m.Assign(m.Backward()))
				}
				require.NoError(t, m.Check(), "round %d", round)
			}
		})
	}
}

// The checksum holds on every architecture, and for any seed of the hash. It changes only with
// the policy.
func TestEvictionsBySizeAreTheSameEverywhere(t *testing.T) {
	sum, key := uint32(0), skewed(300)
	m := scanResistant(t, 1, sizedBy(func(key int) int { return 3<<scatter(key, 9) + key%7 }),
		lrumap.WithOnEvict(func(key, _ int) { sum = 31*sum + uint32(key) }))
	for _, limit := range []int64{20_000, 2000, 50_000} {
		require.NoError(t, m.SetMaxSize(limit))
		play(m, 10_000, key)
	}
	assert.Equal(t, uint32(0x1acca9d1), sum)
}
