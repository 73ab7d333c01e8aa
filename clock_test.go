package lrumap_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

const year = 365 * 24 * time.Hour

// The mock clock starts at 0, which must not be taken for "no stamp".
func TestEveryReadAgreesOnStaleness(t *testing.T) {
	for name, sees := range map[string]func(*intMap) bool{
		"Get":         func(m *intMap) bool { _, ok := m.Get("a"); return ok },
		"Peek":        func(m *intMap) bool { _, ok := m.Peek("a"); return ok },
		"Has":         func(m *intMap) bool { return m.Has("a") },
		"Delete":      func(m *intMap) bool { _, ok := m.Delete("a"); return ok },
		"Swap":        func(m *intMap) bool { _, ok, _ := m.Swap("a", 2); return ok },
		"SetIfAbsent": func(m *intMap) bool { _, ok, _ := m.SetIfAbsent("a", 2); return ok },
		"Oldest":      func(m *intMap) bool { _, _, ok := m.Oldest(); return ok },
		"Newest":      func(m *intMap) bool { _, _, ok := m.Newest(); return ok },
		"Shift":       func(m *intMap) bool { _, _, ok := m.Shift(); return ok },
		"All":         func(m *intMap) bool { return len(maps.Collect(m.All())) > 0 },
		"Backward":    func(m *intMap) bool { return len(maps.Collect(m.Backward())) > 0 },
		"Keys":        func(m *intMap) bool { return len(slices.Collect(m.Keys())) > 0 },
		"Values":      func(m *intMap) bool { return len(slices.Collect(m.Values())) > 0 },
		"String":      func(m *intMap) bool { return m.String() != "" },
		"MarshalJSON": func(m *intMap) bool { data, _ := m.MarshalJSON(); return string(data) != "[]" },
		"ReapStale":   func(m *intMap) bool { return m.ReapStale() == 0 },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				fresh, stale := newMap[string, int](t, lrumap.WithMaxAge(time.Minute)), t.new(lrumap.WithMaxAge(time.Minute))
				t.set(fresh, "a:1")
				t.set(stale, "a:1")
				t.pass(time.Minute)
				assert.True(t, sees(fresh), "at the max age")
				t.pass(1)
				assert.False(t, sees(stale), "past the max age")
				t.heard("stale a:1")
			})
		})
	}
}

func TestCountsIncludeUnreapedEntries(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10, lrumap.WithMaxAge(time.Second))
		t.set(m, "a:7")
		t.pass(time.Minute)
		assert.Equal(t, "1m0s true", text(m.AgeOf("a")))
		assert.Equal(t, "7 true", text(m.SizeOf("a")))
		assert.Equal(t, "1 7 true", text(m.Len(), m.CurrentSize(), m.WouldCauseEviction("b", 4)))
		t.heard()
		t.set(m, "a:2")
		t.heard("stale a:7")
		assert.Equal(t, "0 false", text(m.SizeOf("b")))
		assert.Equal(t, "0s false", text(m.AgeOf("b")))
	})
}

func TestWhatRestartsAnAge(t *testing.T) {
	for name, tc := range map[string]struct {
		call           func(*intMap)
		fixed, sliding bool
	}{
		"Set":         {func(m *intMap) { _ = m.Set("a", 2) }, true, true},
		"Get":         {func(m *intMap) { m.Get("a") }, false, true},
		"SetIfAbsent": {func(m *intMap) { _, _, _ = m.SetIfAbsent("a", 2) }, false, true},
		"SetIfNull":   {func(m *intMap) { m.SetIfNull(endedContext(), "a", give(2, nil)) }, false, true},
		"All":         {func(m *intMap) { _ = maps.Collect(m.All()) }, false, true},
		"Backward":    {func(m *intMap) { _ = maps.Collect(m.Backward()) }, false, true},
		"Values":      {func(m *intMap) { _ = slices.Collect(m.Values()) }, false, true},
		"the rest": {call: func(m *intMap) {
			_, _, _ = m.Has("a"), slices.Collect(m.Keys()), m.String()
			_, _ = m.MarshalJSON()
			m.Oldest()
			m.Newest()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				for sliding, restarts := range map[bool]bool{false: tc.fixed, true: tc.sliding} {
					m := t.new(lrumap.WithAccessUpdatesTimestamp(sliding))
					t.set(m, "a:1")
					t.pass(time.Second)
					tc.call(m)
					age, _ := m.AgeOf("a")
					assert.Equal(t, restarts, age == 0, "sliding: %v", sliding)
				}
			})
		})
	}
}

