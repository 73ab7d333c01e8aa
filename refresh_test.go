package lrumap_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// refreshing returns a map whose entry a:1 is due for refresh, and stays fresh
// for a minute more.
func (t *rig) refreshing(opts ...intOption) *intMap {
	m := t.sized(10, append(opts, lrumap.WithRefreshAfter(time.Minute), lrumap.WithMaxAge(2*time.Minute+1))...)
	m.OnLoadError(func(key string, err error) { t.record("%s", results("failed", key, err)) })
	t.set(m, "a:1")
	t.pass(time.Minute + 1)
	return m
}

func TestRefreshServesTheOldValueAndReloadsOnce(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.refreshing(), newGate()
		m.Get("a")
		assert.Zero(t, m.Stats().Pending, "Get starts no refresh")

		ctx, cancel := context.WithCancel(t.Context())
		t.gets(m.SetIfNull(ctx, "a", g.load), 1)
		cancel()
		t.gets(m.SetIfNull(t.Context(), "a", g.load), 1)
		require.NoError(t, g.ctx.Err(), "a refresh outlives its request")
		g.open(2, nil)
		t.heard("replaced a:1")

		t.pass(time.Minute)
		t.gets(m.SetIfNull(t.Context(), "a", g.load), 2)
		assert.EqualValues(t, 1, g.calls.Load())
	})
}

func TestRefreshDoesNotExtendALife(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.refreshing(lrumap.WithLoadTimeout(time.Hour)), newGate()
		t.gets(m.SetIfNull(t.Context(), "a", g.load), 1)
		t.pass(time.Minute + 1)
		assert.Equal(t, "0 false", text(m.Get("a")))
		joiner := m.SetIfNull(t.Context(), "a", give(9, nil))
		g.open(2, nil)
		t.gets(joiner, 2)
	})
}

func TestRestartingAnAgeDoesNotPutOffARefresh(t *testing.T) {
	run(t, func(t *rig) {
		m := t.refreshing(lrumap.WithAccessUpdatesTimestamp(true))
		m.Get("a")
		m.Touch("a")
		t.gets(m.SetIfNull(t.Context(), "a", give(2, nil)), 1)
		t.heard("replaced a:1")
	})
}

func TestFailedRefreshKeepsTheValueAndBacksOff(t *testing.T) {
	for want, fail := range map[string]func(*rig, *gate){
		"boom":                      func(_ *rig, g *gate) { g.open(0, errBoom) },
		"lrumap: panic: ouch":       func(t *rig, g *gate) { g.reply <- func() (int, error) { panic("ouch") }; t.pass(0) },
		"context deadline exceeded": func(t *rig, g *gate) { t.pass(10 * time.Second); g.open(5, nil) },
	} {
		t.Run(want, func(t *testing.T) {
			run(t, func(t *rig) {
				m, g := t.refreshing(), newGate()
				t.gets(m.SetIfNull(t.Context(), "a", g.load), 1)
				fail(t, g)
				t.heard("failed a " + want)

				t.pass(time.Second - 1)
				t.gets(m.SetIfNull(t.Context(), "a", give(2, nil)), 1)
				t.heard()
				t.pass(1)
				t.gets(m.SetIfNull(t.Context(), "a", give(2, nil)), 1)
				t.heard("replaced a:1")
			})
		})
	}
}

func TestRefreshDeletesAValueThatIsGoneOrRefused(t *testing.T) {
	run(t, func(t *rig) {
		m := t.refreshing()
		t.gets(m.SetIfNull(t.Context(), "a", give(0, fmt.Errorf("404: %w", lrumap.ErrNotFound))), 1)
		t.heard("deleted a:1")

		m = t.refreshing()
		t.gets(m.SetIfNull(t.Context(), "a", give(11, nil)), 1)
		t.heard("deleted a:1", "failed a lrumap: too large")
	})
}

func TestAWriteWinsOverARefresh(t *testing.T) {
	run(t, func(t *rig) {
		for _, err := range []error{nil, lrumap.ErrNotFound} {
			m, g := t.refreshing(), newGate()
			t.gets(m.SetIfNull(t.Context(), "a", g.load), 1)
			t.set(m, "a:3")
			g.open(2, err)
			assert.Equal(t, "a:3", m.String())
		}
	})
}

