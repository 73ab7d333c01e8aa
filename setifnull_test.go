package lrumap_test

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestMissesShareOneLoad(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(lrumap.WithMaxSize(1)), newGate()
		t.set(m, "x:1")
		first, second := m.SetIfNull(t.Context(), "a", g.load), m.SetIfNull(t.Context(), "a", give(9, nil))
		assert.False(t, isDone(first))
		assert.Equal(t, "x:1", m.String(), "a pending load takes no room")
		m.OnEvict(func(string, int) {
			select {
			case <-first.Done():
				t.Error("the future resolved before the hooks ran")
			default:
			}
		})

		g.open(2, nil)
		t.gets(first, 2)
		t.gets(second, 2)
		t.gets(m.SetIfNull(t.Context(), "a", g.load), 2)
		t.heard("evicted x:1")
		assert.EqualValues(t, 1, g.calls.Load())
	})
}

func TestLoaderRunsOnceForAThousandCallers(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		var calls atomic.Int32
		load := func(ctx context.Context, _ string) (int, error) { return int(calls.Add(1)), ctx.Err() }
		for round := 1; round <= 5; round++ {
			var wg sync.WaitGroup
			for range 1000 {
				wg.Go(func() { assert.Equal(t, text(round, nil), text(m.GetOrLoad(t.Context(), "a", load))) })
			}
			wg.Wait()
			m.Delete("a")
		}
	})
}

func TestErrorsAreNotCached(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		t.fails(m.SetIfNull(t.Context(), "a", give(7, errBoom)), errBoom)
		assert.Zero(t, m.Len())
		t.gets(m.SetIfNull(t.Context(), "a", give(1, nil)), 1)
	})
}

func TestRefusedResultIsReturnedAndNotStored(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10)
		t.set(m, "x:1")
		t.gets(m.SetIfNull(t.Context(), "a", give(11, nil)), 11)
		t.gets(m.SetIfNull(t.Context(), "a", give(-1, nil)), -1)
		assert.Equal(t, "x:1", m.String())
		t.heard()
	})
}

func TestOneCallerCannotFailTheRest(t *testing.T) {
	run(t, func(t *rig) {
		type name struct{}
		m, g := t.new(), newGate()
		ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), name{}, "A"), time.Second)
		defer cancel()
		a, b := m.SetIfNull(ctx, "k", g.load), m.SetIfNull(t.Context(), "k", g.load)
		assert.Equal(t, "0 context deadline exceeded", text(a.Wait(ctx)))

		assert.False(t, isDone(b))
		_, hasDeadline := g.ctx.Deadline()
		assert.Equal(t, "A <nil> false", text(g.ctx.Value(name{}), g.ctx.Err(), hasDeadline))
		g.open(1, nil)
		t.gets(b, 1)
		require.ErrorIs(t, g.ctx.Err(), context.Canceled, "it ends when the loader returns")
		for range 20 {
			assert.Equal(t, "1 <nil>", text(a.Wait(ctx)), "a resolved future answers an ended context")
		}
	})
}

func TestEndedContextGetsHitsAndStartsNothing(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(), newGate()
		t.set(m, "a:1")
		assert.Equal(t, "1 <nil>", text(m.GetOrLoad(endedContext(), "a", g.load)))
		t.fails(m.SetIfNull(endedContext(), "b", g.load), context.Canceled)
		assert.Zero(t, g.calls.Load())
	})
}

func TestBadLoadArguments(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		t.set(m, "hit:1")
		for _, key := range []string{"hit", "miss"} {
			t.fails(m.SetIfNull(t.Context(), key, nil), lrumap.ErrInvalidOption)
			t.fails(m.SetIfNull(t.Context(), key, give(1, nil), nil), lrumap.ErrInvalidOption)
			_, err := m.GetOrLoad(t.Context(), key, give(1, nil), lrumap.Timeout(-1), lrumap.Timeout(1))
			require.ErrorIs(t, err, lrumap.ErrInvalidOption)
			require.ErrorContains(t, err, "Timeout(-1ns)")
		}
		nan := newMap[any, any](t).SetIfNull(t.Context(), math.NaN(), func(context.Context, any) (any, error) { return 1, nil })
		require.True(t, isDone(nan))
		assert.Equal(t, results(nil, lrumap.ErrInvalidKey), results(nan.Wait(t.Context())))
	})
}

