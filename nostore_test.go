package lrumap_test

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// keepOdd keeps odd values for an hour, and even ones not at all.
func keepOdd() intOption {
	return lrumap.WithCalcMaxAge(func(_ string, value int) time.Duration {
		if value%2 == 0 {
			return lrumap.NoStore
		}
		return time.Hour
	})
}

func TestAWriteOfNoStoreIsADelete(t *testing.T) {
	compute := func(int, bool) (int, error) { return 2, nil }
	for name, c := range map[string]struct {
		write           func(m *intMap, key string) string
		present, absent string
	}{
		"Set":           {func(m *intMap, key string) string { return text(m.Set(key, 2)) }, "<nil>", "<nil>"},
		"too large":     {func(m *intMap, key string) string { return text(m.Set(key, 12)) }, "<nil>", "<nil>"},
		"negative size": {func(m *intMap, key string) string { return text(m.Set(key, -2)) }, "<nil>", "<nil>"},
		"SetWithMaxAge": {func(m *intMap, key string) string { return text(m.SetWithMaxAge(key, 3, lrumap.NoStore)) }, "<nil>", "<nil>"},
		"Swap":          {func(m *intMap, key string) string { return text(m.Swap(key, 2)) }, "1 true <nil>", "0 false <nil>"},
		"Update":        {func(m *intMap, key string) string { return text(m.Update(key, act(2, lrumap.ActionSet))) }, "0 false <nil>", "0 false <nil>"},
		"Compute":       {func(m *intMap, key string) string { return text(m.Compute(key, compute)) }, "2 <nil>", "2 <nil>"},
	} {
		for _, opt := range []intOption{keepOdd(), lrumap.WithMaxAge(lrumap.NoStore)} {
			t.Run(name, func(t *testing.T) {
				run(t, func(t *rig) {
					m, g := t.sized(10, opt, lrumap.WithStats()), newGate()
					require.NoError(t, m.SetWithMaxAge("a", 1, time.Hour))
					require.NoError(t, m.SetWithMaxAge("other", 9, time.Hour))
					pending := m.SetIfNull(t.Context(), "b", g.load)
					assert.Equal(t, c.present, c.write(m, "a"))
					assert.Equal(t, c.absent, c.write(m, "b"))
					g.open(1, nil)
					t.gets(pending, 1)
					t.heard("deleted a:1")
					assert.Equal(t, "other:9 0", text(m, m.Stats().Refused))
					assert.EqualValues(t, 1, m.Stats().Discarded, "only the load counts")
				})
			})
		}
	}
}

func TestCallsThatDoNotWriteNoStoreLeaveTheEntry(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10, keepOdd())
		t.set(m, "a:9")
		assert.Equal(t, "true true false", text(m.Fits("b", 2), m.Fits("b", 12), m.WouldCauseEviction("b", 2)))
		assert.Equal(t, "9 true <nil>", text(m.SetIfAbsent("a", 2)))
		assert.Equal(t, "2 false <nil>", text(m.SetIfAbsent("b", 2)))
		assert.Equal(t, "0 false <nil>", text(m.Update("b", act(2, lrumap.ActionSetKeepAge))))
		assert.Equal(t, "2 true <nil>", text(m.Update("a", act(2, lrumap.ActionSetKeepAge))), "it keeps the entry's max age")
		assert.Equal(t, "a:2", m.String())
	})
}

func TestALoadedNoStoreGoesToItsCallersAndIsNoFailure(t *testing.T) {
	for _, opt := range []intOption{keepOdd(), lrumap.WithMaxAge(lrumap.NoStore)} {
		runAskers(t, func(t *rig, ask asker) {
			m, g := t.sized(10, opt, lrumap.WithStats(), t.errorAge(time.Hour)), newGate()
			m.OnLoadError(func(key string, _ error) { t.record("failed %s", key) })
			first, second := ask.start(m, "a", g.load), ask.start(m, "a", t.unwanted)
			g.open(2, nil)
			assert.Equal(t, "2 <nil> 2 <nil>", text(<-first, <-second))
			assert.Equal(t, "12 <nil>", text(ask(m, "a", give(12, nil))))
			s := m.Stats()
			assert.Equal(t, "0 2 1 0 0", text(s.Len, s.Loads, s.Coalesced, s.LoadErrors, s.Refused))
			t.heard()
		})
	}
}

