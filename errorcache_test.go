package lrumap_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// An asker gets the value of a key through one of the calls that load.
type asker func(m *intMap, key string, load lrumap.Loader[string, int]) (int, error)

func askOne(opts ...lrumap.LoadOption) asker {
	return func(m *intMap, key string, load lrumap.Loader[string, int]) (int, error) {
		return m.GetOrLoad(context.Background(), key, load, opts...)
	}
}

func askBatch(opts ...lrumap.LoadOption) asker {
	return func(m *intMap, key string, load lrumap.Loader[string, int]) (int, error) {
		values, err := m.GetOrLoadAll(context.Background(), []string{key}, func(ctx context.Context, _ []string) (map[string]int, error) {
			value, err := load(ctx, key)
			if err != nil {
				return nil, err
			}
			return map[string]int{key: value}, nil
		}, opts...)
		if len(values) == 0 && err == nil {
			err = lrumap.ErrNotFound
		}
		return values[key], err
	}
}

// runAskers runs test with each call that loads, under each policy.
func runAskers(t *testing.T, test func(*rig, asker)) {
	t.Helper()
	for name, ask := range map[string]asker{
		"GetOrLoad": askOne(), "inline": askOne(lrumap.Inline()), "batch": askBatch(), "inline batch": askBatch(lrumap.Inline()),
		"SetIfNull": func(m *intMap, key string, load lrumap.Loader[string, int]) (int, error) {
			return m.SetIfNull(context.Background(), key, load).Wait(context.Background())
		},
		"GetOrLoadEntry": func(m *intMap, key string, load lrumap.Loader[string, int]) (int, error) {
			entry, err := m.GetOrLoadEntry(context.Background(), key, load)
			return entry.Value, err
		},
	} {
		t.Run(name, func(t *testing.T) { run(t, func(t *rig) { test(t, ask) }) })
	}
}

// start asks on a goroutine of its own, and waits until that blocks. The channel gives the results.
func (ask asker) start(m *intMap, key string, load lrumap.Loader[string, int]) <-chan string {
	answer := make(chan string, 1)
	go func() { answer <- results(ask(m, key, load)) }()
	synctest.Wait()
	return answer
}

// errorAge caches each error for d, and logs what it hears.
func (t *rig) errorAge(d time.Duration) intOption {
	return lrumap.WithCalcErrorAge(func(err error, failures int) time.Duration {
		t.record("%s", results("age", err, failures))
		return d
	})
}

// unwanted is a loader that must not run.
func (t *rig) unwanted(_ context.Context, key string) (int, error) {
	t.Errorf("%s was loaded", key)
	return 0, nil
}

// failLoad refreshes key with a loader that fails.
func (t *rig) failLoad(m *intMap, key string) {
	t.Helper()
	t.fails(m.Refresh(t.Context(), key, give(0, errBoom)), errBoom)
}

// hasError reports whether a miss on key gets errBoom. It starts no load.
func hasError(m *intMap, key string) bool {
	_, err := m.GetOrLoad(endedContext(), key, give(0, nil))
	return errors.Is(err, errBoom)
}

func TestAnErrorIsCachedUntilMoreThanItsAgeHasPassedSinceItsLoadEnded(t *testing.T) {
	runAskers(t, func(t *rig, ask asker) {
		m, g, failure := t.new(t.errorAge(time.Minute), lrumap.WithStats()), newGate(), fmt.Errorf("a: %w", errBoom)
		m.OnLoadError(func(key string, _ error) { t.record("failed %s", key) })
		first := ask.start(m, "a", g.load)
		t.pass(time.Second)
		g.open(0, failure)
		assert.Equal(t, "0 boom", <-first)
		t.heard("age boom 1", "failed a")

		t.pass(time.Minute)
		_, err := ask(m, "a", t.unwanted)
		assert.Same(t, failure, err)
		t.heard()
		s := m.Stats()
		assert.Equal(t, "0 2 1 0 1 1", text(s.Hits, s.Misses, s.CachedErrors, s.Coalesced, s.Loads, s.LoadErrors))

		t.pass(1)
		assert.Equal(t, "0 boom", results(ask(m, "a", give(0, errBoom))))
		assert.Equal(t, "0 boom", results(ask(m, "b", give(0, errBoom))))
		t.heard("age boom 2", "failed a", "age boom 1", "failed b")
	})
}

