package lrumap_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestStats(t *testing.T) {
	run(t, func(t *rig) {
		use := func(m *intMap) lrumap.Stats {
			g := newGate()
			t.set(m, "a:6 b:6")
			_ = m.Set("c", 11)
			m.Get("b")
			m.Peek("b")
			m.SetIfNull(t.Context(), "c", g.load)
			m.SetIfNull(t.Context(), "c", g.load)
			t.pass(3 * time.Second)
			g.open(0, errBoom)
			t.fails(m.SetIfNull(t.Context(), "d", give(0, lrumap.ErrNotFound)), lrumap.ErrNotFound)
			t.set(m, "e:2")
			m.SetIfNull(t.Context(), "f", g.load)
			defer g.open(0, nil)
			return m.Stats()
		}
		assert.Equal(t, lrumap.Stats{Len: 1, Pending: 1, Size: 2, MaxSize: 10}, use(t.sized(10, lrumap.WithMaxAge(time.Second))))

		stats := use(t.sized(10, lrumap.WithMaxAge(time.Second), lrumap.WithStats()))
		assert.Equal(t, lrumap.Stats{
			Enabled: true, Hits: 1, Misses: 4, Coalesced: 1, Loads: 2, LoadErrors: 1, Evicted: 1, Stale: 1, Refused: 1,
			LoadTime: 3 * time.Second, Len: 1, Pending: 1, Size: 2, MaxSize: 10,
		}, stats)
		assert.Equal(t, "0.2 0", text(stats.HitRatio(), lrumap.Stats{}.HitRatio()))
	})
}

func TestAbandonedCountsLoadersThatIgnoreTheirContext(t *testing.T) {
	run(t, func(t *rig) {
		m, release := newMap[int, int](t, lrumap.WithMaxPendingLoads(4)), make(chan struct{})
		ignoring := func(context.Context, int) (int, error) { <-release; return 0, nil }
		for key := range 240 {
			if m.SetIfNull(t.Context(), key, ignoring); key%4 == 3 {
				t.pass(10 * time.Second)
			}
		}
		assert.Equal(t, "240 0", text(m.Stats().Abandoned, m.Stats().Pending))

		m.SetIfNull(t.Context(), -1, func(context.Context, int) (int, error) { <-release; panic("late") })
		m.SetIfNull(t.Context(), -2, func(ctx context.Context, _ int) (int, error) { <-ctx.Done(); return 0, nil })
		require.NoError(t, m.Close())
		t.pass(0)
		assert.Equal(t, 241, m.Stats().Abandoned)
		close(release)
		t.pass(0)
		assert.Zero(t, m.Stats().Abandoned)
	})
}