func TestARemovalWinsOverARefresh(t *testing.T) {
	for name, remove := range map[string]func(m *intMap, refresh func()){
		"Delete": func(m *intMap, refresh func()) { refresh(); m.Delete("a") },
		"Shift":  func(m *intMap, refresh func()) { refresh(); m.Shift() },
		"Clear":  func(m *intMap, refresh func()) { refresh(); m.Clear() },
		"DeleteFunc, when the refresh starts meanwhile": func(m *intMap, refresh func()) {
			m.DeleteFunc(func(string, int) bool { refresh(); return true })
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				m, g := t.refreshing(), newGate()
				remove(m, func() { t.gets(m.SetIfNull(t.Context(), "a", g.load), 1) })
				g.open(2, nil)
				assert.Zero(t, m.Len())
			})
		})
	}
}

func TestCloseFailsARefreshAndStartsNoMore(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.refreshing(), newGate()
		t.gets(m.SetIfNull(t.Context(), "a", g.load), 1)
		require.NoError(t, m.Close())
		t.heard("failed a lrumap: closed")
		g.open(2, nil)
		t.pass(time.Second)
		t.gets(m.SetIfNull(t.Context(), "a", g.load), 1)
		assert.EqualValues(t, 1, g.calls.Load())
	})
}

func TestMaxPendingLoads(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.refreshing(lrumap.WithMaxPendingLoads(1)), newGate()
		m.SetIfNull(t.Context(), "b", g.load)
		joiner := m.SetIfNull(t.Context(), "b", g.load)
		m.Delete("b")
		t.fails(m.SetIfNull(t.Context(), "c", g.load), lrumap.ErrTooManyLoads)
		t.gets(m.SetIfNull(t.Context(), "a", g.load), 1)
		assert.Equal(t, "1 1", text(m.Stats().Pending, g.calls.Load()))
		g.open(2, nil)
		t.gets(joiner, 2)
		t.gets(m.SetIfNull(t.Context(), "c", give(3, nil)), 3)
		t.heard()
	})
}

func TestASupersededRefreshThatFailsHoldsBackTheNext(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.refreshing(), newGate()
		m.SetIfNull(t.Context(), "a", g.load)
		m.DeleteFunc(func(string, int) bool { return false })
		g.open(0, errBoom)
		t.gets(m.SetIfNull(t.Context(), "a", give(2, nil)), 1)
		t.heard("failed a boom")
	})
}

func TestABatchErrorIsNotFoundOnlyIfAllOfItIs(t *testing.T) {
	run(t, func(t *rig) {
		missing, down := fmt.Errorf("b: %w", lrumap.ErrNotFound), &fs.PathError{Err: errBoom}
		failing := func(errs ...error) lrumap.BatchLoader[string, int] {
			return func(context.Context, []string) (map[string]int, error) {
				return nil, fmt.Errorf("query: %w", errors.Join(errs...))
			}
		}
		m := t.refreshing()
		_, err := m.GetOrLoadAll(t.Context(), []string{"a", "b", "c"}, failing(missing, down))
		require.ErrorIs(t, err, errBoom)
		require.ErrorAs(t, err, new(*fs.PathError))
		require.NotErrorIs(t, err, lrumap.ErrNotFound)
		t.pass(0) // the refresh fails, and then its back-off passes
		t.pass(time.Second)
		assert.True(t, m.Has("a"), "an outage deletes nothing")

		_, err = m.GetOrLoadAll(t.Context(), []string{"a", "b"}, failing(missing, missing))
		require.NoError(t, err)
		t.pass(0)
		assert.False(t, m.Has("a"))
	})
}

func TestRefreshesGiveWayToMisses(t *testing.T) {
	run(t, func(t *rig) {
		for limit, want := range map[int]int{8: 4, 7: 4, 2: 1} {
			m, release := newMap[int, int](t, lrumap.WithRefreshAfter(time.Minute), lrumap.WithMaxPendingLoads(limit)), make(chan struct{})
			fill(t, m, 1000, zero)
			t.pass(time.Hour)
			for key := range 1000 {
				m.SetIfNull(t.Context(), key, func(context.Context, int) (int, error) { <-release; return 1, nil })
			}
			assert.Equal(t, want, m.Stats().Pending)
			assert.Equal(t, "7 <nil>", text(m.GetOrLoad(t.Context(), -1, func(context.Context, int) (int, error) { return 7, nil })))
			close(release)
		}
	})
}