func TestAnErrorAgeThatIsNotPositiveOnlyCounts(t *testing.T) {
	runAskers(t, func(t *rig, ask asker) {
		for _, age := range []time.Duration{0, -1, lrumap.NoStore} {
			m := t.new(t.errorAge(age))
			for _, err := range []error{errBoom, lrumap.ErrNotFound, nil} {
				assert.Equal(t, results(0, err), results(ask(m, "a", give(0, err))))
			}
			t.heard("age boom 1", "age lrumap: not found 2")
		}
	})
}

func TestEveryErrorOfALoaderIsCached(t *testing.T) {
	runAskers(t, func(t *rig, ask asker) {
		loaders := map[string]lrumap.Loader[string, int]{"lrumap: panic: oops": func(context.Context, string) (int, error) { panic("oops") }}
		for _, err := range []error{lrumap.ErrNotFound, lrumap.ErrClosed, lrumap.ErrTooManyLoads, context.Canceled} {
			loaders[err.Error()] = give(1, err)
		}
		m := t.new(t.errorAge(lrumap.Forever), lrumap.WithLoadTimeout(time.Second))
		for want, load := range loaders {
			assert.Equal(t, "0 "+want, results(ask(m, want, load)))
			assert.Equal(t, "0 "+want, results(ask(m, want, t.unwanted)))
			t.heard("age " + want + " 1")
		}

		g := newGate()
		first := ask.start(m, "slow", g.load)
		t.pass(time.Second)
		t.heard(results("age", lrumap.ErrTimeout, 1))
		g.open(1, nil)
		assert.Equal(t, results(0, lrumap.ErrTimeout), <-first)
		_, err := ask(m, "slow", t.unwanted)
		require.ErrorIs(t, err, lrumap.ErrTimeout)
		t.heard()
	})
}

func TestTheErrorAgeHearsOnlyOfLoadsThatFailed(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.sized(5, t.errorAge(time.Hour), lrumap.WithMaxPendingLoads(1)), newGate()
		t.gets(m.SetIfNull(t.Context(), "refused", give(6, nil)), 6)
		t.fails(m.SetIfNull(endedContext(), "a", t.unwanted), context.Canceled)

		ctx, cancel := context.WithCancel(t.Context())
		f := m.SetIfNull(ctx, "a", g.load)
		cancel()
		_, err := f.Wait(ctx)
		require.ErrorIs(t, err, context.Canceled)
		t.fails(m.SetIfNull(t.Context(), "b", t.unwanted), lrumap.ErrTooManyLoads)

		require.NoError(t, m.Close())
		t.fails(f, lrumap.ErrClosed)
		g.open(0, errBoom)
		t.heard()
	})
}

func TestABatchTreatsEachCachedErrorByItself(t *testing.T) {
	for _, opts := range [][]lrumap.LoadOption{nil, {lrumap.Inline()}} {
		run(t, func(t *rig) {
			m := t.new(t.errorAge(time.Minute), lrumap.WithStats())
			t.set(m, "hit:1")
			t.failLoad(m, "bad")
			keys := []string{"bad", "b", "hit", "gone", "c"}
			for range 2 {
				assert.Equal(t, "map[b:2 c:3 hit:1] boom", text(m.GetOrLoadAll(t.Context(), keys, t.batch(map[string]int{"b": 2, "c": 3}, nil), opts...)))
			}
			t.heard("age boom 1", "load [b gone c]", "age lrumap: not found 1")
			assert.EqualValues(t, 3, m.Stats().CachedErrors)
			t.fails(m.SetIfNull(t.Context(), "gone", t.unwanted), lrumap.ErrNotFound)
		})
	}
}

func TestACachedErrorTakesThePlaceOfTheBackOff(t *testing.T) {
	for age, quiet := range map[time.Duration]time.Duration{time.Millisecond: time.Millisecond, 30 * time.Second: 30 * time.Second, 0: time.Second - 1} {
		runAskers(t, func(t *rig, ask asker) {
			m := t.refreshing(t.errorAge(age))
			assert.Equal(t, "1 <nil>", text(ask(m, "a", give(0, errBoom))))
			synctest.Wait()
			t.pass(quiet)
			assert.Equal(t, "1 <nil>", text(ask(m, "a", t.unwanted)))
			t.pass(1)
			assert.Equal(t, "1 <nil>", text(ask(m, "a", give(2, nil))))
			synctest.Wait()
			t.heard("age boom 1", "failed a boom", "replaced a:1")
		})
	}
}

