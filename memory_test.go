package lrumap_test

import (
	"context"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// slack is the heap that a test may leave for reasons of its own.
const slack = 128 << 10

func fill[V any](t *rig, m *lrumap.LRUMap[int, V], n int, value func() V) {
	for key := range n {
		if err := m.Set(key, value()); err != nil {
			t.Fatal(err)
		}
	}
}

// million is fewer under -short, as the race detector makes each entry slow.
func million() int {
	if testing.Short() {
		return 30_000
	}
	return 1_000_000
}

func zero() int { return 0 }

func TestHitsAndEvictingLRUSetsDoNotAllocate(t *testing.T) {
	run(t, func(t *rig) {
		keys, ctx, load, evictions := userKeys(200), t.Context(), give(1, nil), 0
		for _, opt := range []intOption{
			lrumap.WithMaxSize(100),
			lrumap.WithMaxAge(time.Hour),
			lrumap.WithAccessUpdatesTimestamp(true),
			lrumap.WithStats(),
			lrumap.WithRefreshAfter(time.Hour),
			lrumap.WithReapInterval(time.Hour),
			lrumap.WithCalcMaxAge(func(string, int) time.Duration { return time.Hour }),
			lrumap.WithOnEvict(func(string, int) { evictions++ }),
		} {
			m := newMap(t, lrumap.WithMaxSize(100), opt)
			sets := testing.AllocsPerRun(5, func() {
				for _, key := range keys {
					_ = m.Set(key, 1)
				}
			})
			if t.policy == lrumap.LRU {
				assert.Zero(t, sets)
			}
			key, _, _ := m.Newest()
			assert.Zero(t, testing.AllocsPerRun(5, func() {
				m.Get(key)
				m.Peek(key)
				m.Has("absent")
				_, _ = m.GetOrLoad(ctx, key, load, lrumap.Timeout(time.Second))
			}))
		}
		assert.GreaterOrEqual(t, evictions, 6*100) // at least half of each pass is new
	})
}

func TestAnEntryCostsAtMost110Bytes(t *testing.T) {
	run(t, func(t *rig) {
		keys := userKeys(100_000)
		before := liveHeap()
		m := newMap[string, int](t, lrumap.WithMaxAge(time.Hour))
		for _, key := range keys {
			_ = m.Set(key, 1)
		}
		assert.LessOrEqual(t, (liveHeap()-before)/int64(m.Len()), int64(110))
		runtime.KeepAlive(keys)
	})
}

func TestEntryOverheadMakesTheLimitAHeapBudget(t *testing.T) {
	if testing.Short() {
		t.Skip("it fills too many maps for -short")
	}
	run(t, func(t *rig) {
		overhead := lrumap.EntryOverhead[int, []byte]()
		ownAge := lrumap.WithCalcMaxAge(func(int, []byte) time.Duration { return time.Hour })
		for _, opt := range []lrumap.Option[int, []byte]{lrumap.WithMaxAge(time.Hour), ownAge} {
			for _, budget := range []int64{5 << 19, 6 << 19} { // a full table, and one that has just grown
				for _, size := range []int{16, 1024} {
					before := liveHeap()
					m := newMap(t, opt, lrumap.WithMaxSize(budget),
						lrumap.WithCalcSize(func(_ int, value []byte) int64 { return overhead + int64(len(value)) }))
					fill(t, m, 3*int(budget)/(size+int(overhead)), func() []byte { return make([]byte, size) })
					share, least := float64(liveHeap()-before)/float64(budget), 0.75
					if t.policy == lrumap.LRU && size == 16 {
						least = 0.6 // its entries are smaller than the overhead allows for
					}
					assert.True(t, least <= share && share <= 1.25, "values of %d bytes take %.2f of the budget", size, share)
				}
			}
		}
	})
}

func TestTheSmallestEntriesStayWithinTheBudget(t *testing.T) {
	run(t, func(t *rig) {
		const entries = 5000
		overhead := lrumap.EntryOverhead[int32, int32]()
		ownAge := lrumap.WithCalcMaxAge(func(int32, int32) time.Duration { return time.Hour })
		for bound, opt := range map[float64]lrumap.Option[int32, int32]{1.25: lrumap.WithMaxAge(time.Hour), 1.4: ownAge} {
			for _, first := range []int64{entries, 9 * entries / 5} {
				before := liveHeap()
				m := newMap(t, opt, lrumap.WithMaxSize(first*overhead), lrumap.WithCalcSize(func(int32, int32) int64 { return overhead }))
				for key := range 3 * int32(first) {
					_ = m.Set(key, 0)
				}
				require.NoError(t, m.SetMaxSize(entries*overhead))
				assert.LessOrEqual(t, float64(liveHeap()-before)/float64(entries*overhead), bound, "from %d entries", first)
			}
		}
	})
}

func TestMemoryFollowsTheEntriesHeld(t *testing.T) {
	run(t, func(t *rig) {
		before := liveHeap()
		newMap[int, int](t, lrumap.WithMaxSize(1<<40))
		fill(t, newMap[int, int](t, lrumap.WithMaxSize(100), lrumap.WithMaxAge(time.Hour)), million(), zero)
		assert.Less(t, liveHeap()-before, int64(slack))
	})
}

func TestMemoryComesBack(t *testing.T) {
	type intsMap = lrumap.LRUMap[int, int]
	for name, empty := range map[string]func(*rig, *intsMap){
		"Clear":      func(_ *rig, m *intsMap) { m.Clear() },
		"ReapStale":  func(t *rig, m *intsMap) { t.pass(time.Hour); m.ReapStale() },
		"SetMaxSize": func(_ *rig, m *intsMap) { _ = m.SetMaxSize(1) },
		"own ages": func(t *rig, m *intsMap) {
			for key := range million() / 10 {
				_ = m.SetWithMaxAge(key, 0, time.Second)
			}
			t.pass(time.Hour)
			m.ReapStale()
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				before := liveHeap()
				m := newMap(t, lrumap.WithMaxSize(int64(million()*3/4)), lrumap.WithMaxAge(time.Minute),
					lrumap.WithOnRelease(func(int, int, lrumap.Reason) {}))
				fill(t, m, million(), zero)
				empty(t, m)
				assert.Less(t, liveHeap()-before, int64(slack))
			})
		})
	}
}

