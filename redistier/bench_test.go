package redistier_test

import (
	"context"
	"encoding/json"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

var ada = User{ID: 7, Name: "Ada Lovelace"}

// bareCache returns a connected cache whose client has no hook.
func bareCache(f *fleet) *redistier.Cache[User] {
	c, err := redistier.New[User](f.client(), f.namespace, redistier.WithOnError(func(err error) { f.Log(err) }))
	require.NoError(f, err)
	f.Cleanup(func() { _ = c.Close() })
	eventually(f, "it connects", func() bool { return c.Stats().Connected })
	return c
}

// inParallel calls f with each number below n, on so many goroutines.
func inParallel(goroutines, n int, f func(i int)) {
	var next atomic.Int64
	var wg sync.WaitGroup
	for range goroutines {
		wg.Go(func() {
			for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
				f(int(i))
			}
		})
	}
	wg.Wait()
}

// compare times ours and base in alternate turns, each of so many calls, so that
// a change in the machine's speed falls on both. It reports the medians.
func compare(b *testing.B, calls int, prepare, ours, base func()) {
	timed := func(f func()) float64 {
		start := time.Now()
		f()
		return float64(time.Since(start)) / float64(calls)
	}
	samples := map[string][]float64{}
	for b.Loop() {
		prepare()
		x, y := timed(ours), timed(base)
		for unit, sample := range map[string]float64{"ns/op": x, "base-ns/op": y, "ratio": x / y} {
			samples[unit] = append(samples[unit], sample)
		}
	}
	for unit, s := range samples {
		slices.Sort(s)
		b.ReportMetric(s[len(s)/2], unit)
	}
}

func BenchmarkLocalHit(b *testing.B) {
	const calls = 10_000
	c, ctx, load := bareCache(startServer(b).fleet()), context.Background(), constant(ada)
	for name, maxAge := range map[string]time.Duration{"base=max-age": 5 * time.Minute, "base=no-age": lrumap.Forever} {
		m := lrumap.Must(lrumap.New[string, User](lrumap.WithMaxAge(maxAge)))
		b.Run(name, func(b *testing.B) {
			compare(b, calls, func() {}, func() {
				for range calls {
					_, _ = c.GetOrLoad(ctx, "k", load)
				}
			}, func() {
				for range calls {
					_, _ = m.GetOrLoad(ctx, "k", load)
				}
			})
		})
	}
	assert.Equal(b, uint64(1), c.Stats().Local.Misses)
}

// The base is GET and json.Unmarshal of the same value.
func BenchmarkRedisHit(b *testing.B) {
	const calls = 128
	f, ctx := startServer(b).fleet(), context.Background()
	for _, size := range []int{32, 4 << 10, 64 << 10} {
		f, user := f.in(b, fmt.Sprint(size)), User{Name: strings.Repeat("x", size-len(`{"ID":0,"Name":""}`))}
		writer, c, load := bareCache(f), bareCache(f), constant(user)
		data, err := json.Marshal(user)
		require.NoError(b, err)
		var keys []string
		for i := range calls {
			keys = append(keys, fmt.Sprint("user", i))
			_, err := writer.GetOrLoad(ctx, keys[i], load)
			require.NoError(b, err)
			require.NoError(b, f.admin.Set(ctx, keys[i], data, time.Hour).Err())
		}
		ours := func(i int) { _, _ = c.GetOrLoad(ctx, keys[i], load) }
		base := func(i int) {
			data, _ := f.admin.Get(ctx, keys[i]).Bytes()
			if err := json.Unmarshal(data, new(User)); err != nil {
				b.Error(err)
			}
		}
		for _, callers := range []int{1, 8} {
			b.Run(fmt.Sprint("bytes=", size, "/callers=", callers), func(b *testing.B) {
				compare(b, calls, c.DropCopies, func() { inParallel(callers, calls, ours) }, func() { inParallel(callers, calls, base) })
			})
		}
		assert.Equal(b, c.Stats().Local.Misses, c.Stats().RedisHits)
	}
}