func TestAStormOfRefreshesRunsOneLoadAtATime(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(lrumap.WithStats(), lrumap.WithMaxPendingLoads(1)), newGate()
		t.set(m, "a:1")
		first := m.Refresh(t.Context(), "a", g.load)
		second, third := m.Refresh(t.Context(), "a", g.load), m.Refresh(t.Context(), "a", give(9, nil))
		t.fails(m.Refresh(t.Context(), "b", g.load), lrumap.ErrTooManyLoads)
		assert.Equal(t, "a:1 1", text(m, g.calls.Load()))
		assert.Equal(t, "1 true", text(lrumap.Previous[int](g.ctx)))

		g.open(2, nil)
		t.gets(first, 2)
		assert.Equal(t, "a:2 false", text(m, isDone(second)))
		assert.Equal(t, "2 true", text(lrumap.Previous[int](g.ctx)))
		last := m.Refresh(t.Context(), "a", g.load)
		g.open(3, nil)
		t.gets(second, 3)
		t.gets(third, 3)
		g.open(0, lrumap.ErrNotFound)
		t.fails(last, lrumap.ErrNotFound)
		t.heard("replaced a:1", "replaced a:2", "deleted a:3")
		stats := m.Stats()
		assert.Equal(t, "3 3 0", text(stats.Loads, stats.Refreshes, stats.Hits+stats.Misses+stats.Coalesced))
	})
}

func TestARefreshThatCannotStartFailsAsAMissWould(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(), newGate()
		t.fails(m.Refresh(t.Context(), "a", nil), lrumap.ErrInvalidOption)
		t.fails(m.Refresh(endedContext(), "a", g.load), context.Canceled)
		t.fails(m.Refresh(t.Context(), "a", func(ctx context.Context, key string) (int, error) {
			return m.Refresh(ctx, key, g.load).Wait(ctx)
		}), lrumap.ErrLoadCycle)

		miss := m.SetIfNull(t.Context(), "a", g.load)
		queued := m.Refresh(t.Context(), "a", g.load)
		require.NoError(t, m.Close())
		t.fails(miss, lrumap.ErrClosed)
		t.fails(queued, lrumap.ErrClosed)
		g.open(1, nil)
	})
}

func TestPreviousIsOnlyForTheLoaderOfARefresh(t *testing.T) {
	run(t, func(t *rig) {
		m, kept := t.refreshing(), context.Context(nil)
		report := func(ctx context.Context, key string) (int, error) {
			t.record("%s %s", key, text(lrumap.Previous[int](ctx)))
			return 2, ctx.Err()
		}
		m.SetIfNull(t.Context(), "a", func(ctx context.Context, key string) (int, error) {
			kept = ctx
			derived, cancel := context.WithCancel(ctx)
			defer cancel()
			t.record("%s", text(lrumap.Previous[int64](ctx)))
			_, _ = m.GetOrLoad(ctx, "miss", report)
			return report(derived, key)
		})
		t.pass(0)
		t.heard("0 false", "miss 0 false", "a 1 true", "replaced a:1")

		t.pass(time.Minute + 1)
		_, _ = m.GetOrLoadAll(t.Context(), []string{"a"}, func(ctx context.Context, _ []string) (map[string]int, error) {
			value, err := report(ctx, "batch")
			return map[string]int{"a": value}, err
		})
		t.pass(0)
		t.gets(m.Refresh(t.Context(), "absent", report), 2)
		_, _ = report(kept, "kept")
		_, _ = report(t.Context(), "other")
		t.heard("batch 0 false", "replaced a:2", "absent 0 false", "kept 0 false", "other 0 false")
	})
}

func TestEachEntryHasItsOwnRefreshTime(t *testing.T) {
	run(t, func(t *rig) {
		opts := []intOption{lrumap.WithRefreshAfter(1), lrumap.WithCalcRefreshAfter(func(_ string, n int) time.Duration {
			return time.Duration(n) * time.Millisecond
		})}
		m := t.new(opts...)
		t.set(m, "soon:100 late:5000 zero:0 negative:-1")
		refreshed := func(m *intMap) {
			for key := range m.Keys() {
				m.SetIfNull(t.Context(), key, func(context.Context, string) (int, error) { t.record("%s", key); return 0, errBoom })
				t.pass(0)
			}
		}
		for _, step := range []struct {
			after time.Duration
			want  []string
		}{{100, nil}, {1, []string{"soon"}}, {99, nil}, {1, []string{"soon"}}} { // the pause is its own time too
			t.pass(step.after * time.Millisecond)
			refreshed(m)
			t.heard(step.want...)
		}

		m.Delete("soon")
		m.Touch("late")
		restored := t.new(opts...)
		require.NoError(t, restored.Restore(save(t, m)))
		t.pass(4799 * time.Millisecond)
		refreshed(restored)
		t.heard("deleted soon:100")
		t.pass(1)
		refreshed(restored)
		t.heard("late")
	})
}
