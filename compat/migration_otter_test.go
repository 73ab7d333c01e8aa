package compat_test

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/maypok86/otter/v2"
	otterstats "github.com/maypok86/otter/v2/stats"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

type (
	otterPeer    = otter.Cache[int, int]
	otterOptions = otter.Options[int, int]
	otterEntry   = otter.Entry[int, int]
)

func newOtterPeer(t *testing.T, options otterOptions) *otterPeer {
	old := otter.Must(&options)
	t.Cleanup(func() { old.StopAllGoroutines() })
	return old
}

func otterReads(old *otterPeer, m *portMap) []pairing {
	return []pairing{
		waiting,
		{"GetIfPresent", func(k, _ int) (any, any) { return tuple(old.GetIfPresent(k)), tuple(m.Get(k)) }},
		{"GetEntryQuietly", func(k, _ int) (any, any) {
			entry, ok := old.GetEntryQuietly(k)
			return tuple(entry.Value, ok), tuple(m.Peek(k))
		}},
	}
}

func otterWrites(old *otterPeer, m *portMap) []pairing {
	compute := func(op otter.ComputeOp, action lrumap.Action) pairing {
		return pairing{"Compute with " + op.String(), func(k, v int) (any, any) {
			value, ok := old.Compute(k, func(n int, _ bool) (int, otter.ComputeOp) { return n + v, op })
			return tuple(value, ok, nil), tuple(m.Update(k, func(n int, _ bool) (int, lrumap.Action) { return n + v, action }))
		}}
	}
	return []pairing{
		waiting,
		{"Set", func(k, v int) (any, any) {
			previous, added := old.Set(k, v)
			if added {
				previous = 0
			}
			return tuple(previous, !added, nil), tuple(m.Swap(k, v))
		}},
		{"SetIfAbsent", func(k, v int) (any, any) {
			value, added := old.SetIfAbsent(k, v)
			return tuple(value, !added, nil), tuple(m.SetIfAbsent(k, v))
		}},
		compute(otter.WriteOp, lrumap.ActionSet),
		compute(otter.InvalidateOp, lrumap.ActionDelete),
		compute(otter.CancelOp, lrumap.ActionNone),
		{"Invalidate", func(k, _ int) (any, any) { return tuple(old.Invalidate(k)), tuple(m.Delete(k)) }},
		{"InvalidateAll", func(_, _ int) (any, any) { old.InvalidateAll(); m.Clear(); return nil, nil }},
	}
}

func otterContents(old *otterPeer, m *portMap) pairing {
	return pairing{"the contents", func(_, _ int) (any, any) { return maps.Collect(old.All()), peekAll(m) }}
}

// An otterSource is what both sides load from. Key 0 is not found, and a reload
// adds 1 to the old value.
type otterSource struct {
	journal
	notFound error
}

func (s *otterSource) Load(ctx context.Context, key int) (int, error) { return s.Reload(ctx, key, 0) }

func (s *otterSource) Reload(_ context.Context, key, old int) (int, error) {
	s.note(key, old)
	if key == 0 {
		return 0, s.notFound
	}
	return old + 1, nil
}

func (s *otterSource) ported(ctx context.Context, key int) (int, error) {
	old, _ := lrumap.Previous[int](ctx)
	return s.Reload(ctx, key, old)
}

func (s *otterSource) batch(_ context.Context, keys []int) (map[int]int, error) {
	s.note(slices.Sorted(slices.Values(keys)))
	values := map[int]int{}
	for _, key := range keys {
		values[key] = -key
	}
	delete(values, 0)
	return values, nil
}

