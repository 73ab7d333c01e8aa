package lrumap_test

import (
	"context"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// digitTags tags a value with each of its digits.
func digitTags() intOption {
	return lrumap.WithCalcTags(func(_ string, value int) []string { return strings.Split(strconv.Itoa(value), "") })
}

func TestDeleteTagged(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(digitTags())
		t.set(m, "a:12 b:11 c:3 d:1 d:4 e:2")
		require.NoError(t, m.SetWithMaxAge("stale", 1, 1))
		t.pass(2)
		assert.Equal(t, 3, m.DeleteTagged("1", "2", "1", "none"))
		t.heard("replaced d:1", "stale stale:1", "deleted a:12", "deleted b:11", "deleted e:2")
		assert.Equal(t, "0 0 c:3 < d:4", text(m.DeleteTagged(), m.DeleteTagged("1"), m))

		require.NoError(t, m.Restore(save(t, m)))
		assert.Equal(t, 1, m.DeleteTagged("3"))
		require.NoError(t, m.Assign(entries("x:5 y:6")))
		assert.Equal(t, "0 1 y:6", text(m.DeleteTagged("4"), m.DeleteTagged("5"), m))
		assert.Zero(t, t.new().DeleteTagged(""))
	})
}

func TestDeleteTaggedDeletesNoneOfManyStaleEntries(t *testing.T) {
	run(t, func(t *rig) {
		reasons := map[lrumap.Reason]int{}
		m := newMap(t, lrumap.WithMaxAge(time.Second),
			lrumap.WithCalcTags(func(int, int) []string { return []string{"all"} }),
			lrumap.WithOnRelease(func(_, _ int, why lrumap.Reason) { reasons[why]++ }))
		fill(t, m, 5000, zero) // more than one call reaps
		t.pass(time.Hour)
		assert.Zero(t, m.DeleteTagged("all"))
		assert.Equal(t, map[lrumap.Reason]int{lrumap.ReasonStale: 5000}, reasons)
	})
}

func TestATagDoesNotKeepTheValueThatItCameFrom(t *testing.T) {
	run(t, func(t *rig) {
		m := newMap(t, lrumap.WithCalcTags(func(_, value string) []string { return []string{value[:1]} }))
		before := liveHeap()
		require.NoError(t, m.Set("a", strings.Repeat("x", 8*slack)))
		require.NoError(t, m.Set("b", "x"))
		m.Delete("a")
		assert.Less(t, liveHeap()-before, int64(slack))
		assert.Equal(t, 1, m.DeleteTagged("x"))
	})
}

func TestCalcTagsMayReuseItsSliceOrPanic(t *testing.T) {
	run(t, func(t *rig) {
		tags := make([]string, 1)
		m := t.new(lrumap.WithCalcTags(func(key string, value int) []string {
			tags[0] = key[:value]
			return tags
		}))
		require.NoError(t, m.Assign(entries("a:1 b:1 c:0")))
		assert.Panics(t, func() { _ = m.Set("a", 2) })
		assert.Equal(t, "2 b:1", text(m.DeleteTagged("a", ""), m))
	})
}

func TestDeleteTaggedWinsOverALoadOfATaggedValue(t *testing.T) {
	run(t, func(t *rig) {
		m, g, again := t.new(digitTags()), newGate(), newGate()
		first := m.SetIfNull(t.Context(), "a", g.load)
		m.DeleteTagged("9")
		early := m.SetIfNull(t.Context(), "a", give(0, errBoom))
		m.DeleteTagged("1")
		late := m.SetIfNull(t.Context(), "a", again.load)
		m.DeleteTagged("1")
		later := m.SetIfNull(t.Context(), "a", give(0, errBoom))

		g.open(12, nil)
		t.gets(first, 12)
		t.gets(early, 12)
		assert.Equal(t, "0 false", text(m.Len(), isDone(late)))
		again.open(13, nil)
		t.gets(late, 13)
		t.gets(later, 13)
		assert.Equal(t, "a:13", m.String())
	})
}

func TestDeleteTaggedLeavesOtherLoadsAlone(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(digitTags()), newGate()
		t.set(m, "a:1")
		m.DeleteTagged("2") // before the load
		futures := []*lrumap.Future[int]{m.Refresh(t.Context(), "a", g.load)}
		for range 3 {
			m.DeleteTagged("1")
			futures = append(futures, m.SetIfNull(t.Context(), "a", g.load))
		}
		g.open(2, nil)
		for _, f := range futures {
			t.gets(f, 2)
		}
		assert.Equal(t, "a:2 1", text(m, g.calls.Load()))
	})
}

func TestABatchThatCameAfterDeleteTaggedLoadsAgainInOneCall(t *testing.T) {
	run(t, func(t *rig) {
		m, keys, release := t.new(digitTags()), []string{"a", "b", "c"}, make(chan struct{})
		ask := func(values map[string]int) {
			got, err := m.GetOrLoadAll(t.Context(), keys, func(_ context.Context, keys []string) (map[string]int, error) {
				t.record("%v", keys)
				<-release
				return values, nil
			})
			t.record("%v %v", got, err)
		}
		go ask(map[string]int{"a": 1, "b": 2, "c": 1})
		t.pass(0)
		m.DeleteTagged("1")
		t.heard("[a b c]")
		go ask(map[string]int{"a": 3, "c": 4})
		t.pass(0)
		release <- struct{}{}
		t.pass(0)
		assert.ElementsMatch(t, []string{"map[a:1 b:2 c:1] <nil>", "[a c]"}, t.log)
		t.log = nil
		close(release)
		t.pass(0)
		t.heard("map[a:3 b:2 c:4] <nil>")
	})
}

func TestTagsHoldMemoryOnlyWhileTheyMatter(t *testing.T) {
	run(t, func(t *rig) {
		m := newMap(t, lrumap.WithLoadTimeout(lrumap.Forever), lrumap.WithCalcTags(func(key, _ int) []string { return []string{"all", strconv.Itoa(key)} }))
		before := liveHeap()
		fill(t, m, million()/5, zero)
		assert.Equal(t, million()/5, m.DeleteTagged("all"))
		assert.Less(t, liveHeap()-before, int64(slack))
		if testing.Short() {
			return
		}

		// A load that outlasts too many deletions is taken to have one of the tags.
		for deletions, stored := range map[int]bool{100_000: true, 100_001: false} {
			release := make(chan struct{})
			m.SetIfNull(t.Context(), -deletions, func(context.Context, int) (int, error) { <-release; return 1, nil })
			for i := range deletions {
				m.DeleteTagged(strconv.Itoa(i))
			}
			close(release)
			t.pass(time.Second)
			assert.Equal(t, stored, m.Has(-deletions))
			assert.Less(t, liveHeap()-before, int64(slack))
		}
	})
}

func TestADeletionBeforeALoadDoesNotCountAgainstItsCallers(t *testing.T) {
	run(t, func(t *rig) {
		m, other, g := t.new(digitTags()), newGate(), newGate()
		m.SetIfNull(t.Context(), "other", other.load) // so that the first deletion is remembered
		m.DeleteTagged("1")
		m.SetIfNull(t.Context(), "a", g.load)
		m.DeleteTagged("9")
		joiner := m.SetIfNull(t.Context(), "a", give(2, nil))
		m.DeleteTagged("1")
		g.open(1, nil)
		other.open(3, nil)
		t.gets(joiner, 1)
		assert.Equal(t, "other:3", m.String())
	})
}