func TestKeysThatPrintAlikeLoadApart(t *testing.T) {
	run(t, func(t *rig) {
		m, number, word := newMap[any, any](t), newGate(), newGate()
		a := m.SetIfNull(t.Context(), 1, func(ctx context.Context, _ any) (any, error) { return number.load(ctx, "") })
		b := m.SetIfNull(t.Context(), "1", func(ctx context.Context, _ any) (any, error) { return word.load(ctx, "") })
		word.open(2, nil)
		number.open(1, nil)
		require.True(t, isDone(a) && isDone(b))
		assert.Equal(t, "1 <nil>", text(a.Wait(t.Context())))
		assert.Equal(t, "2 <nil>", text(b.Wait(t.Context())))
	})
}

func TestLoadCycles(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		needs := map[string]string{"a": "b", "b": "c", "self": "self", "x": "y", "y": "z", "z": "x"}
		var load lrumap.Loader[string, int]
		load = func(ctx context.Context, key string) (int, error) {
			if needs[key] == "" {
				return 1, nil
			}
			value, err := m.GetOrLoad(ctx, needs[key], load)
			return value + 1, err
		}
		t.gets(m.SetIfNull(t.Context(), "a", load), 3)
		t.fails(m.SetIfNull(t.Context(), "self", load), lrumap.ErrLoadCycle)
		t.fails(m.SetIfNull(t.Context(), "x", load), lrumap.ErrLoadCycle)

		other := t.new()
		t.gets(m.SetIfNull(t.Context(), "k", func(ctx context.Context, key string) (int, error) {
			return other.GetOrLoad(ctx, key, give(5, nil)) // the same key of another map is no cycle
		}), 5)
	})
}

func TestWaitForLoadsLetsATestMoveItsClock(t *testing.T) {
	for range 200 {
		hand := newHandClock()
		m := lrumap.Must(lrumap.New[string, int](lrumap.WithRefreshAfter(time.Second), lrumap.WithClock(hand)))
		require.NoError(t, m.Set("a", 1))
		hand.now.Add(int64(time.Minute))
		f := m.SetIfNull(t.Context(), "a", give(2, nil))
		require.NoError(t, m.WaitForLoads(t.Context()))
		hand.now.Add(int64(30 * time.Second))
		require.Equal(t, "1 <nil> a:2", text(f.Wait(t.Context()))+" "+m.String())
	}
}

func TestWaitForLoadsWaitsForWhatWasPending(t *testing.T) {
	run(t, func(t *rig) {
		m, superseded, refresh, later, hook := t.new(), newGate(), newGate(), newGate(), make(chan struct{})
		require.NoError(t, m.WaitForLoads(endedContext()), "nothing is pending")
		t.fails(m.SetIfNull(t.Context(), "a", func(ctx context.Context, _ string) (int, error) { return 0, m.WaitForLoads(ctx) }), lrumap.ErrLoadCycle)

		m.SetIfNull(t.Context(), "a", superseded.load)
		m.Delete("a")
		m.Refresh(t.Context(), "b", refresh.load)
		m.Refresh(t.Context(), "b", refresh.load)
		m.OnLoadError(func(string, error) { <-hook })
		require.ErrorIs(t, m.WaitForLoads(endedContext()), context.Canceled)
		wait := func(name string) { t.record("%s %v", name, m.WaitForLoads(t.Context())) }
		go wait("first")
		t.pass(0)
		m.SetIfNull(t.Context(), "c", later.load)
		superseded.open(1, nil)
		refresh.open(1, nil)
		refresh.open(0, errBoom)
		t.heard()
		hook <- struct{}{}
		t.pass(0)
		t.heard("first <nil>")

		later.open(0, errBoom)
		go wait("during a hook")
		t.pass(0)
		t.heard()
		close(hook)
		t.pass(0)
		t.heard("during a hook <nil>")
	})
}