func TestMigrationFromOtterExpiry(t *testing.T) {
	maxAge, policy := lrumap.WithMaxAge(time.Minute), lrumap.WithPolicy(lrumap.ScanResistant)

	inBubble(t, "ExpiryWriting and OnDeletion", func(t *testing.T) {
		var theirs, ours journal
		reasons := map[otter.DeletionCause]lrumap.Reason{
			otter.CauseInvalidation: lrumap.ReasonDeleted,
			otter.CauseReplacement:  lrumap.ReasonReplaced,
			otter.CauseExpiration:   lrumap.ReasonStale,
		}
		old := newOtterPeer(t, otterOptions{
			ExpiryCalculator: otter.ExpiryWriting[int, int](time.Minute),
			OnDeletion:       func(e otter.DeletionEvent[int, int]) { theirs.note(e.Key, e.Value, reasons[e.Cause]) },
		})
		m := newPort(maxAge, policy, lrumap.WithReapInterval(time.Second),
			lrumap.WithOnRelease(func(key, value int, why lrumap.Reason) { ours.note(key, value, why) }))
		agree(t, append(otterReads(old, m), otterWrites(old, m)...), sameJournals(&theirs, &ours),
			pairing{"EstimatedSize and the loops", func(_, _ int) (any, any) {
				return tuple(old.EstimatedSize(), maps.Collect(old.All()), slices.Sorted(old.Keys()), slices.Sorted(old.Values())),
					tuple(m.Len(), maps.Collect(m.All()), slices.Sorted(m.Keys()), slices.Sorted(m.Values()))
			}})
	})
	inBubble(t, "ExpiryWritingFunc", func(t *testing.T) {
		age := func(_, value int) time.Duration { return time.Duration(value%3+1) * 30 * time.Second }
		old := newOtterPeer(t, otterOptions{
			ExpiryCalculator: otter.ExpiryWritingFunc(func(e otterEntry) time.Duration { return age(e.Key, e.Value) }),
		})
		m := newPort(policy, lrumap.WithCalcMaxAge(age))
		agree(t, append(otterReads(old, m), otterWrites(old, m)...), otterContents(old, m))
	})
	inBubble(t, "ExpiryAccessing", func(t *testing.T) {
		old := newOtterPeer(t, otterOptions{ExpiryCalculator: otter.ExpiryAccessing[int, int](time.Minute)})
		m := newPort(maxAge, policy, lrumap.WithAccessUpdatesTimestamp(true))
		agree(t, append(otterReads(old, m), otterWrites(old, m)...), otterContents(old, m))
	})
	inBubble(t, "ExpiryCreating", func(t *testing.T) {
		old := newOtterPeer(t, otterOptions{ExpiryCalculator: otter.ExpiryCreating[int, int](time.Minute)})
		m := newPort(maxAge, policy)
		agree(t, append(otterReads(old, m), pairing{"Set", func(k, v int) (any, any) {
			old.Set(k, v)
			return tuple(v, true, nil), tuple(m.Update(k, func(int, bool) (int, lrumap.Action) { return v, lrumap.ActionSetKeepAge }))
		}}), otterContents(old, m))
	})
}

