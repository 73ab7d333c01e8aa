package lrumap_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// startEntry calls GetOrLoadEntry for "a" on a goroutine of its own, and waits until that blocks.
func (t *rig) startEntry(m *intMap, load lrumap.Loader[string, int], opts ...lrumap.LoadOption) <-chan string {
	answer := make(chan string, 1)
	go func() {
		e, err := m.GetOrLoadEntry(t.Context(), "a", load, opts...)
		answer <- results(e.Value, e.Size, e.Age, e.ExpiresIn, e.FromLoader, err)
	}()
	synctest.Wait()
	return answer
}

func TestGetOrLoadEntryDescribesALoadToAllItsCallers(t *testing.T) {
	ownAge := func(d time.Duration) intOption {
		return lrumap.WithCalcMaxAge(func(string, int) time.Duration { return d })
	}
	for name, c := range map[string]struct {
		opt        intOption
		superseded bool
		err        error
		want       string
	}{
		"no max age":      {opt: lrumap.WithStats(), want: text("3 3 0s", lrumap.Forever, "true <nil>")},
		"the map's age":   {opt: lrumap.WithMaxAge(time.Minute), want: "3 3 0s 1m0s true <nil>"},
		"its own age":     {opt: ownAge(time.Hour), want: "3 3 0s 1h0m0s true <nil>"},
		"refused":         {opt: ownAge(-1), want: "3 3 0s 0s true <nil>"},
		"its own NoStore": {opt: ownAge(lrumap.NoStore), want: "3 3 0s 0s true <nil>"},
		"turned off":      {opt: lrumap.WithMaxAge(lrumap.NoStore), want: "3 3 0s 0s true <nil>"},
		"superseded":      {opt: ownAge(time.Hour), superseded: true, want: "3 3 0s 0s true <nil>"},
		"failed":          {opt: ownAge(time.Hour), err: errBoom, want: "0 0 0s 0s false boom"},
	} {
		for _, opts := range [][]lrumap.LoadOption{nil, {lrumap.Inline()}} {
			t.Run(name, func(t *testing.T) {
				run(t, func(t *rig) {
					m, g := t.sized(10, c.opt, digitTags()), newGate()
					started, joined := t.startEntry(m, g.load, opts...), t.startEntry(m, t.unwanted, opts...)
					m.DeleteTagged("9")
					waited := t.startEntry(m, t.unwanted, opts...)
					if t.pass(time.Second); c.superseded {
						t.set(m, "a:1")
					}
					g.open(3, c.err)
					assert.Equal(t, []string{c.want, c.want, c.want}, []string{<-started, <-joined, <-waited})
				})
			})
		}
	}
}

func TestAHitInGetOrLoadEntryIsGetEntry(t *testing.T) {
	for sliding, want := range map[bool]string{false: "3 3 10s 50s false <nil>", true: "3 3 0s 1m0s false <nil>"} {
		run(t, func(t *rig) {
			m := t.sized(10, lrumap.WithMaxAge(time.Minute), lrumap.WithAccessUpdatesTimestamp(sliding), lrumap.WithStats())
			<-t.startEntry(m, give(3, nil))
			t.set(m, "b:1")
			t.pass(10 * time.Second)
			assert.Equal(t, want, <-t.startEntry(m, t.unwanted))
			assert.Equal(t, "1 1", text(m.Stats().Hits, m.Stats().Misses))
			if t.policy == lrumap.LRU {
				assert.Equal(t, []string{"b", "a"}, m.Order())
			}
			entry, _ := m.GetEntry("a")
			assert.Equal(t, text(entry, nil), text(m.GetOrLoadEntry(endedContext(), "a", t.unwanted)))
		})
	}
}

func TestGetOrLoadEntryDuringARefresh(t *testing.T) {
	const old = "1 1 1m0.000000001s 1m0s false <nil>"
	for name, c := range map[string]struct {
		opt  intOption
		took time.Duration
		err  error
		want string
	}{
		"no wait":   {lrumap.WithStats(), 0, nil, old},
		"in time":   {lrumap.WithRefreshWait(time.Second), 1, nil, "2 2 0s 2m0.000000001s true <nil>"},
		"failed":    {lrumap.WithRefreshWait(time.Second), 0, errBoom, old},
		"too late":  {lrumap.WithRefreshWait(time.Second), time.Second, nil, "1 1 1m1.000000001s 59s false <nil>"},
		"not found": {lrumap.WithRefreshWait(time.Second), 0, lrumap.ErrNotFound, "0 0 0s 0s false lrumap: not found"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				m, g := t.refreshing(c.opt), newGate()
				answer := t.startEntry(m, g.load)
				t.pass(c.took)
				g.open(2, c.err)
				assert.Equal(t, c.want, <-answer)
			})
		})
	}
}

func TestGetOrLoadEntryDescribesTheLaterLoadAfterDeleteTagged(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.sized(10, digitTags(), lrumap.WithMaxAge(time.Minute)), newGate()
		before := t.startEntry(m, g.load)
		m.DeleteTagged("1")
		after := t.startEntry(m, give(2, nil))
		g.open(1, nil)
		assert.Equal(t, "1 1 0s 0s true <nil>", <-before)
		assert.Equal(t, "2 2 0s 1m0s true <nil>", <-after)
	})
}

func TestAHitInGetOrLoadEntryAllocatesNothing(t *testing.T) {
	run(t, func(t *rig) {
		ctx, load := t.Context(), give(2, nil)
		for _, opt := range []intOption{lrumap.WithStats(), lrumap.WithMaxAge(time.Hour), lrumap.WithRefreshAfter(time.Hour),
			lrumap.WithAccessUpdatesTimestamp(true), t.errorAge(time.Hour)} {
			m := t.new(opt)
			t.set(m, "a:1")
			var entry lrumap.Entry[int]
			assert.Zero(t, testing.AllocsPerRun(10, func() { entry, _ = m.GetOrLoadEntry(ctx, "a", load, lrumap.Inline()) }))
			assert.Equal(t, 1, entry.Value)
		}
	})
}

func TestGetOrLoadEntryChecksItsArgumentsAndWorksOnTheZeroMap(t *testing.T) {
	var m intMap
	_, err := m.GetOrLoadEntry(endedContext(), "a", give(1, nil))
	require.ErrorIs(t, err, context.Canceled)
	entry, err := m.GetOrLoadEntry(t.Context(), "a", give(1, nil))
	require.NoError(t, err)
	assert.Equal(t, lrumap.Entry[int]{Value: 1, Size: 1, ExpiresIn: lrumap.Forever, FromLoader: true}, entry)

	_, err = m.GetOrLoadEntry(t.Context(), "a", nil)
	require.ErrorIs(t, err, lrumap.ErrInvalidOption)
	require.ErrorContains(t, err, "loader")
	_, err = m.GetOrLoadEntry(t.Context(), "a", give(1, nil), lrumap.Timeout(0))
	require.ErrorIs(t, err, lrumap.ErrInvalidOption)
}