func TestValuesThatLeftAreCollected(t *testing.T) {
	run(t, func(t *rig) {
		type value = *[64]byte
		var left []weak.Pointer[[64]byte]
		tracked := func() value {
			v := new([64]byte)
			left = append(left, weak.Make(v))
			return v
		}
		m := newMap(t, lrumap.WithMaxSize(3), lrumap.WithMaxAge(1), lrumap.WithOnRelease(func(string, value, lrumap.Reason) {}))
		for key := range strings.FieldsSeq("a b c a b c d e") {
			require.NoError(t, m.Set(key, tracked()))
		}
		_, err := m.GetOrLoad(t.Context(), "f", func(context.Context, string) (value, error) { return tracked(), nil })
		require.NoError(t, err)
		m.Delete("e")
		t.pass(2)
		m.ReapStale()
		runtime.GC()
		for i, v := range left {
			assert.Nil(t, v.Value(), "value %d", i)
		}
	})
}

func TestAKeptFutureKeepsNeitherItsLoaderNorAnOldValue(t *testing.T) {
	run(t, func(t *rig) {
		type value = *[64]byte
		var dropped []weak.Pointer[[64]byte]
		tracked := func() value {
			v := new([64]byte)
			dropped = append(dropped, weak.Make(v))
			return v
		}
		loader := func() lrumap.Loader[string, value] {
			captured := tracked()
			return func(context.Context, string) (value, error) { runtime.KeepAlive(captured); return nil, nil }
		}
		m := newMap[string, value](t, lrumap.WithRefreshAfter(1), lrumap.WithRefreshWait(time.Hour))
		require.NoError(t, m.Set("due", tracked()))
		t.pass(2)
		futures := []*lrumap.Future[value]{m.SetIfNull(t.Context(), "absent", loader()), m.SetIfNull(t.Context(), "due", loader())}
		t.pass(0)
		liveHeap()
		for i, v := range dropped {
			assert.Nil(t, v.Value(), "value %d", i)
		}
		runtime.KeepAlive(futures)
	})
}

