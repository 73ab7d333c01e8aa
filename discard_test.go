package lrumap_test

import (
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// discarding returns a map of size 10 whose OnDiscard writes to the rig's log.
func (t *rig) discarding(opts ...intOption) *intMap {
	m := t.sized(10, append(opts, lrumap.WithStats(), lrumap.WithLoadTimeout(time.Second))...)
	m.OnDiscard(func(key string, value int) { t.record("discarded %s:%d", key, value) })
	return m
}

func TestALoadedValueReachesOneOfOnReleaseAndOnDiscard(t *testing.T) {
	nothing := func(*rig, *intMap) {}
	panicking := lrumap.WithCalcMaxAge(func(string, int) time.Duration { panic("oops") })
	for name, c := range map[string]struct {
		opt       intOption
		meanwhile func(*rig, *intMap)
		answer    string
		discarded uint64
	}{
		"stored":        {digitTags(), nothing, "2 <nil>", 0},
		"superseded":    {digitTags(), func(_ *rig, m *intMap) { m.Delete("a") }, "2 <nil>", 1},
		"cleared":       {digitTags(), func(_ *rig, m *intMap) { m.Clear() }, "2 <nil>", 1},
		"a deleted tag": {digitTags(), func(_ *rig, m *intMap) { m.DeleteTagged("2") }, "2 <nil>", 1},
		"refused":       {digitTags(), func(t *rig, m *intMap) { require.NoError(t, m.SetMaxSize(1)) }, "2 <nil>", 1},
		"NoStore":       {keepOdd(), nothing, "2 <nil>", 1},
		"late":          {digitTags(), func(t *rig, _ *intMap) { t.pass(time.Second) }, results(0, lrumap.ErrTimeout), 1},
		"closed":        {digitTags(), func(t *rig, m *intMap) { require.NoError(t, m.Close()) }, results(0, lrumap.ErrClosed), 1},
		"a Calc panics": {panicking, nothing, "0 lrumap: panic: oops", 1},
	} {
		t.Run(name, func(t *testing.T) {
			runAskers(t, func(t *rig, ask asker) {
				m, g := t.discarding(c.opt), newGate()
				answer := ask.start(m, "a", g.load)
				c.meanwhile(t, m)
				g.open(2, nil)
				assert.Equal(t, c.answer, <-answer)
				m.Clear()
				t.heard([]string{"deleted a:2", "discarded a:2"}[c.discarded])
				assert.Equal(t, c.discarded, m.Stats().Discarded)
			})
		})
	}
}

func TestAValueIsDiscardedIfItIsLateOrItsCalcFunctionExits(t *testing.T) {
	run(t, func(t *rig) {
		hand, g := newHandClock(), newGate()
		m := t.discarding(lrumap.WithClock(hand), lrumap.WithCalcTags(func(key string, _ int) []string {
			if key == "exit" {
				runtime.Goexit()
			}
			return nil
		}))
		f := m.SetIfNull(t.Context(), "late", g.load)
		hand.now.Add(int64(time.Second)) // no timer fires
		g.open(1, nil)
		t.fails(f, lrumap.ErrTimeout)
		_, err := m.GetOrLoad(t.Context(), "exit", give(2, nil))
		require.ErrorAs(t, err, new(*lrumap.PanicError))
		t.heard("discarded late:1", "discarded exit:2")
	})
}

func TestOnlyLoadedValuesAreDiscarded(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.discarding(keepOdd()), newGate()
		t.fails(m.SetIfNull(t.Context(), "a", give(1, errBoom)), errBoom)
		m.SetIfNull(t.Context(), "a", g.load)
		t.pass(time.Second)
		g.open(1, errBoom)
		require.Error(t, m.Set("a", 11))
		t.set(m, "a:2")
		t.heard()
		assert.Zero(t, m.Stats().Discarded)
	})
}

func TestEachValueOfABatchIsStoredOrDiscarded(t *testing.T) {
	values := map[string]int{"a": 1, "big": 11, "hit": 5, "unasked": 7}
	for panicsAt, want := range map[string][]string{
		"":    {"deleted a:1", "deleted hit:3", "discarded big:11", "discarded hit:5", "discarded unasked:7"},
		"big": {"deleted hit:3", "discarded a:1", "discarded big:11", "discarded hit:5", "discarded unasked:7"},
	} {
		for _, opts := range [][]lrumap.LoadOption{nil, {lrumap.Inline()}} {
			for _, hooked := range []bool{true, false} {
				run(t, func(t *rig) {
					m := t.discarding(lrumap.WithCalcTags(func(key string, _ int) []string {
						if key == panicsAt {
							panic("oops")
						}
						return nil
					}))
					if !hooked {
						m.OnDiscard(nil)
					}
					t.set(m, "hit:3")
					_, err := m.GetOrLoadAll(t.Context(), []string{"a", "big", "hit", "bad"}, t.batch(values, errBoom), opts...)
					require.Error(t, err)
					m.Clear()
					released := len(values) + 1 - int(m.Stats().Discarded)
					assert.Equal(t, slices.Index(want, "deleted hit:3")+1, released)
					if hooked {
						assert.ElementsMatch(t, want, t.log[1:])
					} else {
						assert.ElementsMatch(t, want[:released], t.log[1:])
					}
				})
			}
		}
	}
}

func TestOnDiscardRunsOutsideTheLockBeforeTheCallersWake(t *testing.T) {
	runAskers(t, func(t *rig, ask asker) {
		m, proceed := t.new(keepOdd()), make(chan struct{})
		m.OnDiscard(func(string, int) { <-proceed; t.record("%d entries", m.Len()) })
		answer := ask.start(m, "a", give(2, nil))
		assert.Empty(t, answer)
		close(proceed)
		assert.Equal(t, "2 <nil>", <-answer)
		t.heard("0 entries")
	})
}

func TestAnOnDiscardThatPanicsStillHearsOfEveryValue(t *testing.T) {
	run(t, func(t *rig) {
		m, g, logged := t.discarding(keepOdd()), newGate(), t.captureLog()
		m.OnDiscard(func(key string, _ int) { t.record("%s", key); panic("oops") })
		keys, load := []string{"a", "b"}, t.batch(map[string]int{"a": 2, "b": 4}, nil)
		assert.Equal(t, "map[a:2 b:4] <nil>", text(m.GetOrLoadAll(t.Context(), keys, load)))
		assert.PanicsWithValue(t, "oops", func() { _, _ = m.GetOrLoadAll(t.Context(), keys, load, lrumap.Inline()) })
		t.heard("load [a b]", "a", "b", "load [a b]", "a", "b")

		logged.Reset()
		m.SetIfNull(t.Context(), "late", g.load)
		t.pass(time.Second)
		g.open(1, nil)
		t.heard("late")
		assert.Contains(t, logged.String(), "oops")
	})
}
