package compat_test

import (
	"bytes"
	"maps"
	"path/filepath"
	"runtime"
	"strconv"
	"testing"
	"time"

	gocache "github.com/patrickmn/go-cache"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func goCacheValue(value any, ok bool) (int, bool) {
	n, _ := value.(int)
	return n, ok
}

func goCacheLeft(j *journal) func(string, any) {
	return func(key string, value any) { j.note(key, value) }
}

// updateIfPresent reports whether the key was present, and so was changed.
func updateIfPresent(m *portMap, key int, action lrumap.Action, change func(int) int) bool {
	_, ok, err := m.Update(key, func(old int, ok bool) (int, lrumap.Action) {
		if !ok {
			return 0, lrumap.ActionNone
		}
		return change(old), action
	})
	return ok && err == nil
}

func goCacheCalls(old *gocache.Cache, m *portMap) []pairing {
	name := strconv.Itoa
	return []pairing{
		waiting, waiting,
		{"SetDefault", func(k, v int) (any, any) { old.SetDefault(name(k), v); return nil, m.Set(k, v) }},
		{"Set", func(k, v int) (any, any) { old.Set(name(k), v, gocache.DefaultExpiration); return nil, m.Set(k, v) }},
		{"Set with a duration", func(k, v int) (any, any) {
			old.Set(name(k), v, 30*time.Second)
			return nil, m.SetWithMaxAge(k, v, 30*time.Second)
		}},
		{"Set with NoExpiration", func(k, v int) (any, any) {
			old.Set(name(k), v, gocache.NoExpiration)
			return nil, m.SetWithMaxAge(k, v, lrumap.Forever)
		}},
		{"Get", func(k, _ int) (any, any) { return tuple(goCacheValue(old.Get(name(k)))), tuple(m.Get(k)) }},
		{"Add", func(k, v int) (any, any) {
			_, loaded, err := m.SetIfAbsent(k, v)
			return tuple(old.Add(name(k), v, gocache.DefaultExpiration) != nil, nil), tuple(loaded, err)
		}},
		{"Replace", func(k, v int) (any, any) {
			return old.Replace(name(k), v, gocache.DefaultExpiration) == nil,
				updateIfPresent(m, k, lrumap.ActionSet, func(int) int { return v })
		}},
		{"Increment", func(k, _ int) (any, any) {
			return old.Increment(name(k), 2) == nil, updateIfPresent(m, k, lrumap.ActionSetKeepAge, func(n int) int { return n + 2 })
		}},
		{"Decrement", func(k, _ int) (any, any) {
			return old.Decrement(name(k), 3) == nil, updateIfPresent(m, k, lrumap.ActionSetKeepAge, func(n int) int { return n - 3 })
		}},
		{"Delete", func(k, _ int) (any, any) { old.Delete(name(k)); m.Delete(k); return nil, nil }},
	}
}

func goCacheContents(old *gocache.Cache, m *portMap) pairing {
	return pairing{"Items and GetWithExpiration", func(_, _ int) (any, any) {
		theirs, ours := map[string]any{}, map[string]any{}
		for key, item := range old.Items() {
			value, expiry, ok := old.GetWithExpiration(key)
			theirs[key] = tuple(item.Object, value, timeLeft(expiry), ok)
		}
		for key, value := range maps.Collect(m.All()) {
			entry, ok := m.GetEntry(key)
			ours[strconv.Itoa(key)] = tuple(value, entry.Value, entry.ExpiresIn, ok)
		}
		return theirs, ours
	}}
}

func TestMigrationFromGoCache(t *testing.T) {
	inBubble(t, "with a cleanup interval", func(t *testing.T) {
		var theirs, ours journal
		old := gocache.New(time.Minute, time.Second)
		runtime.SetFinalizer(old, nil) // It would use the bubble's channel from outside.
		defer stopSweeper(old, "janitor", "stop")
		old.OnEvicted(goCacheLeft(&theirs))
		m := newPort(lrumap.WithMaxAge(time.Minute), lrumap.WithReapInterval(time.Second))
		m.OnRelease(ours.leftUnlessReplaced)
		count := pairing{"ItemCount", func(_, _ int) (any, any) { return old.ItemCount(), m.Len() }}
		agree(t, goCacheCalls(old, m), count, sameJournals(&theirs, &ours), goCacheContents(old, m))
	})
	inBubble(t, "with no defaults", func(t *testing.T) {
		old, m := gocache.New(0, 0), newPort()
		agree(t, append(goCacheCalls(old, m), []pairing{
			{"Flush", func(_, _ int) (any, any) { old.Flush(); m.Clear(); return old.ItemCount(), m.Len() }},
			{"DeleteExpired", func(_, _ int) (any, any) { old.DeleteExpired(); m.ReapStale(); return old.ItemCount(), m.Len() }},
		}...), goCacheContents(old, m))
	})
	inBubble(t, "Add and Replace with a duration", func(t *testing.T) {
		age := func(_, value int) time.Duration { return time.Duration(value%3+1) * 30 * time.Second }
		old, m := gocache.New(0, 0), newPort(lrumap.WithCalcMaxAge(age))
		agree(t, []pairing{
			waiting,
			{"Add", func(k, v int) (any, any) {
				_, loaded, err := m.SetIfAbsent(k, v)
				return tuple(old.Add(strconv.Itoa(k), v, age(k, v)) != nil, nil), tuple(loaded, err)
			}},
			{"Replace", func(k, v int) (any, any) {
				return old.Replace(strconv.Itoa(k), v, age(k, v)) == nil, updateIfPresent(m, k, lrumap.ActionSet, func(int) int { return v })
			}},
		}, goCacheContents(old, m))
	})
	inBubble(t, "a file keeps values and expiry", func(t *testing.T) {
		old, m := gocache.New(0, 0), newPort()
		old.Set("1", 1, time.Minute)
		require.NoError(t, m.SetWithMaxAge(1, 1, time.Minute))
		theirFile, ourFile := filepath.Join(t.TempDir(), "theirs"), filepath.Join(t.TempDir(), "ours")
		require.NoError(t, old.SaveFile(theirFile))
		require.NoError(t, m.SaveFile(ourFile))
		elapse(time.Second)
		old, m = gocache.New(0, 0), newPort()
		require.NoError(t, old.LoadFile(theirFile))
		require.NoError(t, m.RestoreFile(ourFile))
		theirs, ours := goCacheContents(old, m).call(0, 0)
		assert.Len(t, ours, 1)
		assert.Equal(t, theirs, ours)
	})
}

func TestMigrationFromGoCacheDiffers(t *testing.T) {
	inBubble(t, "ordinary calls reap, and the hook hears more", func(t *testing.T) {
		var theirs, ours journal
		old, m := gocache.New(time.Minute, 0), newPort(lrumap.WithMaxAge(time.Minute), lrumap.WithOnRelease(ours.leftUnlessReplaced))
		old.OnEvicted(goCacheLeft(&theirs))
		for key := range 2 {
			old.SetDefault(strconv.Itoa(key), 1)
			require.NoError(t, m.Set(key, 1))
		}
		elapse(time.Hour)
		old.SetDefault("1", 2)
		require.NoError(t, m.Set(1, 2))
		assert.Equal(t, tuple(2, 1), tuple(old.ItemCount(), m.Len()))
		old.Flush()
		m.Clear()
		assert.Empty(t, theirs.take())
		assert.Equal(t, []string{"0 1", "1 1", "1 2"}, ours.take())
	})
	t.Run("Restore replaces, and reads only its own format", func(t *testing.T) {
		var theirs, ours bytes.Buffer
		old, m := gocache.New(0, 0), newPort()
		require.NoError(t, old.Save(&theirs))
		require.NoError(t, m.Save(&ours))
		require.ErrorIs(t, m.Restore(bytes.NewReader(theirs.Bytes())), lrumap.ErrBadSnapshot)
		old.SetDefault("1", 1)
		require.NoError(t, m.Set(1, 1))
		require.NoError(t, old.Load(&theirs))
		require.NoError(t, m.Restore(&ours))
		assert.Equal(t, tuple(1, 0), tuple(old.ItemCount(), m.Len()))
	})
}
