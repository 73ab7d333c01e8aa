package lrumap_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestGrowingValueEvictsOthersNotItself(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10)
		t.set(m, "a:4 b:4 a:7")
		t.heard("replaced a:4", "evicted b:4")
		assert.Equal(t, "a:7 7", text(m, m.CurrentSize()))
		assert.Equal(t, "7 true", text(m.SizeOf("a")))
		assert.Equal(t, "0 false", text(m.SizeOf("b")))
	})
}

func TestRefusalChangesNothing(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10)
		t.set(m, "a:9")
		for _, key := range []string{"a", "b"} {
			err := m.Set(key, 11)
			require.ErrorIs(t, err, lrumap.ErrTooLarge)
			require.ErrorContains(t, err, `key "`+key+`" has size 11, over the limit of 10`)
			err = m.Set(key, -2)
			require.ErrorIs(t, err, lrumap.ErrInvalidSize)
			require.ErrorContains(t, err, "size -2")
		}
		assert.Equal(t, "9 true <nil>", text(m.SetIfAbsent("a", 11)))
		assert.Equal(t, "a:9", m.String())
		t.heard()
	})
}

func TestSizesAtTheEdges(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10)
		t.set(m, "a:10 b:0")
		assert.Equal(t, "2 10", text(m.Len(), m.CurrentSize()))

		huge := newMap(t, lrumap.WithCalcSize(func(string, int) int64 { return math.MaxInt64 - 1 }))
		t.set(huge, "a:1")
		assert.True(t, huge.WouldCauseEviction("b", 2))
		t.set(huge, "b:2")
		assert.Equal(t, text("b:2", int64(math.MaxInt64-1)), text(huge, huge.CurrentSize()))
		require.ErrorIs(t, huge.Assign(entries("a:1 b:2 c:3")), lrumap.ErrTooLarge)
	})
}

func TestTinyLimits(t *testing.T) {
	run(t, func(t *rig) {
		for limit := int64(1); limit <= 3; limit++ {
			m := newMap[int, int](t, lrumap.WithMaxSize(limit))
			for i := range 50 {
				require.NoError(t, m.Set(i%7, i))
				assert.Equal(t, text(i, true), text(m.Get(i%7)))
				assert.Equal(t, min(limit, int64(i+1)), m.CurrentSize())
			}
		}
	})
}

func TestFitsAndWouldCauseEviction(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10)
		t.set(m, "a:4 b:4")
		for entry, want := range map[string]string{
			"c:2": "true false", "c:3": "true true", "a:6": "true false", "a:7": "true true",
			"c:10": "true true", "c:11": "false false", "c:-1": "false false",
		} {
			for key, value := range entries(entry) {
				assert.Equal(t, want, text(m.Fits(key, value), m.WouldCauseEviction(key, value)), entry)
			}
		}
		t.heard()
	})
}

func TestSetMaxSizeReapsBeforeItEvicts(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxAge(2 * time.Second))
		t.set(m, "a:1")
		t.pass(2 * time.Second)
		t.set(m, "b:2 c:3")
		m.Get("a")
		t.pass(time.Second)
		require.NoError(t, m.SetMaxSize(1))
		t.heard("stale a:1", "evicted b:2")
	})
}

func TestCalcSizeRunsOncePerStoreAndMayCallOrPanic(t *testing.T) {
	run(t, func(t *rig) {
		var m *intMap
		m = t.new(lrumap.WithCalcSize(func(key string, value int) int64 {
			if value < 0 {
				panic(errBoom)
			}
			t.record("sized %s beside %d", key, m.Len())
			return 2
		}))
		t.set(m, "a:1")
		assert.PanicsWithValue(t, errBoom, func() { _ = m.Set("a", -1) })
		t.set(m, "b:2")
		t.heard("sized a beside 0", "sized b beside 1")
		assert.Equal(t, "a:1 < b:2 4", text(m, m.CurrentSize()))
	})
}
