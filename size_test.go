package lrumap_test

import (
	"bytes"
	"math"
	"strconv"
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

func TestAMapAtTheMostEntriesEvicts(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(100)
		m.SetMaxLen(3)
		t.set(m, "a:0 b:0 c:0")
		assert.Equal(t, "true false", text(m.WouldCauseEviction("d", 0), m.WouldCauseEviction("c", 1)))
		t.set(m, "d:0 c:1")
		t.heard("evicted a:0", "replaced c:0")

		err := m.Assign(entries("w:0 x:0 y:0 z:0"))
		require.ErrorIs(t, err, lrumap.ErrTooLarge)
		require.ErrorContains(t, err, "4 entries are more than the 3")
		assert.Equal(t, "b:0 < d:0 < c:1", m.String())

		var saved bytes.Buffer
		larger := t.new()
		t.set(larger, "w:0 x:0 y:0 z:0")
		require.NoError(t, larger.Save(&saved))
		require.NoError(t, m.Restore(&saved))
		assert.Equal(t, "x:0 < y:0 < z:0", m.String())
	})
}

// A program's budget in bytes must hold the same entries in every release.
func TestEntryOverheadStaysTheSame(t *testing.T) {
	if strconv.IntSize < 64 {
		t.Skip("the figures are for 64 bits")
	}
	assert.Equal(t, "128 144 144 1184", text(lrumap.EntryOverhead[string, int64](), lrumap.EntryOverhead[int, []byte](),
		lrumap.EntryOverhead[string, []byte](), lrumap.EntryOverhead[string, [1024]byte]()))
}
