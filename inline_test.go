package lrumap_test

import (
	"context"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// A starter is a caller of an inline load, on a goroutine of its own.
type starter struct {
	done     atomic.Bool
	value    int
	err      error
	panicked any
}

// starters makes an inline load of key "a" in each way that there is.
var starters = map[string]func(context.Context, *intMap, lrumap.Loader[string, int]) (int, error){
	"GetOrLoad": func(ctx context.Context, m *intMap, load lrumap.Loader[string, int]) (int, error) {
		return m.GetOrLoad(ctx, "a", load, lrumap.Inline())
	},
	"GetOrLoadAll": func(ctx context.Context, m *intMap, load lrumap.Loader[string, int]) (int, error) {
		values, err := m.GetOrLoadAll(ctx, []string{"a"}, func(ctx context.Context, _ []string) (map[string]int, error) {
			value, err := load(ctx, "a")
			if err != nil {
				return nil, err
			}
			return map[string]int{"a": value}, nil
		}, lrumap.Inline())
		return values["a"], err
	},
}

type startFunc = func(context.Context, *intMap, lrumap.Loader[string, int]) *starter

// runInline runs test under each policy, for each of starters.
func runInline(t *testing.T, test func(*rig, startFunc)) {
	t.Helper()
	for name, call := range starters {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				test(t, func(ctx context.Context, m *intMap, load lrumap.Loader[string, int]) *starter {
					s := new(starter)
					go func() {
						defer func() { s.panicked = recover(); s.done.Store(true) }()
						s.value, s.err = call(ctx, m, load)
					}()
					synctest.Wait()
					return s
				})
			})
		})
	}
}

// onStarter reports whether it runs on a goroutine that runInline made.
func onStarter() bool {
	_, creator, _ := strings.Cut(string(debug.Stack()), "created by ")
	return strings.Contains(creator, ".runInline.")
}

func TestInlineRunsTheLoaderAndItsHooksOnTheStarter(t *testing.T) {
	runInline(t, func(t *rig, start startFunc) {
		m := t.new(lrumap.WithMaxSize(1), lrumap.WithOnEvict(func(string, int) { t.record("hook %v", onStarter()) }))
		t.set(m, "x:1")
		s := start(t.Context(), m, func(context.Context, string) (int, error) { t.record("loader %v", onStarter()); return 2, nil })
		assert.Equal(t, "true 2 <nil> a:2", text(s.done.Load(), s.value, s.err, m))
		t.heard("loader true", "hook true", "evicted x:1")
	})
}

func TestAStarterWhoseContextEndsGetsItsResultAndFailsNobody(t *testing.T) {
	type name struct{}
	runInline(t, func(t *rig, start startFunc) {
		m, g := t.new(), newGate()
		ctx, cancel := context.WithCancel(context.WithValue(t.Context(), name{}, "starter"))
		s := start(ctx, m, g.load)
		joiner := m.SetIfNull(t.Context(), "a", give(2, nil))
		_, err := m.GetOrLoad(ctx, "b", give(2, nil), lrumap.Inline())
		require.NoError(t, err)
		cancel()
		assert.False(t, isDone(joiner) || s.done.Load())
		assert.Equal(t, "starter <nil>", text(g.ctx.Value(name{}), g.ctx.Err()))

		g.open(1, nil)
		t.gets(joiner, 1)
		assert.Equal(t, "1 <nil> context canceled", text(s.value, s.err, g.ctx.Err()))

		m.Clear()
		require.ErrorIs(t, start(ctx, m, g.load).err, context.Canceled)
		assert.EqualValues(t, 1, g.calls.Load(), "an ended context starts no load")
	})
}

func TestACallerWhoJoinsWithInlineCanLeave(t *testing.T) {
	runInline(t, func(t *rig, start startFunc) {
		m, g := t.new(), newGate()
		ctx, cancel := context.WithCancel(t.Context())
		first, second := start(t.Context(), m, g.load), start(ctx, m, g.load)
		cancel()
		synctest.Wait()
		require.ErrorIs(t, second.err, context.Canceled)
		g.open(1, nil)
		assert.Equal(t, 1, first.value)
	})
}

