package lrumap_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

type numberMap = lrumap.LRUMap[int, int]

func scanResistant(t *testing.T, limit int, opts ...lrumap.Option[int, int]) *numberMap {
	m := lrumap.Must(lrumap.New(append(opts, lrumap.WithPolicy(lrumap.ScanResistant), lrumap.WithMaxSize(int64(limit)))...))
	t.Cleanup(func() { assert.NoError(t, m.Check()) })
	return m
}

// play gets n keys, sets those that miss, and returns the share that hit.
func play(m *numberMap, n int, key func(i int) int) float64 {
	hits := 0
	for i := range n {
		key := key(i)
		if _, ok := m.Get(key); ok {
			hits++
		} else {
			_ = m.Set(key, key)
		}
	}
	return float64(hits) / float64(n)
}

// twice asks for each key twice, with 400 new ones between. Only recency helps.
func twice(i int) int { return i/2 - i%2*400 }

func TestPolicyNames(t *testing.T) {
	assert.Equal(t, "LRU ScanResistant Policy(2)", text(lrumap.Policy(0), lrumap.ScanResistant, lrumap.Policy(2)))
	_, err := lrumap.New[int, int](lrumap.WithPolicy(-1))
	require.ErrorIs(t, err, lrumap.ErrInvalidOption)
	assert.ErrorContains(t, err, "WithPolicy(Policy(-1))")
}

func TestKeysInFrequentUseSurviveAScan(t *testing.T) {
	const hotKeys, scanKeys = 1 << 20, 2 << 20
	for name, step := range map[string]func(m *numberMap, key int){
		"plain":        func(m *numberMap, key int) { _ = m.Set(key, 0) },
		"reading back": func(m *numberMap, key int) { _ = m.Set(key, 0); m.Get(key) },
		"with a few returns": func(m *numberMap, key int) {
			if _ = m.Set(key, 0); key%50 == 0 {
				_ = m.Set(key-int(m.MaxSize()), 0)
			}
		},
	} {
		for _, size := range []struct{ limit, hot int }{{3, 2}, {10, 1}, {10, 8}, {600, 60}, {600, 500}} {
			for _, history := range []func(int) int{
				func(i int) int { return i },              // another scan
				func(i int) int { return i % size.limit }, // keys that were hot
				twice, // which makes the policy favour new keys
			} {
				for order, use := range map[string]func(int) int{
					"in rounds": func(i int) int { return hotKeys + i%size.hot },
					"in bursts": func(i int) int { return hotKeys + i/6 },
				} {
					m := scanResistant(t, size.limit)
					play(m, 15*size.limit, history)
					play(m, 6*size.hot, use)
					for i := range 4 * size.limit {
						step(m, scanKeys+i)
					}
					kept := play(m, size.hot, func(i int) int { return hotKeys + i })
					assert.GreaterOrEqual(t, kept, 0.8, "%s, %s, %+v", name, order, size)
				}
			}
		}
	}
}

func TestScanResistantAdapts(t *testing.T) {
	m := scanResistant(t, 1000)
	play(m, 30_000, twice)
	assert.Greater(t, play(m, 10_000, func(i int) int { return twice(30_000 + i) }), 0.485, "within 1.5 points of LRU, which hits half")

	rng := rand.New(rand.NewPCG(1, 2))
	popularAmongNoise := func(i int) int { return []int{-1000 - rng.IntN(800), rng.Int()}[i%2] }
	play(m, 30_000, popularAmongNoise)
	assert.Greater(t, play(m, 10_000, popularAmongNoise), 0.48, "the best is half")

	m, loop := scanResistant(t, 1000), func(i int) int { return i % 2000 }
	assert.Greater(t, play(m, 20_000, loop), 0.4, "LRU would never hit")
}

func TestTheSameCallsGiveTheSameEvictions(t *testing.T) {
	evictions := func(offset int) (keys []int) { // other keys have other hashes
		rng := rand.New(rand.NewPCG(1, 2))
		m := scanResistant(t, 300, lrumap.WithOnEvict(func(key, _ int) { keys = append(keys, key-offset) }))
		for _, limit := range []int64{300, 5, 1000} {
			require.NoError(t, m.SetMaxSize(limit))
			play(m, 10_000, func(int) int { return offset + int(rng.ExpFloat64()*600) })
		}
		return keys
	}
	want := evictions(0)
	assert.Greater(t, len(want), 10_000)
	assert.True(t, slices.Equal(want, evictions(1<<20)))
}

