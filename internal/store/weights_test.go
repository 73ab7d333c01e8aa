package store

import (
	"math"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/internal/nanos"
)

func TestWorthFollowsTheUsualSize(t *testing.T) {
	var w weights
	assert.Equal(t, 1, w.worth(0), "before any size is known")
	for _, c := range []struct {
		usual int64
		worth map[int64]int
	}{
		{6000, map[int64]int{0: maxWorth, 100: maxWorth, 1000: 6, 3000: 2, 4500: 1, 6000: 1, math.MaxInt64: 1}},
		{math.MaxInt64, map[int64]int{0: maxWorth, math.MaxInt64 / 4: 4, math.MaxInt64: 1}},
		{0, map[int64]int{0: 1, 1: 1, math.MaxInt64: 1}},
	} {
		for range 1000 {
			w.observe(c.usual, 16)
		}
		for size, want := range c.worth {
			assert.Equal(t, want, w.worth(size), "size %d beside %d", size, c.usual)
		}
	}
}

type sizedStore struct {
	Store[string, int]
	q *queues
}

func newSizedStore(limit int64) *sizedStore {
	s := new(sizedStore)
	s.Init(Config{MaxSize: limit, MaxAge: nanos.Never, ResistScans: true})
	s.q = &s.pairs.(*scanResistant[string, int]).queues
	return s
}

func (s *sizedStore) put(n int, size int64) Entry[string, int] {
	key := strconv.Itoa(n)
	it := &Item[string, int]{Pair: Pair[string, int]{key, n}, Meta: Meta{Hash: Hash(key), Size: size, Times: Times{RefreshAt: nanos.Never}}}
	s.Put(it, s.Find(key, it.Hash), func(*Pair[string, int]) {})
	return s.Find(key, it.Hash)
}

func TestWeightsExistOnlyOnceSizesDiffer(t *testing.T) {
	s := newSizedStore(100)
	for n := range 50 {
		s.put(n, 7)
	}
	assert.Nil(t, s.q.weights)
	s.put(49, 8)
	assert.NotNil(t, s.q.weights)
	s.Reset(nil)
	assert.Nil(t, s.q.weights)
}

func TestAWriteThatEarnsAPlaceCountsTowardsTheUsualSize(t *testing.T) {
	s := newSizedStore(10_000)
	s.put(0, 600) // fills the small queue
	s.put(1, 100)
	require.Equal(t, 1, s.q.weights.worth(100))
	s.put(0, 600)
	assert.Equal(t, 6, s.q.weights.worth(100))
	for range 100 {
		s.put(1, 100)
	}
	assert.Equal(t, 6, s.q.weights.worth(100), "an entry of the main queue earns nothing")
}

func TestLapsStayWithTheirValue(t *testing.T) {
	const entries = 10_000
	s := newSizedStore(1 << 20)
	s.put(-1, 1<<19) // fills the small queue
	for n := range entries {
		at := s.put(n, 2).slot
		s.q.weights.laps.set(at, uint8(n%maxWorth))
	}
	for n := range entries - 100 {
		s.Remove(s.put(n, 2))
	}
	s.Shrink()
	require.NoError(t, Check(&s.Store))
	for e := s.After(s.Oldest()); e.Found(); e = s.After(e) {
		assert.EqualValues(t, e.Value%maxWorth, s.q.weights.laps.get(e.slot))
	}
	assert.False(t, s.q.weights.laps.has(entries/2), "the column has shrunk")
	assert.Zero(t, s.q.weights.laps.get(s.put(entries-1, 3).slot), "a new value has no laps")
}

func TestOneStoreSpendsFewLaps(t *testing.T) {
	const entries = 10_000
	s := newSizedStore(entries)
	s.put(-1, entries/10) // fills the small queue
	for n := range entries * 9 / 10 {
		at := s.put(n, 1).slot
		s.q.weights.laps.set(at, maxWorth-1)
	}
	s.put(-2, entries/2)
	require.NoError(t, Check(&s.Store))
	for e := s.Oldest(); e.Found(); e = s.After(e) {
		if e.Value >= 0 {
			require.GreaterOrEqual(t, int(s.q.weights.laps.get(e.slot)), maxWorth-2)
		}
	}
}
