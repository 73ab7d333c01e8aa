package lrumap_test

import (
	"math"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestOrderIsExactLRU(t *testing.T) {
	runUnder(t, lrumap.LRU, func(t *rig) {
		m := t.new(lrumap.WithMaxSize(3))
		t.set(m, "a:1 b:2 c:3")
		assert.Equal(t, "1 true", text(m.Get("a")))
		assert.Equal(t, "2 true", text(m.Peek("b")))
		assert.True(t, m.Has("b"))
		assert.Equal(t, "b:2 < c:3 < a:1", m.String())

		t.set(m, "c:4 d:5")
		t.heard("replaced c:3", "evicted b:2")
		assert.Equal(t, "1 true <nil>", text(m.SetIfAbsent("a", 9)))
		assert.Equal(t, "c 4 true", text(m.Oldest()))
		assert.Equal(t, "a 1 true", text(m.Newest()))
		assert.Equal(t, "c:4 < d:5 < a:1", m.String())
	})
}

func TestWrites(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		assert.Equal(t, "0 false <nil>", text(m.Swap("a", 1)))
		assert.Equal(t, "1 true <nil>", text(m.Swap("a", 2)))
		assert.Equal(t, "3 false <nil>", text(m.SetIfAbsent("b", 3)))
		assert.Equal(t, "3 true <nil>", text(m.SetIfAbsent("b", 4)))
		assert.Equal(t, 2, m.Len())
		assert.Equal(t, "3 true", text(m.Delete("b")))
		assert.Equal(t, "0 false", text(m.Delete("b")))
		assert.Equal(t, "a 2 true", text(m.Shift()))
		assert.Equal(t, "0 false", text(m.Shift()))
		assert.Equal(t, "0 false", text(m.Oldest()))
		assert.Equal(t, "0 false", text(m.Newest()))
		t.heard("replaced a:1", "deleted b:3", "deleted a:2")
	})
}

func TestZeroValueIsAnUnboundedMap(t *testing.T) {
	assert.Equal(t, lrumap.Unlimited, new(intMap).MaxSize())
	assert.Equal(t, lrumap.Forever, new(intMap).MaxAge())
	assert.True(t, new(intMap).Fits("a", 1))
	assert.Empty(t, new(intMap).String())

	var m intMap
	var wg sync.WaitGroup
	for i := range 8 {
		wg.Go(func() {
			key := strconv.Itoa(i)
			assert.False(t, m.Has(key))
			assert.Equal(t, text(i, nil), text(m.GetOrLoad(t.Context(), key, give(i, nil))))
		})
	}
	wg.Wait()
	assert.Equal(t, 8, m.Len())
	assert.NoError(t, m.Check())
}

func TestNilIsAnOrdinaryKeyAndValue(t *testing.T) {
	run(t, func(t *rig) {
		m := newMap[any, *int](t)
		require.NoError(t, m.Set(nil, nil))
		assert.Equal(t, "<nil> true", text(m.Get(nil)))
	})
}

func TestKeysUnequalToThemselvesAreRefused(t *testing.T) {
	run(t, func(t *rig) {
		m := newMap[any, any](t)
		for _, key := range []any{math.NaN(), [1]float64{math.NaN()}, complex(0, math.NaN())} {
			for range 1000 {
				require.ErrorIs(t, m.Set(key, 1), lrumap.ErrInvalidKey)
			}
			_, _, err := m.SetIfAbsent(key, 1)
			require.ErrorContains(t, err, "NaN")
			require.ErrorIs(t, m.Assign(func(yield func(any, any) bool) { yield(key, 1) }), lrumap.ErrInvalidKey)
			assert.False(t, m.Fits(key, 1))
			assert.False(t, m.Has(key))
		}
		assert.Zero(t, m.Len())

		require.NoError(t, m.Set(0.0, 1))
		assert.True(t, m.Has(math.Copysign(0, -1)), "0 and -0 are one key")
	})
}

func TestUnhashableKeyLeavesTheMapUnlocked(t *testing.T) {
	run(t, func(t *rig) {
		m, key := newMap[any, any](t), []int{1}
		for _, call := range []func(){
			func() { _ = m.Set(key, 1) },
			func() { _, _, _ = m.SetIfAbsent(key, 1) },
			func() { _ = m.Assign(func(yield func(any, any) bool) { yield(key, 1) }) },
			func() { m.Get(key) },
			func() { m.Peek(key) },
			func() { m.Delete(key) },
			func() { m.SizeOf(key) },
			func() { m.AgeOf(key) },
			func() { m.Fits(key, 1) },
		} {
			assert.Panics(t, call)
			require.NoError(t, m.Set("a", 1))
			assert.Equal(t, "1 true", text(m.Get("a")))
			assert.EqualValues(t, 1, m.CurrentSize())
		}
	})
}

func TestNewFrom(t *testing.T) {
	m := lrumap.Must(lrumap.NewFrom(entries("a:1 b:2 a:3"), lrumap.WithCalcSize(valueAsSize)))
	assert.Equal(t, "b:2 < a:3", m.String())
	assert.EqualValues(t, 5, m.MaxSize())

	m = lrumap.Must(lrumap.NewFrom(entries("a:1"), lrumap.WithMaxSize(lrumap.Unlimited)))
	assert.Equal(t, lrumap.Unlimited, m.MaxSize())

	_, err := lrumap.NewFrom(entries(""))
	require.ErrorIs(t, err, lrumap.ErrInvalidOption)
	_, err = lrumap.NewFrom(entries("a:1"), lrumap.WithMaxAge(0))
	require.ErrorIs(t, err, lrumap.ErrInvalidOption)
	_, err = lrumap.NewFrom(entries("a:1 b:2"), lrumap.WithMaxSize(1))
	require.ErrorIs(t, err, lrumap.ErrTooLarge)
	assert.PanicsWithError(t, err.Error(), func() { lrumap.Must(m, err) })
}

func TestConcurrentUseKeepsTheBudgetAndReleasesEachValueOnce(t *testing.T) {
	run(t, func(t *rig) {
		const workers, calls, limit = 8, 1500, 40
		var mu sync.Mutex
		held := map[int]int{} // stores less releases, by value
		count := func(value, n int) {
			mu.Lock()
			defer mu.Unlock()
			if held[value] += n; held[value] == 0 {
				delete(held, value)
			}
		}
		clk := newHandClock()
		m := newMap(t, lrumap.WithClock(clk), lrumap.WithMaxSize(limit), lrumap.WithMaxAge(200*time.Nanosecond),
			lrumap.WithCalcSize(func(_, value int) int64 { return int64(value % 5) }),
			lrumap.WithOnRelease(func(_, value int, _ lrumap.Reason) { count(value, -1) }))

		var wg sync.WaitGroup
		for w := range workers {
			wg.Go(func() {
				for i := range calls {
					value := w*calls + i
					key := value % 37
					clk.now.Add(1)
					switch i % 7 {
					case 0, 1, 2:
						if assert.NoError(t, m.Set(key, value)) {
							count(value, 1)
						}
					case 3:
						m.Delete(key)
					case 4:
						for k, v := range m.All() {
							assert.Equal(t, k, v%37)
						}
					case 5:
						m.SetAccessUpdatesTimestamp(i%2 == 0)
					}
					if v, ok := m.Get(key); ok {
						assert.Equal(t, key, v%37)
					}
					assert.LessOrEqual(t, m.CurrentSize(), int64(limit))
				}
			})
		}
		wg.Wait()
		require.NoError(t, m.Check())
		m.Clear()
		assert.Empty(t, held)
	})
}