func TestOnlyTheLastFailureOfAKeyDecidesItsBackOff(t *testing.T) {
	run(t, func(t *rig) {
		firstAge := make(chan time.Duration)
		m := t.refreshing(lrumap.WithCalcErrorAge(func(_ error, failures int) time.Duration {
			if failures == 1 {
				return <-firstAge
			}
			return time.Millisecond
		}))
		first := m.Refresh(t.Context(), "a", give(0, errBoom))
		synctest.Wait()
		t.failLoad(m, "a")
		firstAge <- 0
		t.fails(first, errBoom)

		t.pass(time.Millisecond + 1)
		t.gets(m.SetIfNull(t.Context(), "a", give(2, nil)), 1)
		assert.Equal(t, "a:2", m.String())
	})
}

func TestRefreshLoadsDespiteACachedError(t *testing.T) {
	runAskers(t, func(t *rig, ask asker) {
		m, g := t.new(t.errorAge(time.Minute)), newGate()
		t.failLoad(m, "a")
		f := m.Refresh(t.Context(), "a", g.load)
		assert.Equal(t, "0 boom", results(ask(m, "a", t.unwanted)))
		g.open(1, nil)
		t.gets(f, 1)
		assert.Equal(t, "1 <nil>", results(ask(m, "a", t.unwanted)))
	})
}

func TestAMissGetsTheCachedErrorWhileHitsWouldWaitForARefresh(t *testing.T) {
	run(t, func(t *rig) {
		m := t.refreshing(t.errorAge(time.Hour), lrumap.WithRefreshWait(time.Second))
		t.gets(m.SetIfNull(t.Context(), "a", give(0, errBoom)), 1)
		t.gets(m.SetIfNull(t.Context(), "a", t.unwanted), 1)
		t.pass(2 * time.Minute)
		t.fails(m.SetIfNull(t.Context(), "a", t.unwanted), errBoom)
	})
}

func TestAMissGetsTheCachedErrorWhileHitsAreWaitingForARefresh(t *testing.T) {
	run(t, func(t *rig) {
		hand, late, refresh := newHandClock(), newGate(), newGate()
		onlyTimeouts := lrumap.WithCalcErrorAge(func(err error, _ int) time.Duration {
			if errors.Is(err, lrumap.ErrTimeout) {
				return time.Hour
			}
			return 0
		})
		m := t.new(onlyTimeouts, lrumap.WithClock(hand), lrumap.WithLoadTimeout(100),
			lrumap.WithMaxAge(200), lrumap.WithRefreshAfter(10), lrumap.WithRefreshWait(50))
		t.set(m, "a:1")
		m.Refresh(t.Context(), "a", late.load)
		hand.now.Store(100)
		t.failLoad(m, "a") // takes the place of the late load
		hand.now.Store(190)
		hit := m.SetIfNull(t.Context(), "a", refresh.load)
		late.open(0, nil) // its timeout is cached only now

		hand.now.Store(201)
		t.fails(m.SetIfNull(t.Context(), "a", t.unwanted), lrumap.ErrTimeout)
		refresh.open(2, nil)
		t.gets(hit, 2)
	})
}

