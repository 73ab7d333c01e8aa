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

func TestTheClockDecidesThatARefreshIsLateNotTheTimer(t *testing.T) {
	run(t, func(t *rig) {
		clk, g := newHandClock(), newGate()
		m := t.new(lrumap.WithClock(clk), lrumap.WithRefreshAfter(time.Minute), lrumap.WithRefreshWait(time.Second))
		t.set(m, "a:1")
		clk.now.Add(int64(time.Minute + 1))
		hit := m.SetIfNull(t.Context(), "a", g.load)
		clk.now.Add(int64(time.Second))
		g.open(2, nil)
		t.gets(hit, 1)
	})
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

func TestAHitWaitsThoughASupersededLoadHasFailed(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithRefreshAfter(time.Second), lrumap.WithRefreshWait(lrumap.Forever))
		superseded, refresh := newGate(), newGate()
		m.SetIfNull(t.Context(), "a", superseded.load)
		t.set(m, "a:1")
		t.pass(2 * time.Second)
		m.SetIfNull(t.Context(), "a", refresh.load)
		superseded.open(0, errBoom)
		f := m.SetIfNull(t.Context(), "a", refresh.load)
		refresh.open(2, nil)
		t.gets(f, 2)
	})
}

func TestAQueuedRefreshThatCannotStartIsReported(t *testing.T) {
	run(t, func(t *rig) {
		m, release := t.new(lrumap.WithMaxPendingLoads(1)), make(chan struct{})
		m.OnLoadError(func(key string, err error) { t.record("%s", results(key, err)) })
		go func() {
			_, _ = m.GetOrLoadAll(t.Context(), []string{"a", "b"}, func(context.Context, []string) (map[string]int, error) {
				<-release
				return nil, nil
			})
		}()
		t.pass(0)
		a, b := m.Refresh(t.Context(), "a", give(1, nil)), m.Refresh(t.Context(), "b", give(1, nil))
		close(release)
		t.gets(a, 1)
		t.fails(b, lrumap.ErrTooManyLoads)
		t.heard("b lrumap: too many pending loads")
	})
}

func TestWaitersOnAHungLoadTakeBoundedMemoryAndAreWaitedFor(t *testing.T) {
	run(t, func(t *rig) {
		m, g, again := t.new(digitTags()), newGate(), newGate()
		m.SetIfNull(t.Context(), "a", g.load)
		before := liveHeap()
		for range 2000 {
			m.DeleteTagged("9")
			m.SetIfNull(t.Context(), "a", again.load)
		}
		assert.Less(t, liveHeap()-before, int64(slack))
		m.DeleteTagged("1")
		last := m.SetIfNull(t.Context(), "a", again.load)
		go func() { t.record("waited %v", m.WaitForLoads(t.Context())) }()
		t.pass(0)
		g.open(1, nil)
		t.heard()
		again.open(2, nil)
		t.gets(last, 2)
		t.heard("waited <nil>")
	})
}
