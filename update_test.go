package lrumap_test

import (
	"math"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func increment(old int, _ bool) (int, error) { return old + 1, nil }

func TestComputeIsAtomic(t *testing.T) {
	run(t, func(t *rig) {
		m := newMap[string, int](t)
		var wg sync.WaitGroup
		for range 8 {
			wg.Go(func() {
				for range 500 {
					_, _ = m.Compute("n", increment)
				}
			})
		}
		wg.Wait()
		assert.Equal(t, "n:4000", m.String())
	})
}

func TestComputeRunsAgainOnlyIfItsKeyChanged(t *testing.T) {
	for name, tc := range map[string]struct {
		start     string
		meanwhile func(*rig, *intMap)
		saw       string
	}{
		"read":            {"a:1", func(_ *rig, m *intMap) { m.Get("a"); m.Touch("a") }, "[1]"},
		"another key":     {"a:1", func(t *rig, m *intMap) { t.set(m, "b:2"); m.Delete("b") }, "[1]"},
		"refused write":   {"a:1", func(_ *rig, m *intMap) { _ = m.Set("a", 99) }, "[1]"},
		"same value":      {"a:1", func(t *rig, m *intMap) { t.set(m, "a:1") }, "[1 1]"},
		"deleted":         {"a:1", func(_ *rig, m *intMap) { m.Delete("a") }, "[1 0]"},
		"evicted":         {"a:1", func(t *rig, m *intMap) { t.set(m, "b:10") }, "[1 0]"},
		"gone stale":      {"a:1", func(t *rig, _ *intMap) { t.pass(time.Hour) }, "[1 0]"},
		"assigned":        {"a:1", func(_ *rig, m *intMap) { _ = m.Assign(entries("a:5")) }, "[1 5]"},
		"set and evicted": {"", func(t *rig, m *intMap) { t.set(m, "a:1 b:10") }, "[0 0]"},
		"loaded":          {"", func(t *rig, m *intMap) { t.gets(m.SetIfNull(t.Context(), "a", give(4, nil)), 4) }, "[0 4]"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				m := t.sized(10, lrumap.WithMaxAge(time.Minute))
				t.set(m, tc.start)
				var saw []int
				got, err := m.Compute("a", func(old int, ok bool) (int, error) {
					if saw = append(saw, old); len(saw) == 1 {
						tc.meanwhile(t, m)
					}
					return increment(old, ok)
				})
				require.NoError(t, err)
				assert.Equal(t, tc.saw, text(saw))
				assert.Equal(t, text(saw[len(saw)-1]+1, true), text(m.Peek("a")))
				assert.Equal(t, saw[len(saw)-1]+1, got)
			})
		})
	}
}

func TestFailedComputeChangesNothing(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10)
		t.set(m, "a:10")
		assert.Equal(t, "0 boom", text(m.Compute("a", func(int, bool) (int, error) { return 1, errBoom })))
		assert.Equal(t, results(0, lrumap.ErrTooLarge), results(m.Compute("a", increment)))
		assert.Equal(t, results(0, lrumap.ErrInvalidOption), results(m.Compute("a", nil)))
		one := func(any, bool) (any, error) { return 1, nil }
		assert.Equal(t, results(nil, lrumap.ErrInvalidKey), results(newMap[any, any](t).Compute(math.NaN(), one)))
		assert.Panics(t, func() { _, _ = m.Compute("a", func(int, bool) (int, error) { panic(errBoom) }) })
		assert.Panics(t, func() { m.DeleteFunc(nil) })
		assert.Equal(t, "a:10", m.String())
		t.heard()
	})
}

func TestDeleteFuncSparesWhatWasReplaced(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(), newGate()
		t.set(m, "a:1 b:1 c:2")
		f := m.SetIfNull(t.Context(), "d", g.load)
		assert.Equal(t, 1, m.DeleteFunc(func(key string, value int) bool {
			if key == "a" {
				m.Delete("a")
				t.set(m, "a:1")
			}
			return value == 1
		}))
		g.open(4, nil)
		t.gets(f, 4)
		t.heard("deleted a:1", "deleted b:1")
		assert.Equal(t, "c:2 < a:1", m.String())
	})
}