func TestARefreshToNoStoreDeletesTheOldValue(t *testing.T) {
	runAskers(t, func(t *rig, ask asker) {
		m := t.refreshing(keepOdd())
		assert.Equal(t, "1 <nil>", text(ask(m, "a", give(2, nil))))
		synctest.Wait()
		t.set(m, "b:1")
		t.gets(m.Refresh(t.Context(), "b", give(2, nil)), 2)
		t.heard("deleted a:1", "deleted b:1")
		assert.Zero(t, m.Len())
	})
}

func TestAssignAndRestoreLeaveOutNoStore(t *testing.T) {
	run(t, func(t *rig) {
		source := t.new()
		t.set(source, "a:1 b:12 c:3")
		m := t.sized(5, keepOdd())
		require.NoError(t, m.Assign(entries("a:1 b:12 c:2 c:3 d:1 d:2")))
		assert.Equal(t, "a:1 < c:3", m.String())
		t.heard("deleted d:1")
		require.NoError(t, m.Restore(save(t, source)))
		assert.Equal(t, "a:1 < c:3", m.String())

		off := t.new(lrumap.WithMaxAge(lrumap.NoStore))
		require.NoError(t, off.Assign(entries("a:1")))
		assert.Zero(t, off.Len())
		require.NoError(t, source.SetWithMaxAge("own", 1, time.Hour))
		require.NoError(t, off.Restore(save(t, source)))
		assert.Equal(t, []string{"own"}, off.Order())
	})
}

func TestSetMaxAgeOfNoStoreMakesEntriesStale(t *testing.T) {
	for _, now := range []int64{-time.Hour.Nanoseconds(), 0, time.Hour.Nanoseconds()} {
		for _, sliding := range []bool{false, true} {
			run(t, func(t *rig) {
				hand := newHandClock()
				m := t.new(lrumap.WithClock(hand), lrumap.WithAccessUpdatesTimestamp(sliding), lrumap.WithReapInterval(time.Minute))
				hand.now.Store(now)
				t.set(m, "a:1")
				m.Get("a")
				require.NoError(t, m.SetWithMaxAge("own", 2, time.Hour))
				require.NoError(t, m.SetMaxAge(lrumap.NoStore))
				t.heard("stale a:1")
				t.set(m, "b:1")
				assert.Equal(t, text("own:2", lrumap.NoStore), text(m, m.MaxAge()))

				require.NoError(t, m.SetMaxAge(time.Minute))
				t.set(m, "b:1")
				assert.True(t, m.Has("b"))
			})
		}
	}
}

func TestAMapThatIsTurnedOffKeepsOwnAgesAndErrors(t *testing.T) {
	runAskers(t, func(t *rig, ask asker) {
		m := t.new(lrumap.WithMaxAge(lrumap.NoStore), keepOdd(), t.errorAge(time.Hour))
		for key, err := range map[string]error{"a": nil, "b": errBoom} {
			first := results(ask(m, key, give(1, err)))
			assert.Equal(t, first, results(ask(m, key, t.unwanted)))
		}
		assert.Equal(t, "a:1", m.String())
	})
}

func TestOtherAgesThatAreNotPositiveAreRefused(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		for _, age := range []time.Duration{0, -1, lrumap.NoStore + 1, math.MinInt64} {
			require.ErrorIs(t, m.SetWithMaxAge("a", 1, age), lrumap.ErrInvalidMaxAge)
			require.ErrorIs(t, m.SetMaxAge(age), lrumap.ErrInvalidOption)
			_, err := lrumap.New[string, int](lrumap.WithMaxAge(age))
			require.ErrorIs(t, err, lrumap.ErrInvalidOption)
		}
	})
}

func TestNewFromMakesACacheThatIsTurnedOff(t *testing.T) {
	m, err := lrumap.NewFrom(entries("a:1 b:2"), lrumap.WithMaxAge(lrumap.NoStore))
	require.NoError(t, err)
	assert.Equal(t, "0 2", text(m.Len(), m.MaxSize()))
}