func TestReapingGoesPastARestartedEntry(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxAge(10*time.Second), lrumap.WithAccessUpdatesTimestamp(true))
		t.set(m, "a:1 b:2")
		t.pass(9 * time.Second)
		t.set(m, "a:3")
		t.pass(6 * time.Second)
		assert.Equal(t, "0 false", text(m.Get("b")))
		assert.Equal(t, "3 true", text(m.Get("a")))
	})
}

func TestSetMaxAgeAppliesToPresentEntries(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		t.set(m, "a:1")
		t.pass(time.Hour)
		t.set(m, "b:2")
		require.NoError(t, m.SetMaxAge(time.Minute))
		t.heard("stale a:1")

		t.pass(time.Hour)
		require.NoError(t, m.SetMaxAge(lrumap.Forever))
		assert.True(t, m.Has("b"), "it is judged by the new max age")
	})
}

func TestExtremeAges(t *testing.T) {
	run(t, func(t *rig) {
		t.pass(time.Hour)
		long, short := t.new(lrumap.WithMaxAge(lrumap.Forever-1)), t.new(lrumap.WithMaxAge(1))
		t.pass(time.Hour)
		t.set(long, "a:1")
		t.set(short, "a:1")
		t.pass(1)
		assert.True(t, short.Has("a"))
		t.pass(100 * year)
		assert.True(t, long.Has("a"))
		assert.False(t, short.Has("a"))
	})
}

func TestClockThatGoesBack(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxAge(time.Minute))
		t.set(m, "a:1")
		t.clock.Set(time.Unix(-3600, 0))
		assert.Equal(t, "0s true", text(m.AgeOf("a")))
		t.set(m, "b:2")
		t.pass(2 * time.Minute)
		assert.Equal(t, 1, m.ReapStale())
		t.heard("stale b:2")
	})
}

func TestMassExpiryIsReapedInBatches(t *testing.T) {
	run(t, func(t *rig) {
		const n = 5000
		clk := newHandClock()
		var reaped []int
		m := newMap(t, lrumap.WithClock(clk), lrumap.WithMaxAge(n), lrumap.WithMaxSize(n),
			lrumap.WithCalcSize(func(_, size int) int64 { return int64(size) }),
			lrumap.WithOnStale(func(key, _ int) { reaped = append(reaped, key) }),
			lrumap.WithOnEvict(func(key, _ int) { t.record("evicted %d", key) }))
		for key := range n {
			clk.now.Add(1)
			require.NoError(t, m.Set(key, 1))
		}
		clk.now.Add(2 * n)

		assert.False(t, m.Has(n-1))
		require.Len(t, reaped, 1024+1)
		assert.Equal(t, []int{1022, 1023, n - 1}, reaped[1022:])

		require.NoError(t, m.Set(-1, 3000))
		assert.Equal(t, 2000+1, m.Len(), "a store reaps for the room it needs, and no more")
		assert.Equal(t, "-1 3000 true", text(m.Oldest()))
		assert.True(t, slices.IsSorted(reaped[1025:]))
		t.heard()
	})
}

func TestAStoreOverAnUnreapedKeyFindsItStale(t *testing.T) {
	run(t, func(t *rig) {
		const last = 2000 // beyond one batch
		var why lrumap.Reason
		m := newMap(t, lrumap.WithMaxAge(time.Second), lrumap.WithOnRelease(func(key, _ int, r lrumap.Reason) {
			if key == last {
				why = r
			}
		}))
		for key := range last + 1 {
			require.NoError(t, m.Set(key, 1))
		}
		t.pass(time.Minute)
		require.NoError(t, m.Set(last, 2))
		assert.Equal(t, lrumap.ReasonStale, why)
	})
}