func TestAStoreAmongUsedEntriesMovesFewOfThem(t *testing.T) {
	const limit = 20_000
	m := scanResistant(t, limit)
	play(m, 3*limit, func(i int) int { return i % limit })
	require.NoError(t, m.Set(-1, 0))
	require.NoError(t, m.Set(-2, 0))
	assert.Less(t, slices.Index(m.Order(), limit-1), limit-1, "the sweep moved some entries")
	assert.Greater(t, slices.Index(m.Order(), limit-1), limit*3/4, "but not all")
}

func TestPeekAndHasAreNoUse(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxSize(2))
		t.set(m, "a:1 b:2")
		for range 3 {
			m.Peek("a")
			m.Has("a")
		}
		t.set(m, "c:3")
		t.heard("evicted a:1")
	})
}

func TestReplacingAndTouchingMakeTheNewest(t *testing.T) {
	run(t, func(t *rig) {
		for _, limit := range []int64{3, lrumap.Unlimited} {
			m := t.new(lrumap.WithMaxSize(limit))
			t.set(m, "a:1 b:2 c:3 a:4")
			assert.True(t, m.Touch("b"))
			assert.Equal(t, "c:3 < a:4 < b:2", m.String())
		}
	})
}

func TestScanResistantHitsTakeNoLock(t *testing.T) {
	m := scanResistant(t, 10, lrumap.WithMaxAge(time.Hour), lrumap.WithRefreshAfter(time.Hour), lrumap.WithStats())
	require.NoError(t, m.Set(1, 2))
	m.WhileLocked(func() {
		assert.Equal(t, "2 true", text(m.Get(1)))
		assert.Equal(t, "2 true", text(m.Peek(1)))
		assert.Equal(t, "2 <nil>", text(m.GetOrLoad(t.Context(), 1, func(context.Context, int) (int, error) { return 0, errBoom })))
	})
	assert.EqualValues(t, 2, m.Stats().Hits)
}

// race runs read on three goroutines for as long as write runs.
func race(write func(), read func(i int) error) (err error) {
	var done atomic.Bool
	var readers sync.WaitGroup
	var once sync.Once
	for range 3 {
		readers.Go(func() {
			for i := 0; !done.Load(); i++ {
				if failure := read(i); failure != nil {
					once.Do(func() { err = failure })
					return
				}
			}
		})
	}
	write()
	done.Store(true)
	readers.Wait()
	return err
}

// Keys 0 to 7 are resident while epoch is even, and every value is its key plus
// a multiple of keys.
func TestReadersNeverMissAResidentKeyNorSeeAnothersValue(t *testing.T) {
	const residents, keys = 8, 1 << 11
	var epoch atomic.Int64
	m := scanResistant(t, keys/2, lrumap.WithMaxAge(time.Hour), lrumap.WithOnEvict(func(key, _ int) {
		assert.GreaterOrEqual(t, key, residents, "a key in constant use was evicted")
	}))
	replaceResidents := func(version int) {
		for key := range residents {
			_ = m.Set(key, key+keys*version)
		}
	}
	replaceResidents(0)
	require.NoError(t, race(func() {
		for round := range 12 {
			for key := residents; key < keys; key++ { // grows the table, then evicts
				if _ = m.Set(key, key); key%16 == 0 {
					replaceResidents(key)
				}
			}
			switch round % 3 {
			case 0: // shrinks it
				m.DeleteFunc(func(key, _ int) bool { return key >= residents })
			case 1: // swaps it
				_ = m.Assign(slices.All([]int{0, 1, 2, 3, 4, 5, 6, 7}))
			default:
				epoch.Add(1)
				m.Clear()
				replaceResidents(0)
				epoch.Add(1)
			}
		}
	}, func(i int) error {
		key, before := []int{i / 2 % residents, i / 2 % keys}[i%2], epoch.Load()
		read := m.Get
		if key >= residents {
			read = m.Peek // if all keys were in use, any could be evicted
		}
		switch value, ok := read(key); {
		case ok && value%keys != key:
			return fmt.Errorf("key %d had the value %d", key, value)
		case !ok && key < residents && before%2 == 0 && epoch.Load() == before:
			return fmt.Errorf("resident key %d was missed", key)
		}
		return nil
	}))
}

// Each value is the last time at which it is fresh.
func TestReadersNeverSeeAStaleValue(t *testing.T) {
	hand := newHandClock()
	m := scanResistant(t, 2, lrumap.WithClock(hand))
	require.NoError(t, race(func() {
		for i := range 20_000 {
			maxAge := 1 + i%4
			_ = m.SetWithMaxAge(i%3, int(hand.now.Load())+maxAge, time.Duration(maxAge))
			hand.now.Add(int64(i % 5))
		}
	}, func(i int) error {
		now := int(hand.now.Load())
		if deadline, ok := m.Get(i % 3); ok && deadline < now {
			return fmt.Errorf("a value that was fresh until %d was returned at %d", deadline, now)
		}
		return nil
	}))
}
