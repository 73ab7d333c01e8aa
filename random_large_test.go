package lrumap_test

import (
	"container/list"
	"iter"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// A largeModel follows a map of many chunks, for which the slices of model are too
// slow. It learns from OnRelease what has left, and checks that each had to.
type largeModel struct {
	*rig
	m       *numberMap
	hand    *handClock
	order   list.List // of *largeEntry; as the map's only under LRU
	entries map[int]*list.Element
	size    int64
}

type largeEntry struct {
	key, value int
	deadline   int64
}

const largeMaxAge = 1000

func largeSize(_, value int) int64 { return int64(value % 3) }

func (o *largeModel) released(key, value int, why lrumap.Reason) {
	at := o.entries[key]
	e := o.order.Remove(at).(*largeEntry)
	if e.value != value || (why == lrumap.ReasonStale) != (e.deadline < o.hand.now.Load()) {
		o.Fatalf("%d:%d left as %v, but was %+v", key, value, why, e)
	}
	delete(o.entries, key)
	o.size -= largeSize(key, value)
}

func (o *largeModel) set(key, value int) {
	maxAge, err := time.Duration(largeMaxAge), error(nil)
	if value%4 == 0 {
		maxAge = time.Duration(1 + value%(2*largeMaxAge))
		err = o.m.SetWithMaxAge(key, value, maxAge)
	} else {
		err = o.m.Set(key, value)
	}
	if err != nil || o.entries[key] != nil {
		o.Fatalf("setting %d gave %v, or did not release the old value", key, err)
	}
	o.entries[key] = o.order.PushBack(&largeEntry{key, value, o.hand.now.Load() + int64(maxAge)})
	o.size += largeSize(key, value)
}

func (o *largeModel) get(key int) {
	value, ok := o.m.Get(key)
	at := o.entries[key]
	if ok != (at != nil) {
		o.Fatalf("Get(%d) gave %v", key, ok)
	}
	if ok {
		if e := at.Value.(*largeEntry); e.value != value || e.deadline < o.hand.now.Load() {
			o.Fatalf("Get(%d) gave %d for %+v", key, value, e)
		}
		o.order.MoveToBack(at)
	}
}

// startLoop starts a loop, and returns a function that ends it and checks that it
// yielded what the map held at the start.
func (o *largeModel) startLoop() (end func()) {
	next, stop := iter.Pull2(o.m.All())
	key, value, ok := next()
	var keys []int
	values := map[int]int{}
	for at := o.order.Front(); at != nil; at = at.Next() {
		e := at.Value.(*largeEntry)
		keys, values[e.key] = append(keys, e.key), e.value
	}
	return func() {
		defer stop()
		for i := 0; ok; i++ {
			if want, held := values[key]; !held || want != value || o.policy == lrumap.LRU && keys[i] != key {
				o.Fatalf("the loop yielded %d:%d in place %d", key, value, i)
			}
			delete(values, key)
			key, value, ok = next()
		}
		require.Empty(o, values)
	}
}

func TestALargeMapMatchesTheModelAsItGrowsAndShrinks(t *testing.T) {
	limit := 80_000 // more than two chunks of any column
	if testing.Short() {
		limit = 3000
	}
	run(t, func(t *rig) {
		o, rng := &largeModel{rig: t, hand: newHandClock(), entries: map[int]*list.Element{}}, rand.New(rand.NewPCG(1, 2))
		o.m = newMap(t, lrumap.WithClock(o.hand), lrumap.WithMaxSize(int64(limit)), lrumap.WithMaxAge(largeMaxAge),
			lrumap.WithCalcSize(largeSize), lrumap.WithOnRelease(o.released))
		mostEntries, fewestEntries := 0, limit
		for phase := range 12 {
			endLoop := func() {}
			if phase%3 != 0 {
				endLoop = o.startLoop()
			}
			for range 2 * limit {
				switch key, n := rng.IntN(2*limit), rng.IntN(10); {
				case n < 2:
					o.get(key)
				case phase%4 < 2:
					o.set(key, rng.IntN(1e6))
				case phase%4 == 2:
					o.m.Delete(key)
				default:
					o.m.Shift()
				}
				if rng.IntN(limit/200) == 0 {
					o.hand.now.Add(int64(rng.IntN(4) - 1)) // backwards too
				}
			}
			endLoop()
			o.startLoop()()
			require.Equal(t, text(len(o.entries), o.size), text(o.m.Len(), o.m.CurrentSize()))
			require.NoError(t, o.m.Check())
			mostEntries, fewestEntries = max(mostEntries, o.m.Len()), min(fewestEntries, o.m.Len())
		}
		require.Greater(t, mostEntries, limit*9/10)
		require.Zero(t, fewestEntries)
	})
}
