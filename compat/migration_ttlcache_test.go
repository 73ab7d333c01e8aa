package compat_test

import (
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/jellydator/ttlcache/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

type (
	ttlPeer = ttlcache.Cache[int, int]
	ttlItem = ttlcache.Item[int, int]
)

func ttlValue(item *ttlItem) (int, bool) {
	if item == nil {
		return 0, false
	}
	return item.Value(), true
}

func ttlEntries(loop iter.Seq[*ttlItem]) (entries [][2]int) {
	for item := range loop {
		entries = append(entries, [2]int{item.Key(), item.Value()})
	}
	return entries
}

func portEntries(loop iter.Seq2[int, int]) (entries [][2]int) {
	for key, value := range loop {
		entries = append(entries, [2]int{key, value})
	}
	return entries
}

// timeLeft turns a peer's time of expiry into what ExpiresIn returns.
func timeLeft(expiry time.Time) time.Duration {
	if expiry.IsZero() {
		return lrumap.Forever
	}
	return time.Until(expiry)
}

func ttlCalls(old *ttlPeer, m *portMap) []pairing {
	return []pairing{
		waiting, waiting,
		{"Set", func(k, v int) (any, any) { old.Set(k, v, ttlcache.DefaultTTL); return nil, m.Set(k, v) }},
		{"Set with a TTL", func(k, v int) (any, any) {
			old.Set(k, v, 30*time.Second)
			return nil, m.SetWithMaxAge(k, v, 30*time.Second)
		}},
		{"Set with NoTTL", func(k, v int) (any, any) {
			old.Set(k, v, ttlcache.NoTTL)
			return nil, m.SetWithMaxAge(k, v, lrumap.Forever)
		}},
		{"Get", func(k, _ int) (any, any) { return tuple(ttlValue(old.Get(k))), tuple(m.Get(k)) }},
		{"Has", func(k, _ int) (any, any) { return old.Has(k), m.Has(k) }},
		{"GetOrSet", func(k, v int) (any, any) {
			item, found := old.GetOrSet(k, v)
			return tuple(item.Value(), found, nil), tuple(m.SetIfAbsent(k, v))
		}},
		{"Touch", func(k, _ int) (any, any) { old.Touch(k); return old.Has(k), m.Touch(k) }},
		{"Delete", func(k, _ int) (any, any) { old.Delete(k); m.Delete(k); return nil, nil }},
		{"GetAndDelete", func(k, _ int) (any, any) {
			item, _ := old.GetAndDelete(k)
			return tuple(ttlValue(item)), tuple(m.Delete(k))
		}},
		{"DeleteAll", func(_, _ int) (any, any) { old.DeleteAll(); m.Clear(); return nil, nil }},
	}
}

func ttlContents(old *ttlPeer, m *portMap) pairing {
	return pairing{"Len, Keys, Items and ExpiresAt", func(_, _ int) (any, any) {
		theirs, ours := map[int]any{}, map[int]any{}
		for key, item := range old.Items() {
			theirs[key] = tuple(item.Value(), timeLeft(item.ExpiresAt()))
		}
		m.ReapStale()
		n := m.Len()
		for key, value := range peekAll(m) {
			left, _ := m.ExpiresIn(key)
			ours[key] = tuple(value, left)
		}
		return tuple(old.Len(), slices.Sorted(slices.Values(old.Keys())), theirs), tuple(n, slices.Sorted(m.Keys()), ours)
	}}
}

func TestMigrationFromTTLCache(t *testing.T) {
	ttl, maxAge := ttlcache.WithTTL[int, int](time.Minute), lrumap.WithMaxAge(time.Minute)

	inBubble(t, "hits restart the age", func(t *testing.T) {
		old, m := ttlcache.New(ttl), newPort(maxAge, lrumap.WithAccessUpdatesTimestamp(true))
		agree(t, ttlCalls(old, m), ttlContents(old, m))
	})
	inBubble(t, "capacity, order and background removal", func(t *testing.T) {
		var theirs, ours journal
		old := ttlcache.New(ttl, ttlcache.WithCapacity[int, int](3), ttlcache.WithDisableTouchOnHit[int, int]())
		old.OnEviction(func(_ context.Context, _ ttlcache.EvictionReason, item *ttlItem) {
			theirs.left(item.Key(), item.Value())
		})
		go old.Start()
		defer old.Stop()
		m := newPort(maxAge, lrumap.WithMaxSize(3), lrumap.WithReapInterval(time.Second), lrumap.WithOnRelease(ours.leftUnlessReplaced))
		defer func() { assert.NoError(t, m.Close()) }()
		elapse(time.Millisecond)
		agree(t, ttlCalls(old, m), sameJournals(&theirs, &ours), ttlContents(old, m),
			pairing{"Range", func(_, _ int) (any, any) { return ttlEntries(old.Range), portEntries(m.Backward()) }},
			pairing{"RangeBackwards", func(_, _ int) (any, any) { return ttlEntries(old.RangeBackwards), portEntries(m.All()) }})
	})
	inBubble(t, "cost", func(t *testing.T) {
		old := ttlcache.New(ttlcache.WithMaxCost(9, func(item ttlcache.CostItem[int, int]) uint64 { return uint64(item.Value%5 + 1) }))
		m := newPort(lrumap.WithMaxSize(9), lrumap.WithCalcSize(func(_, value int) int64 { return int64(value%5 + 1) }))
		// ttlcache's DeleteAll does not reset its total cost.
		calls := slices.DeleteFunc(ttlCalls(old, m), func(p pairing) bool { return p.name == "DeleteAll" || p.name == "waiting" })
		agree(t, calls, ttlContents(old, m))
	})
	inBubble(t, "DeleteExpired", func(t *testing.T) {
		old, m := ttlcache.New(ttl), newPort(maxAge)
		old.Set(1, 1, ttlcache.DefaultTTL)
		require.NoError(t, m.Set(1, 1))
		elapse(time.Hour)
		assert.Equal(t, tuple(0, 1), tuple(old.Len(), m.Len()), "only ttlcache leaves out what has expired")
		old.DeleteExpired()
		assert.EqualValues(t, old.Metrics().Evictions, m.ReapStale())
	})
	inBubble(t, "loads and metrics", func(t *testing.T) {
		var theirs, ours journal
		loader := ttlcache.LoaderFunc[int, int](func(c *ttlPeer, key int) *ttlItem {
			theirs.note(key)
			if key == 0 {
				return nil
			}
			return c.Set(key, -key, ttlcache.DefaultTTL)
		})
		load := func(_ context.Context, key int) (int, error) {
			ours.note(key)
			if key == 0 {
				return 0, lrumap.ErrNotFound
			}
			return -key, nil
		}
		old := ttlcache.New(ttl, ttlcache.WithLoader(ttlcache.NewSuppressedLoader(loader, nil)))
		m := newPort(maxAge, lrumap.WithAccessUpdatesTimestamp(true), lrumap.WithStats())
		agree(t, []pairing{waiting, {"Get", func(k, _ int) (any, any) {
			value, err := m.GetOrLoad(t.Context(), k, load)
			return tuple(ttlValue(old.Get(k))), tuple(value, !errors.Is(err, lrumap.ErrNotFound))
		}}}, sameJournals(&theirs, &ours), ttlContents(old, m), pairing{"Metrics", func(_, _ int) (any, any) {
			return tuple(old.Metrics().Hits, old.Metrics().Misses), tuple(m.Stats().Hits, m.Stats().Misses)
		}})
	})
}

func TestMigrationFromTTLCacheDiffers(t *testing.T) {
	t.Run("a value above the limit", func(t *testing.T) {
		old := ttlcache.New(ttlcache.WithMaxCost(9, func(item ttlcache.CostItem[int, int]) uint64 { return uint64(item.Value) }))
		m := newPort(lrumap.WithMaxSize(9), lrumap.WithCalcSize(func(_, value int) int64 { return int64(value) }))
		for key := range 2 {
			old.Set(key, 1, ttlcache.DefaultTTL)
			require.NoError(t, m.Set(key, 1))
		}
		old.Set(1, 10, ttlcache.DefaultTTL)
		require.ErrorIs(t, m.Set(1, 10), lrumap.ErrTooLarge)
		assert.Zero(t, old.Len())
		assert.Equal(t, map[int]int{0: 1, 1: 1}, peekAll(m))
	})
	inBubble(t, "a loop restarts ages", func(t *testing.T) {
		old := ttlcache.New(ttlcache.WithTTL[int, int](time.Minute))
		m := newPort(lrumap.WithMaxAge(time.Minute), lrumap.WithAccessUpdatesTimestamp(true))
		old.Set(1, 1, ttlcache.DefaultTTL)
		require.NoError(t, m.Set(1, 1))
		elapse(40 * time.Second)
		assert.Len(t, ttlEntries(old.Range), 1)
		assert.Len(t, maps.Collect(m.All()), 1)
		elapse(40 * time.Second)
		assert.False(t, old.Has(1))
		assert.True(t, m.Has(1))
	})
	t.Run("what counts as a hit", func(t *testing.T) {
		old, m := ttlcache.New[int, int](), newPort(lrumap.WithStats())
		old.GetOrSet(1, 1)
		old.GetAndDelete(1)
		assert.Equal(t, tuple(1, false, nil), tuple(m.SetIfAbsent(1, 1)))
		m.Delete(1)
		assert.EqualValues(t, 2, old.Metrics().Hits+old.Metrics().Misses)
		assert.Zero(t, m.Stats().Hits+m.Stats().Misses)
	})
}