func TestRealClockWorksInSynctest(t *testing.T) {
	for i, opt := range []intOption{lrumap.WithMaxSize(9), lrumap.WithClock(clock.New())} {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := lrumap.Must(lrumap.New(opt, lrumap.WithMaxAge(time.Minute)))
				require.NoError(t, m.Set("a", 1))
				<-time.After(time.Minute)
				assert.True(t, m.Has("a"))
				<-time.After(1)
				assert.False(t, m.Has("a"))

				g, start := newGate(), time.Now()
				_, err := m.GetOrLoad(t.Context(), "a", g.load)
				require.ErrorIs(t, err, lrumap.ErrTimeout)
				assert.Equal(t, 10*time.Second, time.Since(start))
				g.open(0, nil)
				deadline, ok := g.ctx.Deadline()
				assert.Equal(t, "10s true", text(deadline.Sub(start), ok))
			})
		})
	}
}

// Each bubble starts at the same date, so for the map the real clock goes back.
func TestOneMapInSeveralBubbles(t *testing.T) {
	m := lrumap.Must(lrumap.NewFrom(entries("x:1"), lrumap.WithMaxAge(time.Minute)))
	for range 2 {
		synctest.Test(t, func(t *testing.T) {
			require.NoError(t, m.Set("a", 1))
			<-time.After(2 * time.Minute)
			assert.False(t, m.Has("a"))
		})
	}
}

func TestOwnAgesTakeThePlaceOfTheMaps(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxAge(time.Second), lrumap.WithCalcMaxAge(func(_ string, n int) time.Duration { return time.Duration(n) * time.Minute }))
		t.set(m, "a:3 b:1")
		require.NoError(t, m.SetWithMaxAge("c", 0, lrumap.Forever))
		require.ErrorContains(t, m.SetWithMaxAge("a", 9, -time.Second), "max age -1s")
		require.ErrorIs(t, m.Set("a", 0), lrumap.ErrInvalidMaxAge)
		t.gets(m.SetIfNull(t.Context(), "expired", give(-1, nil)), -1)
		require.NoError(t, m.SetMaxAge(1))

		t.pass(time.Minute)
		assert.Equal(t, "0s true", text(m.ExpiresIn("b")))
		assert.Equal(t, text(lrumap.Forever, true), text(m.ExpiresIn("c")))
		assert.True(t, m.Touch("a"))
		assert.Equal(t, "3m0s true", text(m.ExpiresIn("a")))
		t.pass(year)
		assert.False(t, m.Touch("a"))
		t.heard("stale b:1", "stale a:3")
		assert.Equal(t, "c:0", m.String())
	})
}

func TestAMissThatLoadsReapsOneBatch(t *testing.T) {
	run(t, func(t *rig) {
		m, g := newMap[string, int](t, lrumap.WithMaxAge(time.Second)), newGate()
		for key := range 3000 {
			require.NoError(t, m.Set(text(key), 1))
		}
		t.pass(time.Minute)
		m.SetIfNull(t.Context(), "a", g.load)
		assert.Equal(t, 3000-1024, m.Len())
		_, err := m.GetOrLoadAll(endedContext(), []string{"b"}, t.batch(nil, nil))
		require.Error(t, err)
		assert.Equal(t, 3000-2*1024, m.Len())
		g.open(1, nil)
	})
}

func TestExpiresInIsTrueAfterTheClockGoesBack(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxAge(time.Minute))
		t.set(m, "a:1")
		require.NoError(t, m.SetWithMaxAge("long", 1, lrumap.Forever-1))
		t.pass(-time.Hour)
		assert.Equal(t, "1h1m0s true", text(m.ExpiresIn("a")))
		assert.Equal(t, text(lrumap.Forever, true), text(m.ExpiresIn("long")))
		t.pass(61 * time.Minute)
		assert.Equal(t, "0s true", text(m.ExpiresIn("a")))
		t.pass(1)
		assert.False(t, m.Has("a"))
	})
}
