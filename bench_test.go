package lrumap_test

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

const (
	benchLimit = 10_000
	traceLen   = 1 << 18
)

// userKeys returns n keys of 18 bytes.
func userKeys(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprintf("/v1/users/%08d", i)
	}
	return keys
}

// zipf draws from keys by Zipf's law with exponent 0.99, which rand.Zipf does
// not accept.
func zipf(keys []string) []string {
	sums, sum := make([]float64, len(keys)), 0.0
	for i := range sums {
		sum += math.Pow(float64(i+1), -0.99)
		sums[i] = sum
	}
	rng, trace := rand.New(rand.NewPCG(1, 2)), make([]string, traceLen)
	for i := range trace {
		rank, _ := slices.BinarySearch(sums, rng.Float64()*sum)
		trace[i] = keys[rank]
	}
	return trace
}

type benchMap = lrumap.LRUMap[string, int]

// replay measures call over trace, on a map that starts with keys.
func replay(b *testing.B, keys, trace []string, call func(*benchMap, string)) {
	b.Helper()
	for i := range 4 {
		policy, maxAge := policies[i/2], []time.Duration{lrumap.Forever, time.Hour}[i%2]
		b.Run(fmt.Sprint(policy, "/maxAge=", maxAge != lrumap.Forever), func(b *testing.B) {
			m := lrumap.Must(lrumap.New[string, int](lrumap.WithPolicy(policy), lrumap.WithMaxSize(benchLimit), lrumap.WithMaxAge(maxAge)))
			for _, key := range keys {
				_ = m.Set(key, 1)
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				call(m, trace[i%traceLen])
			}
		})
	}
}

func BenchmarkHit(b *testing.B) {
	keys := userKeys(benchLimit / 2)
	replay(b, keys, zipf(keys), func(m *benchMap, key string) { m.Get(key) })
}

func BenchmarkInsert(b *testing.B) {
	keys := userKeys(traceLen)
	replay(b, keys, keys, func(m *benchMap, key string) { _ = m.Set(key, 1) })
}

func BenchmarkAside(b *testing.B) {
	trace := zipf(userKeys(10 * benchLimit))
	replay(b, trace, trace, func(m *benchMap, key string) {
		if _, ok := m.Get(key); !ok {
			_ = m.Set(key, 1)
		}
	})
}

// Sizes are log-normal, and the map has room for about benchLimit entries. Each call is a Get,
// and a Set after a miss. Nearly every call of "insert" misses.
func BenchmarkSetWithSizes(b *testing.B) {
	for name, trace := range map[string][]string{"insert": userKeys(traceLen), "aside": zipf(userKeys(10 * benchLimit))} {
		for _, sigma := range []float64{0, 1, 2} {
			b.Run(fmt.Sprint(name, "/sigma=", sigma), func(b *testing.B) {
				rng, byKey, sizes := rand.New(rand.NewPCG(1, 2)), map[string]int{}, make([]int, traceLen)
				for i, key := range trace {
					if byKey[key] == 0 {
						byKey[key] = 1 + int(4000*math.Exp(sigma*(rng.NormFloat64()-sigma/2)))
					}
					sizes[i] = byKey[key]
				}
				m := lrumap.Must(lrumap.New(lrumap.WithPolicy(lrumap.ScanResistant), lrumap.WithMaxSize(4000*benchLimit),
					lrumap.WithCalcSize(func(_ string, size int) int64 { return int64(size) })))
				sets := 0
				for i := 0; b.Loop(); i = (i + 1) % traceLen {
					if _, ok := m.Get(trace[i]); !ok {
						_ = m.Set(trace[i], sizes[i])
						sets++
					}
				}
				b.ReportMetric(float64(sets)/float64(b.N), "sets/op")
			})
		}
	}
}

func BenchmarkInsertWithOwnAges(b *testing.B) {
	for _, limit := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprint("limit=", limit), func(b *testing.B) {
			m, key := lrumap.Must(lrumap.New[int, int](lrumap.WithMaxSize(int64(limit)))), 0
			insert := func() { key++; _ = m.SetWithMaxAge(key, 1, time.Hour+time.Duration(key*7919%3600)*time.Second) }
			for range limit {
				insert()
			}
			for b.Loop() {
				insert()
			}
		})
	}
}

