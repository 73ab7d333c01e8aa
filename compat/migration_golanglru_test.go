package compat_test

import (
	"slices"
	"testing"
	"time"

	golanglru "github.com/hashicorp/golang-lru/v2"
	"github.com/hashicorp/golang-lru/v2/expirable"
	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// golangLRUCalls pairs the methods that golang-lru's three LRU types share.
func golangLRUCalls(old simplelru.LRUCache[int, int], m *portMap) []pairing {
	add := pairing{"Add", func(k, v int) (any, any) {
		return tuple(old.Add(k, v), nil), tuple(m.WouldCauseEviction(k, v), m.Set(k, v))
	}}
	return append(slices.Repeat([]pairing{add}, 8), []pairing{
		{"Get", func(k, _ int) (any, any) { return tuple(old.Get(k)), tuple(m.Get(k)) }},
		{"Peek", func(k, _ int) (any, any) { return tuple(old.Peek(k)), tuple(m.Peek(k)) }},
		{"Contains", func(k, _ int) (any, any) { return old.Contains(k), m.Has(k) }},
		{"Remove", func(k, _ int) (any, any) { return old.Remove(k), second(m.Delete(k)) }},
		{"Purge", func(_, _ int) (any, any) { old.Purge(); m.Clear(); return nil, nil }},
		{"GetOldest", func(_, _ int) (any, any) { return tuple(old.GetOldest()), tuple(m.Oldest()) }},
		{"RemoveOldest", func(_, _ int) (any, any) { return tuple(old.RemoveOldest()), tuple(m.Shift()) }},
		{"Resize", func(k, _ int) (any, any) {
			before := m.Len()
			return tuple(nil, old.Resize(k+1)), tuple(m.SetMaxSize(int64(k+1)), before-m.Len())
		}},
	}...)
}

// golangLRUContents reads Len first, because a loop would reap.
func golangLRUContents(old simplelru.LRUCache[int, int], m *portMap) pairing {
	return pairing{"Len, Keys and Values", func(_, _ int) (any, any) {
		return tuple(old.Len(), old.Keys(), old.Values()),
			tuple(m.Len(), slices.AppendSeq([]int{}, m.Keys()), slices.AppendSeq([]int{}, m.Values()))
	}}
}

func TestMigrationFromGolangLRU(t *testing.T) {
	inBubble(t, "lru", func(t *testing.T) {
		var theirs, ours journal
		old := must(golanglru.NewWithEvict(3, theirs.left))
		m := newPort(lrumap.WithMaxSize(3), lrumap.WithOnRelease(ours.leftUnlessReplaced))
		agree(t, append(golangLRUCalls(old, m), []pairing{
			{"PeekOrAdd", func(k, v int) (any, any) {
				previous, found, _ := old.PeekOrAdd(k, v)
				return tuple(previous, found, nil), tuple(peekOrAdd(m, k, v))
			}},
			{"ContainsOrAdd", func(k, v int) (any, any) {
				contained, _ := old.ContainsOrAdd(k, v)
				_, found, err := peekOrAdd(m, k, v)
				return tuple(contained, nil), tuple(found, err)
			}},
		}...), sameJournals(&theirs, &ours), golangLRUContents(old, m))
	})
	inBubble(t, "simplelru", func(t *testing.T) {
		var theirs, ours journal
		old := must(simplelru.NewLRU(3, theirs.left))
		m := newPort(lrumap.WithMaxSize(3), lrumap.WithOnRelease(ours.leftUnlessReplaced))
		agree(t, golangLRUCalls(old, m), sameJournals(&theirs, &ours), golangLRUContents(old, m))
	})
	inBubble(t, "expirable", func(t *testing.T) {
		var theirs, ours journal
		old := expirable.NewLRU(3, theirs.left, time.Minute)
		defer stopSweeper(old, "done")
		m := newPort(lrumap.WithMaxSize(3), lrumap.WithMaxAge(time.Minute), lrumap.WithReapInterval(time.Minute/100),
			lrumap.WithOnRelease(ours.leftUnlessReplaced))
		unlimit := pairing{"Resize(0)", func(_, _ int) (any, any) {
			old.Resize(0)
			return nil, m.SetMaxSize(lrumap.Unlimited)
		}}
		agree(t, append(golangLRUCalls(old, m), unlimit, waiting, waiting, waiting),
			sameJournals(&theirs, &ours), golangLRUContents(old, m))
	})
	inBubble(t, "expirable without limits", func(t *testing.T) {
		old, m := expirable.NewLRU[int, int](0, nil, 0), newPort()
		agree(t, append(golangLRUCalls(old, m), waiting), golangLRUContents(old, m))
	})
}

func TestMigrationFromGolangLRUDiffers(t *testing.T) {
	t.Run("SetIfAbsent promotes", func(t *testing.T) {
		old, m := must(golanglru.New[int, int](2)), newPort(lrumap.WithMaxSize(2))
		for _, key := range []int{1, 2, 1} {
			old.ContainsOrAdd(key, 0)
			_, _, err := m.SetIfAbsent(key, 0)
			require.NoError(t, err)
		}
		assert.Equal(t, []int{1, 2}, old.Keys())
		assert.Equal(t, []int{2, 1}, slices.Collect(m.Keys()))
	})
	t.Run("no keys are a nil slice", func(t *testing.T) {
		assert.NotNil(t, must(golanglru.New[int, int](1)).Keys())
		assert.Nil(t, slices.Collect(newPort().Keys()))
	})
	inBubble(t, "an idle map needs the interval", func(t *testing.T) {
		old, m := expirable.NewLRU[int, int](0, nil, time.Minute), newPort(lrumap.WithMaxAge(time.Minute))
		defer stopSweeper(old, "done")
		old.Add(1, 1)
		require.NoError(t, m.Set(1, 1))
		elapse(time.Hour)
		assert.Zero(t, old.Len())
		assert.Equal(t, 1, m.Len())
	})
	inBubble(t, "Contains sees an expired entry", func(t *testing.T) {
		old, m := expirable.NewLRU[int, int](0, nil, time.Minute), newPort(lrumap.WithMaxAge(time.Minute))
		defer stopSweeper(old, "done")
		old.Add(1, 1)
		require.NoError(t, m.Set(1, 1))
		elapse(100 * time.Millisecond)
		old.Add(2, 2) // Key 1 is swept together with this later key.
		elapse(time.Minute - time.Millisecond)
		assert.True(t, old.Contains(1))
		assert.False(t, m.Has(1))
	})
}

func TestMigrationFrom2QKeepsAPopularKeyThroughAScan(t *testing.T) {
	old, m := must(golanglru.New2Q[int, int](100)), newPort(lrumap.WithMaxSize(100), lrumap.WithPolicy(lrumap.ScanResistant))
	for key := range 1000 {
		old.Add(key, key)
		require.NoError(t, m.Set(key, key))
		if key < 5 {
			assert.Equal(t, tuple(old.Get(0)), tuple(m.Get(0)))
		}
	}
	assert.Equal(t, tuple(true, 100), tuple(old.Contains(0), old.Len()))
	assert.Equal(t, tuple(true, 100), tuple(m.Has(0), m.Len()))
}