func TestAnInlineLoaderThatHangsHoldsOnlyItsStarter(t *testing.T) {
	for want, end := range map[error]func(*rig, *intMap){
		lrumap.ErrTimeout: func(t *rig, _ *intMap) { t.pass(10 * time.Second) },
		lrumap.ErrClosed:  func(_ *rig, m *intMap) { _ = m.Close() },
	} {
		runInline(t, func(t *rig, start startFunc) {
			m, g := t.new(), newGate()
			m.OnLoadError(func(_ string, err error) { t.record("%v %v", err, onStarter()) })
			ctx, cancel := context.WithCancel(t.Context())
			s := start(ctx, m, g.load)
			joiner := m.SetIfNull(t.Context(), "a", give(2, nil))
			end(t, m)
			cancel()
			t.fails(joiner, want)
			require.NoError(t, m.WaitForLoads(t.Context()))
			assert.Equal(t, want, context.Cause(g.ctx))
			assert.Equal(t, "false 0 1", text(s.done.Load(), m.Stats().Pending, m.Stats().Abandoned))

			g.open(1, nil)
			assert.Equal(t, text(0, want, 0, 0), text(s.value, s.err, m.Len(), m.Stats().Abandoned))
			t.heard(text(want, false))
		})
	}
}

func TestAStarterGetsItsTimeoutAfterTheHooks(t *testing.T) {
	runInline(t, func(t *rig, start startFunc) {
		m, g, hook := t.new(), newGate(), make(chan struct{})
		m.OnLoadError(func(string, error) { <-hook })
		s := start(t.Context(), m, g.load)
		t.pass(10 * time.Second)
		g.open(1, nil)
		assert.False(t, s.done.Load())
		close(hook)
		synctest.Wait()
		assert.ErrorIs(t, s.err, lrumap.ErrTimeout)
	})
}

func TestAStarterWhoseContextHasEndedStillWaitsForItsTimeout(t *testing.T) {
	runInline(t, func(t *rig, start startFunc) {
		m, g, hook := t.new(), newGate(), make(chan struct{})
		m.OnLoadError(func(string, error) { <-hook })
		ctx, cancel := context.WithCancel(t.Context())
		s := start(ctx, m, g.load)
		t.pass(10 * time.Second)
		cancel()
		g.open(1, nil)
		assert.False(t, s.done.Load())
		close(hook)
		synctest.Wait()
		assert.ErrorIs(t, s.err, lrumap.ErrTimeout)
	})
}

func TestAWriteWinsOverAnInlineLoad(t *testing.T) {
	runInline(t, func(t *rig, start startFunc) {
		m := t.new()
		s := start(t.Context(), m, func(context.Context, string) (int, error) { return 1, m.Set("a", 2) })
		assert.Equal(t, "1 <nil> a:2", text(s.value, s.err, m))
	})
}

func TestAnInlineLoaderThatNeedsItsOwnKeyIsACycle(t *testing.T) {
	runInline(t, func(t *rig, start startFunc) {
		m := t.new()
		s := start(t.Context(), m, func(ctx context.Context, _ string) (int, error) {
			return m.GetOrLoad(ctx, "b", func(ctx context.Context, _ string) (int, error) {
				return m.GetOrLoad(ctx, "a", give(1, nil), lrumap.Inline())
			}, lrumap.Inline())
		})
		assert.ErrorIs(t, s.err, lrumap.ErrLoadCycle)
	})
}

func TestAnInlineLoaderThatPanicsOrExitsFreesItsKey(t *testing.T) {
	for want, die := range map[string]func(){"boom": func() { panic(errBoom) }, "Goexit": runtime.Goexit} {
		runInline(t, func(t *rig, start startFunc) {
			m, g := t.new(), newGate()
			s := start(t.Context(), m, g.load)
			joiner := m.SetIfNull(t.Context(), "a", give(2, nil))
			g.reply <- func() (int, error) { die(); return 1, nil }
			_, err := joiner.Wait(t.Context())
			require.ErrorAs(t, err, new(*lrumap.PanicError))
			require.ErrorContains(t, err, want)

			synctest.Wait()
			assert.Equal(t, "true <nil>", text(s.done.Load(), s.panicked))
			if want == "boom" {
				assert.Equal(t, err, s.err)
			}
			assert.Equal(t, 3, start(t.Context(), m, give(3, nil)).value)
		})
	}
}

func TestAHooksPanicReachesTheStarterOnceTheLoadHasResolved(t *testing.T) {
	runInline(t, func(t *rig, start startFunc) {
		m, g := t.new(lrumap.WithMaxSize(1), lrumap.WithOnEvict(func(string, int) { panic(errBoom) })), newGate()
		t.set(m, "x:1")
		s := start(t.Context(), m, g.load)
		joiner := m.SetIfNull(t.Context(), "a", give(3, nil))
		g.open(2, nil)
		t.gets(joiner, 2)
		assert.Equal(t, errBoom, s.panicked)
		t.heard("evicted x:1")
	})
}

