package lrumap_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/lrumap/lrumap"
)

func TestWhatAHitGetsWhenItWaitsForARefresh(t *testing.T) {
	for name, tc := range map[string]struct {
		wait, takes time.Duration
		err         error
		want        string
	}{
		"in time":        {time.Second, time.Second - 1, nil, "2 <nil>"},
		"fails":          {time.Second, 0, errBoom, "1 <nil>"},
		"not found":      {time.Second, 0, lrumap.ErrNotFound, "0 lrumap: not found"},
		"late":           {time.Second, time.Second, nil, "1 <nil>"},
		"times out":      {lrumap.Forever, 5 * time.Minute, nil, "0 " + lrumap.ErrTimeout.Error()},
		"stale, late":    {2 * time.Minute, 3 * time.Minute, nil, "2 <nil>"},
		"stale, fails":   {lrumap.Forever, 2 * time.Minute, errBoom, "0 boom"},
		"fails in time":  {lrumap.Forever, time.Minute, errBoom, "1 <nil>"},
		"late not found": {time.Second, time.Second, lrumap.ErrNotFound, "1 <nil>"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				m, g := t.refreshing(lrumap.WithRefreshWait(tc.wait), lrumap.WithLoadTimeout(5*time.Minute)), newGate()
				first, second := m.SetIfNull(t.Context(), "a", g.load), m.SetIfNull(t.Context(), "a", g.load)
				assert.False(t, isDone(first) || isDone(second))
				assert.Equal(t, "1 true", text(m.Get("a")), "Get never waits")
				t.pass(tc.takes)
				g.open(2, tc.err)
				assert.Equal(t, tc.want, text(first.Wait(t.Context())))
				assert.Equal(t, tc.want, text(second.Wait(t.Context())))
			})
		})
	}
}

func TestTheWaitCountsFromTheStartOfTheRefresh(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.refreshing(lrumap.WithRefreshWait(2*time.Second)), newGate()
		m.SetIfNull(t.Context(), "a", g.load)
		t.pass(time.Second)
		joiner := m.SetIfNull(t.Context(), "a", g.load)
		assert.Equal(t, "1 <nil>", text(m.GetOrLoad(endedContext(), "a", g.load)))
		t.pass(time.Second - 1)
		assert.False(t, isDone(joiner))
		t.pass(1)
		t.gets(joiner, 1)
		t.gets(m.SetIfNull(t.Context(), "a", g.load), 1)
		g.open(0, errBoom)
		t.gets(m.SetIfNull(t.Context(), "a", g.load), 1) // in the pause after a failure

		m.Refresh(t.Context(), "a", g.load)
		t.gets(m.SetIfNull(t.Context(), "a", g.load), 1) // that refresh is not automatic
		g.open(2, nil)
	})
}

func TestLoadersAndBatchesUnderRefreshWait(t *testing.T) {
	run(t, func(t *rig) {
		m := t.refreshing(lrumap.WithRefreshWait(lrumap.Forever))
		t.gets(m.SetIfNull(t.Context(), "a", func(ctx context.Context, key string) (int, error) {
			old, err := m.GetOrLoad(ctx, key, give(9, nil))
			return old + 1, err
		}), 2)

		t.set(m, "gone:1")
		t.pass(time.Minute + 1)
		assert.Equal(t, "map[a:3 b:4] <nil>", text(m.GetOrLoadAll(t.Context(), []string{"a", "b", "gone"},
			func(context.Context, []string) (map[string]int, error) { return map[string]int{"a": 3, "b": 4}, nil })))
	})
}

func TestAWaitingHitNeverGetsAResultWhoseTagWasDeletedBeforeIt(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.refreshing(lrumap.WithRefreshWait(lrumap.Forever), digitTags()), newGate()
		early := m.SetIfNull(t.Context(), "a", g.load)
		m.DeleteTagged("2")
		late := m.SetIfNull(t.Context(), "a", g.load)
		g.open(2, nil)
		t.gets(early, 2)
		t.gets(late, 1)
		assert.Equal(t, "a:1", m.String())
	})
}