func TestMigrationFromOtterLoads(t *testing.T) {
	inBubble(t, "Get, BulkGet and Stats", func(t *testing.T) {
		theirs, ours := &otterSource{notFound: otter.ErrNotFound}, &otterSource{notFound: lrumap.ErrNotFound}
		old := newOtterPeer(t, otterOptions{
			ExpiryCalculator: otter.ExpiryWriting[int, int](time.Minute),
			StatsRecorder:    otterstats.NewCounter(),
		})
		m := newPort(lrumap.WithMaxAge(time.Minute), lrumap.WithStats())
		agree(t, append(otterReads(old, m), otterGet(t, old, m, theirs, ours), pairing{"BulkGet", func(k, _ int) (any, any) {
			keys := []int{k, k + 1, k + 2, k}
			return tuple(old.BulkGet(t.Context(), keys, otter.BulkLoaderFunc[int, int](theirs.batch))),
				tuple(m.GetOrLoadAll(t.Context(), keys, ours.batch))
		}}), sameJournals(&theirs.journal, &ours.journal), otterContents(old, m), pairing{"Stats", func(_, _ int) (any, any) {
			return tuple(old.Stats().Hits, old.Stats().Misses), tuple(m.Stats().Hits, m.Stats().Misses)
		}})
	})

	after := func(key, _ int) time.Duration { return time.Duration(key%3+1) * 30 * time.Second }
	for _, c := range []struct {
		name   string
		theirs otter.RefreshCalculator[int, int]
		ours   portOption
	}{
		{"RefreshWriting", otter.RefreshWriting[int, int](time.Minute), lrumap.WithRefreshAfter(time.Minute)},
		{
			"RefreshWritingFunc",
			otter.RefreshWritingFunc(func(e otterEntry) time.Duration { return after(e.Key, e.Value) }),
			lrumap.WithCalcRefreshAfter(after),
		},
	} {
		inBubble(t, c.name, func(t *testing.T) {
			theirs, ours := &otterSource{notFound: otter.ErrNotFound}, &otterSource{notFound: lrumap.ErrNotFound}
			old, m := newOtterPeer(t, otterOptions{RefreshCalculator: c.theirs, Logger: &otter.NoopLogger{}}), newPort(c.ours)
			agree(t, []pairing{
				waiting, otterGet(t, old, m, theirs, ours),
				{"Set", func(k, v int) (any, any) { old.Set(k, v); return nil, m.Set(k, v) }},
				{"Refresh", func(k, _ int) (any, any) {
					result := <-old.Refresh(t.Context(), k, theirs)
					value, err := m.Refresh(t.Context(), k, ours.ported).Wait(t.Context())
					return tuple(result.Value, result.Err == nil), tuple(value, err == nil)
				}},
			}, sameJournals(&theirs.journal, &ours.journal), otterContents(old, m))
		})
	}
}

func otterGet(t *testing.T, old *otterPeer, m *portMap, theirs, ours *otterSource) pairing {
	return pairing{"Get", func(k, _ int) (any, any) {
		want, theirErr := old.Get(t.Context(), k, theirs)
		got, ourErr := m.GetOrLoad(t.Context(), k, ours.ported)
		return tuple(want, errors.Is(theirErr, otter.ErrNotFound)), tuple(got, errors.Is(ourErr, lrumap.ErrNotFound))
	}}
}

func TestMigrationFromOtterLimits(t *testing.T) {
	inBubble(t, "MaximumSize and SetMaximum", func(t *testing.T) {
		old, m := newOtterPeer(t, otterOptions{MaximumSize: 10}), newPort(lrumap.WithMaxSize(10), lrumap.WithPolicy(lrumap.ScanResistant))
		for key := range 50 {
			old.Set(key, key)
			require.NoError(t, m.Set(key, key))
		}
		old.CleanUp()
		assert.Equal(t, tuple(10, 10), tuple(old.EstimatedSize(), m.Len()))
		old.SetMaximum(4)
		require.NoError(t, m.SetMaxSize(4))
		old.CleanUp()
		assert.Equal(t, tuple(4, 4), tuple(old.EstimatedSize(), m.Len()))
	})

	weighted := func(t *testing.T, values ...int) (*otterPeer, *portMap) {
		old := newOtterPeer(t, otterOptions{MaximumWeight: 10, Weigher: func(_, value int) uint32 { return uint32(value) }})
		m := newPort(lrumap.WithMaxSize(10), lrumap.WithCalcSize(func(_, value int) int64 { return int64(value) }))
		for key, value := range values {
			old.Set(key, value)
			require.NoError(t, m.Set(key, value))
		}
		old.CleanUp()
		return old, m
	}
	inBubble(t, "MaximumWeight, and a weight of 0", func(t *testing.T) {
		old, m := weighted(t, 0, 3, 3, 3, 3, 3)
		assert.EqualValues(t, old.WeightedSize(), m.CurrentSize())
		assert.True(t, second(old.GetIfPresent(0)))
		assert.False(t, m.Has(0))
	})
	inBubble(t, "a value above the limit", func(t *testing.T) {
		old, m := weighted(t, 1)
		old.Set(0, 11)
		old.CleanUp()
		require.ErrorIs(t, m.Set(0, 11), lrumap.ErrTooLarge)
		assert.Equal(t, tuple(0, false), tuple(old.GetIfPresent(0)))
		assert.Equal(t, tuple(1, true), tuple(m.Get(0)))
	})
}

