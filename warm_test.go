package lrumap_test

import (
	"context"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func (g *gate) warmer() intOption {
	return lrumap.WithWarmer(func(ctx context.Context, _ *intMap) error {
		_, err := g.load(ctx, "")
		return err
	})
}

// warm starts m.Warm, and returns where its result will arrive.
func warm(ctx context.Context, m *intMap) <-chan error {
	result := make(chan error, 1)
	go func() { result <- m.Warm(ctx) }()
	synctest.Wait()
	return result
}

func TestWarmRetriesOnlyWhatFailed(t *testing.T) {
	run(t, func(t *rig) {
		good, bad, panics, exits := newGate(), newGate(), newGate(), newGate()
		m := t.new(good.warmer(), bad.warmer(), panics.warmer(), exits.warmer())
		t.pass(0)
		assert.Zero(t, good.calls.Load(), "New runs no warmer")

		result := warm(t.Context(), m)
		exits.reply <- func() (int, error) { runtime.Goexit(); return 0, nil }
		panics.reply <- func() (int, error) { panic("ouch") }
		bad.open(0, errBoom)
		require.NoError(t, good.ctx.Err())
		t.set(m, "usable:1")
		good.open(0, nil)
		err := <-result
		require.ErrorIs(t, err, errBoom)
		require.ErrorAs(t, err, new(*lrumap.PanicError))
		assert.Regexp(t, `(?s)ouch.*Goexit`, err.Error())

		result = warm(t.Context(), m)
		for _, g := range []*gate{bad, panics, exits} {
			g.open(0, nil)
		}
		require.NoError(t, <-result)
		require.NoError(t, m.Warm(t.Context()))
		assert.Equal(t, "1 2", text(good.calls.Load(), bad.calls.Load()))
	})
}

func TestOverlappingWarmsShareARun(t *testing.T) {
	run(t, func(t *rig) {
		g := newGate()
		m := t.new(g.warmer())
		require.ErrorIs(t, m.Warm(endedContext()), context.Canceled)

		ctx1, leave1 := context.WithCancel(t.Context())
		ctx2, leave2 := context.WithCancel(t.Context())
		first, second := warm(ctx1, m), warm(ctx2, m)
		leave1()
		require.ErrorIs(t, <-first, context.Canceled)
		require.NoError(t, g.ctx.Err())
		leave2()
		require.ErrorIs(t, <-second, context.Canceled)
		require.ErrorIs(t, g.ctx.Err(), context.Canceled)

		third := warm(t.Context(), m)
		assert.EqualValues(t, 1, g.calls.Load(), "the abandoned run must end first")
		g.open(0, context.Canceled)
		require.NoError(t, g.ctx.Err())
		g.open(0, nil)
		require.NoError(t, <-third)
	})
}

func TestWarmFromAWarmerIsACycle(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithWarmer(func(ctx context.Context, m *intMap) error { return m.Warm(ctx) }))
		require.ErrorIs(t, m.Warm(t.Context()), lrumap.ErrLoadCycle)
	})
}

func TestPreload(t *testing.T) {
	run(t, func(t *rig) {
		var running atomic.Int32
		release := make(chan struct{})
		m := t.new(lrumap.WithWarmer(lrumap.Preload([]string{"a", "bad", "c", "hit", "gone"}, func(_ context.Context, key string) (int, error) {
			running.Add(1)
			<-release
			return 1, map[string]error{"bad": errBoom, "gone": lrumap.ErrNotFound}[key]
		}, 2)))
		t.set(m, "hit:7")
		result := warm(t.Context(), m)
		assert.EqualValues(t, 2, running.Load())
		close(release)
		err := <-result
		require.ErrorIs(t, err, errBoom)
		require.EqualError(t, err, "lrumap: preloading key bad: boom")
		assert.Equal(t, "3 4", text(m.Len(), running.Load()))

		for _, w := range []lrumap.Warmer[string, int]{lrumap.Preload(nil, give(1, nil), 0), lrumap.Preload[string, int](nil, nil, 1)} {
			require.ErrorIs(t, t.new(lrumap.WithWarmer(w)).Warm(t.Context()), lrumap.ErrInvalidOption)
		}
	})
}

func TestPreloadKeepsItsOwnKeys(t *testing.T) {
	run(t, func(t *rig) {
		keys := []string{"a"}
		m := t.new(lrumap.WithWarmer(lrumap.Preload(keys, give(1, nil), 1)))
		keys[0] = "b"
		require.NoError(t, m.Warm(t.Context()))
		assert.Equal(t, "a:1", m.String())
	})
}

func TestPreloadsConcurrencyBoundsRefreshes(t *testing.T) {
	run(t, func(t *rig) {
		release := make(chan struct{})
		load := func(context.Context, string) (int, error) { <-release; return 2, nil }
		m := newMap(t, lrumap.WithRefreshAfter(time.Minute), lrumap.WithWarmer(lrumap.Preload([]string{"a", "b", "c", "d", "e"}, load, 2)))
		t.set(m, "a:1 b:1 c:1 d:1 e:1")
		t.pass(time.Hour)
		ctx, leave := context.WithCancel(t.Context())
		go func() { assert.ErrorIs(t, m.Warm(ctx), context.Canceled) }()
		synctest.Wait()
		assert.Equal(t, 2, m.Stats().Pending)
		leave()
		synctest.Wait()
		assert.Equal(t, 2, m.Stats().Pending, "nor does an abandoned run start the rest")

		close(release)
		require.NoError(t, m.Warm(t.Context()))
		for key, value := range m.All() {
			assert.Equal(t, 2, value, key)
		}
	})
}