func TestWhatForgetsAnErrorAndItsCount(t *testing.T) {
	all := func(string, int) bool { return true }
	for name, c := range map[string]struct {
		do        func(*rig, *intMap)
		forgotten string // of a, which has a value, and b, which has none
	}{
		"a load":          {func(t *rig, m *intMap) { t.gets(m.Refresh(t.Context(), "b", give(1, nil)), 1) }, "b"},
		"a refused load":  {func(t *rig, m *intMap) { t.gets(m.Refresh(t.Context(), "b", give(11, nil)), 11) }, "b"},
		"Set":             {func(t *rig, m *intMap) { t.set(m, "a:2 b:1") }, "ab"},
		"Swap":            {func(_ *rig, m *intMap) { _, _, _ = m.Swap("b", 1) }, "b"},
		"SetIfAbsent":     {func(_ *rig, m *intMap) { _, _, _ = m.SetIfAbsent("a", 1); _, _, _ = m.SetIfAbsent("b", 1) }, "b"},
		"NoStore":         {func(_ *rig, m *intMap) { _ = m.SetWithMaxAge("b", 1, lrumap.NoStore) }, "b"},
		"Update":          {func(_ *rig, m *intMap) { _, _, _ = m.Update("b", act(0, lrumap.ActionDelete)) }, "b"},
		"Delete":          {func(_ *rig, m *intMap) { m.Delete("b") }, "b"},
		"Shift":           {func(_ *rig, m *intMap) { m.Shift() }, "a"},
		"Clear":           {func(_ *rig, m *intMap) { m.Clear() }, "ab"},
		"Assign":          {func(t *rig, m *intMap) { require.NoError(t, m.Assign(entries("c:1"))) }, "ab"},
		"Restore":         {func(t *rig, m *intMap) { require.NoError(t, m.Restore(save(t, m))) }, "ab"},
		"DeleteTagged":    {func(_ *rig, m *intMap) { m.DeleteTagged("1") }, "a"},
		"another tag":     {func(_ *rig, m *intMap) { m.DeleteTagged("2") }, ""},
		"DeleteFunc":      {func(_ *rig, m *intMap) { m.DeleteFunc(all) }, "a"},
		"a refused write": {func(t *rig, m *intMap) { require.Error(t, m.Set("b", 11)) }, ""},
		"ActionNone":      {func(_ *rig, m *intMap) { _, _, _ = m.Update("b", act(0, lrumap.ActionNone)) }, ""},
		"an eviction":     {func(t *rig, m *intMap) { t.set(m, "c:10") }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				m := newMap(t, t.errorAge(time.Hour), digitTags(), lrumap.WithMaxSize(10), lrumap.WithCalcSize(valueAsSize), lrumap.WithMaxAge(time.Second))
				t.set(m, "a:1")
				t.failLoad(m, "a")
				t.failLoad(m, "b")
				c.do(t, m)
				t.heard("age boom 1", "age boom 1")
				t.pass(time.Minute) // no value hides an error now
				forgotten := ""
				for _, key := range []string{"a", "b"} {
					count := "age boom 2"
					if !hasError(m, key) {
						forgotten, count = forgotten+key, "age boom 1"
					}
					t.failLoad(m, key)
					t.heard(count)
				}
				assert.Equal(t, c.forgotten, forgotten)
			})
		})
	}
}

func TestALoadWhoseTagWasDeletedStillForgetsTheError(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(t.errorAge(time.Hour), digitTags()), newGate()
		t.failLoad(m, "a")
		f := m.Refresh(t.Context(), "a", g.load)
		m.DeleteTagged("1")
		g.open(1, nil)
		t.gets(f, 1)
		assert.Equal(t, "0 false", text(m.Len(), hasError(m, "a")))
		t.failLoad(m, "a")
		t.heard("age boom 1", "age boom 1")
	})
}

func TestCloseForgetsCachedErrors(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(t.errorAge(time.Hour))
		t.failLoad(m, "a")
		require.NoError(t, m.Close())
		t.fails(m.SetIfNull(t.Context(), "a", t.unwanted), lrumap.ErrClosed)
	})
}

func TestALoadThatCloseEndsLeavesNoErrorToJoin(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(t.errorAge(time.Hour), lrumap.WithStats()), newGate()
		m.SetIfNull(t.Context(), "a", g.load)
		require.NoError(t, m.Close())
		g.open(1, nil)
		t.fails(m.SetIfNull(t.Context(), "a", t.unwanted), lrumap.ErrClosed)
		assert.Equal(t, "0 0", text(m.Stats().Coalesced, m.Stats().CachedErrors))
	})
}

func TestARefreshThatFindsNothingForgetsNothing(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(t.errorAge(time.Hour))
		t.set(m, "a:1")
		t.failLoad(m, "a")
		t.fails(m.Refresh(t.Context(), "a", give(0, lrumap.ErrNotFound)), lrumap.ErrNotFound)
		t.fails(m.SetIfNull(t.Context(), "a", t.unwanted), lrumap.ErrNotFound)
		t.heard("age boom 1", "age lrumap: not found 2", "deleted a:1")
	})
}

func TestWhileTheErrorAgeRuns(t *testing.T) {
	for name, c := range map[string]struct {
		do     func(*intMap)
		cached bool
	}{
		"nothing":           {func(*intMap) {}, true},
		"another's write":   {func(m *intMap) { m.Delete("b") }, true},
		"a write":           {func(m *intMap) { m.Delete("a") }, false},
		"a write to all":    {(*intMap).Clear, false},
		"the map is closed": {func(m *intMap) { _ = m.Close() }, false},
	} {
		t.Run(name, func(t *testing.T) {
			runAskers(t, func(t *rig, ask asker) {
				age := make(chan time.Duration)
				m := t.new(lrumap.WithStats(), lrumap.WithCalcErrorAge(func(error, int) time.Duration { return <-age }))
				m.OnLoadError(func(string, error) { t.record("cached %v", hasError(m, "a")) })
				first := ask.start(m, "a", give(0, errBoom))
				assert.Equal(t, "0 boom", results(ask(m, "a", t.unwanted)))
				assert.Equal(t, "1 0", text(m.Stats().Coalesced, m.Stats().CachedErrors))
				c.do(m)
				assert.Empty(t, first, "the future resolves later")
				t.heard()

				age <- time.Hour
				assert.Equal(t, "0 boom", <-first)
				t.heard(text("cached", c.cached))
			})
		})
	}
}