func BenchmarkSnapshot(b *testing.B) {
	for _, n := range []int{100_000, 1_000_000} {
		var m benchMap
		for _, key := range userKeys(n) {
			_ = m.Set(key, 1)
		}
		var saved bytes.Buffer
		b.Run(fmt.Sprint("Save/entries=", n), func(b *testing.B) {
			for b.Loop() {
				saved.Reset()
				require.NoError(b, m.Save(&saved))
			}
		})
		b.Run(fmt.Sprint("Restore/entries=", n), func(b *testing.B) {
			for b.Loop() {
				require.NoError(b, m.Restore(bytes.NewReader(saved.Bytes())))
			}
		})
	}
}

func BenchmarkUpdate(b *testing.B) {
	keys := userKeys(benchLimit / 2)
	replay(b, keys, zipf(keys), func(m *benchMap, key string) {
		_, _, _ = m.Update(key, func(n int, _ bool) (int, lrumap.Action) { return n + 1, lrumap.ActionSetKeepAge })
	})
}

func BenchmarkGetEntry(b *testing.B) {
	keys := userKeys(benchLimit / 2)
	replay(b, keys, zipf(keys), func(m *benchMap, key string) { m.GetEntry(key) })
}

func BenchmarkGetOrLoadEntry(b *testing.B) {
	keys, load := userKeys(benchLimit/2), func(context.Context, string) (int, error) { return 1, nil }
	replay(b, keys, zipf(keys), func(m *benchMap, key string) { _, _ = m.GetOrLoadEntry(b.Context(), key, load) })
}

// BenchmarkCachedError compares a cached error with a miss whose loader runs inline.
func BenchmarkCachedError(b *testing.B) {
	for name, tc := range map[string]struct {
		keys int
		err  error
	}{"error": {benchLimit / 2, lrumap.ErrNotFound}, "miss": {traceLen, nil}} {
		b.Run(name, func(b *testing.B) {
			m := lrumap.Must(lrumap.New[string, int](lrumap.WithMaxSize(benchLimit), lrumap.WithMaxAge(time.Hour),
				lrumap.WithCalcErrorAge(func(error, int) time.Duration { return time.Hour })))
			ctx, keys, load := b.Context(), userKeys(tc.keys), func(context.Context, string) (int, error) { return 1, tc.err }
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				_, _ = m.GetOrLoad(ctx, keys[i%len(keys)], load, lrumap.Inline())
			}
		})
	}
}

// Each tag has ten entries, which are stored again between the timed calls.
func BenchmarkDeleteTagged(b *testing.B) {
	for _, size := range []struct{ entries, pending int }{{1000, 0}, {1_000_000, 0}, {1000, 1}, {1000, 10_000}} {
		b.Run(fmt.Sprintf("entries=%d/pending=%d", size.entries, size.pending), func(b *testing.B) {
			m := lrumap.Must(lrumap.New(lrumap.WithLoadTimeout(lrumap.Forever),
				lrumap.WithCalcTags(func(key, _ int) []string { return []string{strconv.Itoa(key / 10)} })))
			defer func() { _ = m.Close() }()
			for key := range size.entries {
				_ = m.Set(key, 0)
			}
			for i := range size.pending {
				m.SetIfNull(b.Context(), -1-i, func(ctx context.Context, _ int) (int, error) { <-ctx.Done(); return 0, ctx.Err() })
			}
			var spent time.Duration
			for i := 0; b.Loop(); i++ {
				group := i % 100
				tag, start := strconv.Itoa(group), time.Now()
				deleted := m.DeleteTagged(tag)
				if spent += time.Since(start); deleted != 10 {
					b.Fatalf("it deleted %d entries", deleted)
				}
				for key := range 10 {
					_ = m.Set(10*group+key, 0)
				}
			}
			b.ReportMetric(float64(spent)/float64(b.N), "ns/op")
		})
	}
}