func TestAHooksPanicReachesTheStarterOnceItsErrorIsCached(t *testing.T) {
	runInline(t, func(t *rig, start startFunc) {
		m := t.new(t.errorAge(time.Hour))
		m.OnLoadError(func(string, error) { panic("oops") })
		assert.Equal(t, "oops", start(t.Context(), m, give(0, errBoom)).panicked)
		assert.True(t, hasError(m, "a"))
	})
}

func TestAHookThatRunsBeforeAnInlineLoadMayAskForItsKey(t *testing.T) {
	runInline(t, func(t *rig, start startFunc) {
		m := t.new(lrumap.WithMaxAge(time.Second))
		m.OnStale(func(key string, _ int) { t.record("%s", text(m.GetOrLoad(t.Context(), key, give(2, nil)))) })
		t.set(m, "a:1")
		t.pass(time.Minute)
		s := start(t.Context(), m, give(3, nil))
		assert.Equal(t, "true 2 <nil>", text(s.done.Load(), s.value, s.err))
		t.heard("2 <nil>", "stale a:1")
	})
}

func TestAHookThatPanicsBeforeAnInlineLoadStrandsNothing(t *testing.T) {
	runInline(t, func(t *rig, start startFunc) {
		m := t.new(lrumap.WithMaxAge(time.Second), lrumap.WithOnStale(func(string, int) { panic(errBoom) }))
		t.set(m, "x:1")
		t.pass(time.Minute)
		assert.Equal(t, errBoom, start(t.Context(), m, give(2, nil)).panicked)
		assert.Zero(t, m.Stats().Pending)
		t.gets(m.SetIfNull(t.Context(), "a", give(3, nil)), 3)
	})
}

func TestInlineHasNoEffectOnCallsThatDoNotWaitNorOnRefreshes(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(lrumap.WithRefreshAfter(time.Second)), newGate()
		f := m.SetIfNull(t.Context(), "a", g.load, lrumap.Inline())
		g.open(1, nil)
		t.gets(f, 1)
		f = m.Refresh(t.Context(), "a", g.load, lrumap.Inline())
		g.open(2, nil)
		t.gets(f, 2)
		t.pass(time.Minute)
		assert.Equal(t, "2 <nil>", text(m.GetOrLoad(t.Context(), "a", g.load, lrumap.Inline())))
		g.open(3, nil)
		assert.Equal(t, "a:3", m.String())
	})
}

func TestAnInlineBatchMixesHitsJoinedLoadsAndItsOwn(t *testing.T) {
	run(t, func(t *rig) {
		m, g, refreshed := t.new(lrumap.WithRefreshAfter(time.Second)), newGate(), make(chan struct{})
		t.set(m, "due:1")
		t.pass(2 * time.Second)
		m.SetIfNull(t.Context(), "joined", g.load)
		values, err := m.GetOrLoadAll(t.Context(), []string{"a", "due", "absent", "joined", "b"},
			func(_ context.Context, keys []string) (map[string]int, error) {
				if keys[0] == "due" {
					close(refreshed)
					return map[string]int{"due": 5}, nil
				}
				<-refreshed // the refresh does not wait for this loader
				g.open(2, nil)
				return map[string]int{"a": 3, "b": 4}, nil
			}, lrumap.Inline())
		require.NoError(t, err)
		assert.Equal(t, map[string]int{"due": 1, "joined": 2, "a": 3, "b": 4}, values)
	})
}

func TestThousandsOfInlineCallersWithDeadlinesShareSlowLoads(t *testing.T) {
	run(t, func(t *rig) {
		const keys, callers = 10, 3000
		m := lrumap.Must(lrumap.New[string, int](lrumap.WithPolicy(t.policy), lrumap.WithStats())) // on the bubble's clock
		slow := func(_ context.Context, key string) (int, error) { <-time.After(time.Second); return strconv.Atoi(key) }
		var answered atomic.Int32
		var group sync.WaitGroup
		for i := range callers {
			group.Go(func() {
				ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
				defer cancel()
				began := time.Now()
				if value, err := m.GetOrLoad(ctx, strconv.Itoa(i%keys), slow, lrumap.Inline()); err == nil {
					assert.Equal(t, i%keys, value)
					answered.Add(1)
				} else {
					assert.Equal(t, text(ctx.Err(), time.Millisecond), text(err, time.Since(began)))
				}
			})
		}
		group.Wait()
		assert.Equal(t, text(keys, keys, keys), text(answered.Load(), m.Stats().Loads, m.Len()), "only the starters stayed")
		assert.NoError(t, m.Check())
	})
}