func TestAnErrorAgeThatPanicsCachesNothing(t *testing.T) {
	runAskers(t, func(t *rig, ask asker) {
		m, g := t.new(digitTags(), lrumap.WithCalcErrorAge(func(error, int) time.Duration { panic("oops") })), newGate()
		first := ask.start(m, "a", g.load)
		joined := m.SetIfNull(t.Context(), "a", t.unwanted)
		m.DeleteTagged("9")
		waiter := ask.start(m, "a", t.unwanted)
		g.open(0, errBoom)
		assert.Equal(t, "0 lrumap: panic: oops", <-first)
		assert.Equal(t, "0 lrumap: panic: oops", <-waiter)
		_, err := joined.Wait(t.Context())
		require.ErrorAs(t, err, new(*lrumap.PanicError))
		assert.Equal(t, "1 <nil>", text(ask(m, "a", give(1, nil))))
	})
}

func TestAnErrorAgeThatPanicsInAnAutomaticRefreshIsLogged(t *testing.T) {
	run(t, func(t *rig) {
		m, logged := t.refreshing(lrumap.WithCalcErrorAge(func(error, int) time.Duration { panic("oops") })), t.captureLog()
		t.gets(m.SetIfNull(t.Context(), "a", give(0, errBoom)), 1)
		t.heard("failed a boom")
		assert.Contains(t, logged.String(), "oops")
	})
}

func TestAnErrorAgeThatPanicsLeavesAWaitingHitItsOldValue(t *testing.T) {
	run(t, func(t *rig) {
		t.captureLog()
		m := t.refreshing(lrumap.WithRefreshWait(time.Second), lrumap.WithCalcErrorAge(func(error, int) time.Duration { panic("oops") }))
		t.gets(m.SetIfNull(t.Context(), "a", give(0, errBoom)), 1)
	})
}

func TestAnErrorAgeThatDoesNotReturnSparesTheRestOfABatch(t *testing.T) {
	for _, leave := range []func(){runtime.Goexit, func() { panic("oops") }} {
		run(t, func(t *rig) {
			calls := 0
			m := t.new(lrumap.WithCalcErrorAge(func(error, int) time.Duration {
				if calls++; calls == 1 {
					leave()
				}
				return time.Hour
			}))
			m.OnLoadError(func(key string, _ error) { t.record("failed %s", key) })
			values, err := m.GetOrLoadAll(t.Context(), []string{"a", "b", "c"}, t.batch(map[string]int{"c": 1}, errBoom))
			require.ErrorAs(t, err, new(*lrumap.PanicError))
			require.ErrorIs(t, err, errBoom)
			assert.Equal(t, "map[c:1] false true", text(values, hasError(m, "a"), hasError(m, "b")))
			t.heard("load [a b c]", "failed a", "failed b")
		})
	}
}

func TestTheErrorOfASupersededLoadIsNeitherCachedNorCounted(t *testing.T) {
	runAskers(t, func(t *rig, ask asker) {
		m, g := t.new(t.errorAge(time.Hour)), newGate()
		first := ask.start(m, "a", g.load)
		m.Delete("a")
		g.open(0, errBoom)
		assert.Equal(t, "0 boom", <-first)
		t.heard()
		assert.Equal(t, "0 boom", results(ask(m, "a", give(0, errBoom))))
		t.heard("age boom 1")
	})
}

func TestATimeoutIsCachedThoughAMissTookItsLoadsPlace(t *testing.T) {
	for _, written := range []bool{false, true} {
		run(t, func(t *rig) {
			hand, late, next := newHandClock(), newGate(), newGate()
			m := t.new(t.errorAge(10), lrumap.WithClock(hand), lrumap.WithLoadTimeout(100))
			first := m.SetIfNull(t.Context(), "a", late.load)
			hand.now.Store(105)
			second := m.SetIfNull(t.Context(), "a", next.load)
			if written {
				m.Delete("a")
			}
			late.open(1, nil)
			t.fails(first, lrumap.ErrTimeout)
			for now, cached := range map[int64]bool{110: !written, 111: false} { // the load ended at its deadline
				hand.now.Store(now)
				_, err := m.GetOrLoad(endedContext(), "a", t.unwanted)
				assert.Equal(t, cached, errors.Is(err, lrumap.ErrTimeout), now)
			}
			next.open(2, nil)
			t.gets(second, 2)
		})
	}
}