// The bubble also fails this test if a map leaves a goroutine.
func TestDroppedMapsAreCollected(t *testing.T) {
	run(t, func(t *rig) {
		var dropped []weak.Pointer[intMap]
		for range 100 {
			m := lrumap.Must(lrumap.New(lrumap.WithPolicy(t.policy), lrumap.WithClock(t.clock), lrumap.WithMaxAge(time.Minute),
				lrumap.WithReapInterval(time.Hour), lrumap.WithWarmer(lrumap.Preload([]string{"a"}, give(1, nil), 1))))
			require.NoError(t, m.Warm(t.Context()))
			dropped = append(dropped, weak.Make(m))
		}
		t.pass(0)
		liveHeap()
		for _, m := range dropped {
			assert.True(t, m.Value() == nil) //nolint:testifylint // Nil would print the whole map
		}
	})
}

func TestChainedLoadsDoNotKeepTheirValues(t *testing.T) {
	run(t, func(t *rig) {
		const pages, pageSize = 1000, 16 << 10
		before, last := liveHeap(), make(chan context.Context)
		m := newMap[int, []byte](t, lrumap.WithMaxSize(10))
		var load lrumap.Loader[int, []byte]
		load = func(ctx context.Context, page int) ([]byte, error) {
			if page < pages {
				m.SetIfNull(ctx, page+1, load)
			} else {
				last <- ctx
			}
			return make([]byte, pageSize), ctx.Err()
		}
		m.SetIfNull(t.Context(), 0, load)
		ctx := <-last
		t.pass(0)
		assert.Less(t, liveHeap()-before, int64(pages*pageSize/10))
		runtime.KeepAlive(ctx)
	})
}

func TestALoopKeepsOnlyTheEntriesThatItStartedWith(t *testing.T) {
	run(t, func(t *rig) {
		m, page := newMap[int, []byte](t, lrumap.WithMaxSize(10)), func() []byte { return make([]byte, 1024) }
		fill(t, m, 10, page)
		before := liveHeap()
		for range m.All() {
			fill(t, m, 500, page)
			require.Less(t, liveHeap()-before, int64(slack))
		}
	})
}

func TestALowerLimitGivesMemoryBack(t *testing.T) {
	run(t, func(t *rig) {
		const limit = 1000
		before := liveHeap()
		m := newMap(t, lrumap.WithMaxSize(20*limit), lrumap.WithCalcMaxAge(func(int, int) time.Duration { return time.Hour }))
		fill(t, m, 21*limit, zero)
		require.NoError(t, m.SetMaxSize(limit))
		assert.Less(t, liveHeap()-before, 2*limit*lrumap.EntryOverhead[int, int]())
	})
}

func TestRemovingManyEntriesAllocatesLittleMoreThanThem(t *testing.T) {
	type page [1024]byte
	type pageMap = lrumap.LRUMap[int, page]
	const entries = 10_000
	for name, remove := range map[string]func(*rig, *pageMap){
		"SetMaxSize": func(_ *rig, m *pageMap) { _ = m.SetMaxSize(entries / 64) },
		"Clear":      func(_ *rig, m *pageMap) { m.Clear() },
		"ReapStale":  func(t *rig, m *pageMap) { t.pass(time.Hour); m.ReapStale() },
		"DeleteFunc": func(_ *rig, m *pageMap) { m.DeleteFunc(func(key int, _ page) bool { return key%2 == 0 }) },
		"Set":        func(_ *rig, m *pageMap) { _ = m.Set(-entries, page{}) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				removed := 0
				m := newMap(t, lrumap.WithMaxSize(entries), lrumap.WithMaxAge(time.Minute),
					lrumap.WithCalcSize(func(key int, _ page) int64 { return int64(max(1, -key)) }),
					lrumap.WithOnRelease(func(int, page, lrumap.Reason) { removed += len(page{}) }))
				fill(t, m, entries, func() page { return page{} })
				var before, after runtime.MemStats
				runtime.ReadMemStats(&before)
				remove(t, m)
				runtime.ReadMemStats(&after)
				assert.Less(t, float64(after.TotalAlloc-before.TotalAlloc), 1.5*float64(removed))
			})
		})
	}
}