func TestWhatGoesStaleDuringComputeLeavesInOrder(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxAge(time.Minute))
		t.set(m, "a:1")
		t.pass(time.Second)
		t.set(m, "b:1")
		assert.Equal(t, "1 <nil>", text(m.Compute("b", func(old int, _ bool) (int, error) {
			t.pass(time.Hour)
			return old + 1, nil
		})))
		t.heard("stale a:1", "stale b:1")
	})
}

func act(value int, action lrumap.Action) func(int, bool) (int, lrumap.Action) {
	return func(int, bool) (int, lrumap.Action) { return value, action }
}

func TestUpdateCarriesOutEachAction(t *testing.T) {
	for action, want := range map[lrumap.Action][2]string{ // when present, and when absent
		lrumap.ActionNone:       {"1 true <nil> 50s true", "0 false <nil> 0s false"},
		lrumap.ActionSet:        {"2 true <nil> 2m0s true", "2 true <nil> 2m0s true"},
		lrumap.ActionSetKeepAge: {"2 true <nil> 50s true", "2 true <nil> 2m0s true"},
		lrumap.ActionDelete:     {"0 false <nil> 0s false", "0 false <nil> 0s false"},
	} {
		t.Run(action.String(), func(t *testing.T) {
			run(t, func(t *rig) {
				m, g := t.new(lrumap.WithCalcMaxAge(func(_ string, n int) time.Duration { return time.Duration(n) * time.Minute })), newGate()
				t.set(m, "a:1")
				t.pass(10 * time.Second)
				m.SetIfNull(t.Context(), "b", g.load)
				for i, key := range []string{"a", "b"} {
					assert.Equal(t, want[i], text(m.Update(key, act(2, action)))+" "+text(m.ExpiresIn(key)))
				}
				g.open(9, nil)
				loaded, _ := m.Peek("b")
				assert.Equal(t, action == lrumap.ActionNone, loaded == 9, "only a write wins over a load")
			})
		})
	}
}

func TestKeepingAnAgeKeepsTheRefreshTime(t *testing.T) {
	run(t, func(t *rig) {
		m := t.refreshing(lrumap.WithAccessUpdatesTimestamp(true))
		assert.Equal(t, "2 true <nil>", text(m.Update("a", act(2, lrumap.ActionSetKeepAge))))
		assert.Equal(t, text(time.Minute+1, true), text(m.AgeOf("a")))
		t.gets(m.SetIfNull(t.Context(), "a", give(3, nil)), 2)
		t.heard("replaced a:1", "replaced a:2")
	})
}

func TestBadUpdatesChangeNothing(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10)
		t.set(m, "a:1")
		for want, f := range map[string]func(int, bool) (int, lrumap.Action){
			"Update's function is nil":     nil,
			"given the unknown Action(4)":  act(2, 4),
			"given the unknown Action(-1)": act(2, -1),
			"has size 11":                  act(11, lrumap.ActionSetKeepAge),
		} {
			value, ok, err := m.Update("a", f)
			require.ErrorContains(t, err, want)
			assert.Equal(t, "0 false", text(value, ok))
		}
		assert.Panics(t, func() { _, _, _ = m.Update("a", func(int, bool) (int, lrumap.Action) { panic(errBoom) }) })
		assert.Equal(t, "a:1", m.String())
		t.heard()
	})
}

func TestUpdateAndGetEntryDoNotAllocateUnderLRU(t *testing.T) {
	m := lrumap.Must(lrumap.New[string, int](lrumap.WithMaxAge(time.Hour)))
	require.NoError(t, m.Set("a", 0))
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		for _, action := range []lrumap.Action{lrumap.ActionNone, lrumap.ActionSet, lrumap.ActionSetKeepAge} {
			_, _, _ = m.Update("a", func(n int, _ bool) (int, lrumap.Action) { return n + 1, action })
		}
		m.GetEntry("a")
	}))
}