func TestErrorsAreNotEntries(t *testing.T) {
	run(t, func(t *rig) {
		for _, limit := range []intOption{lrumap.WithMaxSize(1), lrumap.WithMaxBytes(300)} {
			m := t.new(limit, lrumap.WithCalcErrorAge(func(error, int) time.Duration { return time.Hour }))
			t.set(m, "a:1")
			size, saved := m.CurrentSize(), save(t, m)
			for _, key := range userKeys(50) {
				t.failLoad(m, key)
				assert.False(t, m.Has(key))
			}
			assert.Equal(t, text("a:1", 1, size), text(m, m.Len(), m.CurrentSize()))
			assert.Equal(t, saved, save(t, m))
			t.heard()
		}
	})
}

func TestTheLeastRecentlyUsedErrorIsDropped(t *testing.T) {
	for stored, kept := range map[int]int{0: 10_000, 10_500: 10_500} {
		run(t, func(t *rig) {
			m := t.new(lrumap.WithClock(newHandClock()), lrumap.WithLoadTimeout(lrumap.Forever),
				lrumap.WithCalcErrorAge(func(error, int) time.Duration { return time.Hour }))
			for _, key := range userKeys(stored) {
				require.NoError(t, m.Set(key, 1))
			}
			for i := range kept + 1 {
				if i == kept {
					assert.True(t, hasError(m, "0"))
				}
				_, _ = m.GetOrLoad(t.Context(), strconv.Itoa(i), give(0, errBoom), lrumap.Inline())
			}
			assert.Equal(t, "true false true true", text(hasError(m, "0"), hasError(m, "1"), hasError(m, "2"), hasError(m, strconv.Itoa(kept))))
		})
	}
}

func TestAMillionAbsentKeysLeaveTheHeapBounded(t *testing.T) {
	runUnder(t, lrumap.LRU, func(t *rig) {
		m := t.new(lrumap.WithClock(newHandClock()), lrumap.WithLoadTimeout(lrumap.Forever), lrumap.WithStats(),
			lrumap.WithCalcErrorAge(func(error, int) time.Duration { return time.Hour }))
		before, load := liveHeap(), give(0, lrumap.ErrNotFound)
		for i := range million() {
			_, _ = m.GetOrLoad(t.Context(), strconv.Itoa(i), load, lrumap.Inline())
		}
		grown := liveHeap() - before
		t.Logf("%d absent keys take %d KiB", million(), grown>>10)
		assert.Less(t, grown, int64(10_000*300))
		assert.EqualValues(t, million(), m.Stats().Loads)
		m.Clear()
		assert.Less(t, liveHeap()-before, int64(100<<10))
	})
}

func TestThousandsOfCallersOfAFailingSlowKeyShareOneLoadForEachAge(t *testing.T) {
	const callers, rounds = 2000, 3
	run(t, func(t *rig) {
		m, g := t.new(t.errorAge(time.Minute), lrumap.WithStats()), newGate()
		askers := []asker{askOne(), askOne(lrumap.Inline()), askBatch(), askBatch(lrumap.Inline())}
		var failed atomic.Int64
		for round := range rounds {
			var all sync.WaitGroup
			for i := range callers {
				all.Go(func() {
					for range 2 { // the second call comes as soon as the first has its answer
						if _, err := askers[i%len(askers)](m, "a", g.load); errors.Is(err, errBoom) {
							failed.Add(1)
						}
					}
				})
			}
			synctest.Wait()
			t.pass(time.Second)
			g.open(0, errBoom)
			all.Wait()
			t.heard(text("age boom", round+1))
			t.pass(time.Minute + 1)
		}
		s := m.Stats()
		assert.Equal(t, text(rounds, 2*rounds*callers, rounds*(callers-1), rounds*callers), text(g.calls.Load(), failed.Load(), s.Coalesced, s.CachedErrors))
	})
}

func TestANilErrorAgeIsNamed(t *testing.T) {
	_, err := lrumap.New[string, int](lrumap.WithCalcErrorAge(nil))
	require.ErrorIs(t, err, lrumap.ErrInvalidOption)
	assert.ErrorContains(t, err, "WithCalcErrorAge")
}