// The base is one MGET of the same 100 values of 32 bytes. Neither side decodes them.
func BenchmarkBatch(b *testing.B) {
	s, ctx, keys := startServer(b), context.Background(), numbers(100)
	for _, roundTrip := range []time.Duration{0, time.Millisecond} {
		f := s.fleet()
		if roundTrip > 0 {
			var p *proxy
			f, p = f.behindProxy(s.addr)
			p.roundTrip.Store(int64(roundTrip))
		}
		c, err := redistier.New(f.client(), f.namespace, redistier.WithCodec(identity, identity))
		require.NoError(b, err)
		values, names, plain := map[string][]byte{}, []string(nil), f.client()
		for _, key := range keys {
			values[key], names = make([]byte, 32), append(names, "user"+key)
			require.NoError(b, plain.Set(ctx, "user"+key, values[key], time.Hour).Err())
		}
		batch := func() {
			_, _ = c.GetOrLoadAll(ctx, keys, func(context.Context, []string) (map[string][]byte, error) { return values, nil })
		}
		batch()
		b.Run(fmt.Sprint("delay=", roundTrip), func(b *testing.B) {
			compare(b, 1, c.DropCopies, batch, func() { plain.MGet(ctx, names...) })
		})
		assert.EqualValues(b, 1, c.Stats().Loads)
		require.NoError(b, c.Close())
	}
}

// BenchmarkIdle reports the traffic of processes that do nothing. Run it with -benchtime 1x.
func BenchmarkIdle(b *testing.B) {
	for _, processes := range []int{2, 20} {
		b.Run(fmt.Sprint("processes=", processes), func(b *testing.B) {
			s := startServer(b)
			for f, i := s.fleet(), 0; i < processes; i++ {
				bareCache(f)
			}
			for b.Loop() {
				const seconds = 10
				require.NoError(b, s.admin.ConfigResetStat(b.Context()).Err())
				<-time.After(seconds * time.Second)
				stats := s.admin.(*redis.Client).InfoMap(b.Context(), "stats")
				count := func(name string) float64 {
					n, err := strconv.ParseFloat(stats.Item("Stats", name), 64)
					require.NoError(b, err)
					return n / seconds
				}
				b.ReportMetric(count("total_commands_processed"), "commands/s")
				b.ReportMetric(count("total_net_input_bytes")+count("total_net_output_bytes"), "B/s")
			}
		})
	}
}

// The time from the call of Delete until two other nodes have dropped their copies.
func BenchmarkInvalidation(b *testing.B) {
	cluster := startCluster(b, false).fleet
	for name, f := range map[string]*fleet{"server": startServer(b).fleet(), "cluster": cluster} {
		nodes, ctx := []*redistier.Cache[User]{bareCache(f), bareCache(f), bareCache(f)}, context.Background()
		b.Run(name, func(b *testing.B) {
			var delays []time.Duration
			for b.Loop() {
				key := fmt.Sprint(len(delays))
				for _, n := range nodes {
					_, err := n.GetOrLoad(ctx, key, constant(ada))
					require.NoError(b, err)
				}
				start := time.Now()
				require.NoError(b, nodes[0].Delete(ctx, key))
				for nodes[1].ExpiresIn(key)+nodes[2].ExpiresIn(key) > 0 {
					time.Sleep(20 * time.Microsecond) // spinning would starve the network poller
				}
				delays = append(delays, time.Since(start))
			}
			slices.Sort(delays)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(delays[len(delays)/2].Seconds()*1e3, "p50-ms")
			b.ReportMetric(delays[len(delays)*99/100].Seconds()*1e3, "p99-ms")
		})
	}
}

// churn loads and deletes n distinct keys on one node while another listens. It
// returns how much the heap has grown, and how many keys are left in Redis.
func churn(f *fleet, n int, prefix string) (grown, left int64) {
	c, listener, ctx := bareCache(f), bareCache(f), context.Background()
	heapAfter := func(prefix string, n int) int64 {
		heard := listener.Stats().Invalidations
		inParallel(8, n, func(i int) {
			key := fmt.Sprint(prefix, i)
			_, err := c.GetOrLoad(ctx, key, constant(ada))
			assert.NoError(f, err)
			assert.NoError(f, c.Delete(ctx, key))
		})
		eventually(f, "the messages arrive", func() bool { return listener.Stats().Invalidations == heard+uint64(n) })
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // empties the pools
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	before := heapAfter("warm-up", 50)
	return heapAfter(prefix, n) - before, f.admin.DBSize(ctx).Val()
}

// Run it with -benchtime 1x.
func BenchmarkMillionKeys(b *testing.B) {
	for b.Loop() {
		grown, left := churn(startServer(b).fleet(), 1_000_000, "user")
		b.ReportMetric(float64(grown), "heap-B")
		b.ReportMetric(float64(left), "keys-left")
	}
}

// Long keys stand in for many: keeping each would take 5 MB. Miniredis would not
// do, as it remembers deleted keys in this same heap.
func TestDeletedKeysLeaveNothing(t *testing.T) {
	grown, left := churn(startServer(t).fleet(), 250, strings.Repeat("k", 20_000))
	assert.Less(t, grown, int64(2<<20))
	assert.Equal(t, int64(1), left)
}