func TestMigrationFromOtterDiffers(t *testing.T) {
	inBubble(t, "a write overtakes a load", func(t *testing.T) {
		old, m := newOtterPeer(t, otterOptions{}), newPort()
		slow := func(context.Context, int) (int, error) { <-time.After(2 * time.Second); return 1, nil }
		time.AfterFunc(time.Second, func() { old.Set(0, 2) })
		assert.Equal(t, tuple(2, nil), tuple(old.Get(t.Context(), 0, otter.LoaderFunc[int, int](slow))))
		time.AfterFunc(time.Second, func() { assert.NoError(t, m.Set(0, 2)) })
		assert.Equal(t, tuple(1, nil), tuple(m.GetOrLoad(t.Context(), 0, slow)))
		assert.Equal(t, tuple(2, true), tuple(old.GetIfPresent(0)))
		assert.Equal(t, tuple(2, true), tuple(m.Get(0)))
	})
	inBubble(t, "a load outlives its caller", func(t *testing.T) {
		old, m := newOtterPeer(t, otterOptions{}), newPort()
		slow := func(ctx context.Context, _ int) (int, error) { <-time.After(2 * time.Second); return 1, ctx.Err() }
		brief := func() context.Context {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			t.Cleanup(cancel)
			return ctx
		}
		require.ErrorIs(t, second(old.Get(brief(), 0, otter.LoaderFunc[int, int](slow))), context.DeadlineExceeded)
		require.ErrorIs(t, second(m.GetOrLoad(brief(), 0, slow)), context.DeadlineExceeded)
		elapse(time.Minute)
		assert.Equal(t, tuple(0, 1), tuple(old.EstimatedSize(), m.Len()))
	})
	inBubble(t, "Update is neither a hit nor a miss", func(t *testing.T) {
		old, m := newOtterPeer(t, otterOptions{StatsRecorder: otterstats.NewCounter()}), newPort(lrumap.WithStats())
		old.Compute(0, func(int, bool) (int, otter.ComputeOp) { return 1, otter.WriteOp })
		assert.Equal(t, tuple(1, true, nil), tuple(m.Update(0, func(int, bool) (int, lrumap.Action) { return 1, lrumap.ActionSet })))
		assert.EqualValues(t, 1, old.Stats().Misses)
		assert.Zero(t, m.Stats().Misses)
	})
	inBubble(t, "Restore replaces, and reads only its own format", func(t *testing.T) {
		var theirs, ours bytes.Buffer
		old, m := newOtterPeer(t, otterOptions{}), newPort()
		old.Set(1, 1)
		require.NoError(t, m.Set(1, 1))
		require.NoError(t, otter.SaveCacheTo(old, &theirs))
		require.NoError(t, m.Save(&ours))
		require.ErrorIs(t, m.Restore(bytes.NewReader(theirs.Bytes())), lrumap.ErrBadSnapshot)

		old, m = newOtterPeer(t, otterOptions{}), newPort()
		old.Set(2, 2)
		require.NoError(t, m.Set(2, 2))
		require.NoError(t, otter.LoadCacheFrom(old, &theirs))
		require.NoError(t, m.Restore(&ours))
		assert.Equal(t, map[int]int{1: 1, 2: 2}, maps.Collect(old.All()))
		assert.Equal(t, map[int]int{1: 1}, peekAll(m))
	})
}
