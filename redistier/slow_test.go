package redistier_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

// In these tests the source or Redis is slow or busy, in real time. They run one by one.

const ms = time.Millisecond

// taking returns a loader that takes d.
func taking(d time.Duration, err error) lrumap.Loader[string, string] {
	return func(context.Context, string) (string, error) {
		pass(d)
		return "v", err
	}
}

// distant returns nodes of a new server that is some time away.
func distant(t *testing.T, nodes int, roundTrip time.Duration, opts ...redistier.Option[string]) (near *fleet, far []*node, p *proxy) {
	large(t)
	s := startServer(t)
	near = s.fleet()
	behind, p := near.behindProxy(s.addr)
	for range nodes {
		far = append(far, behind.node(opts...))
	}
	p.roundTrip.Store(int64(roundTrip))
	return near, far, p
}

func TestAnotherProcessThatHangsFailsNoCall(t *testing.T) {
	f, nodes, _ := distant(t, 1, 0, redistier.WithLoadTimeout(1500*ms))
	holder := f.node()
	finish := holder.slowLoad("hung", "late")
	assert.Equal(t, "own", nodes[0].load("hung", "own"))
	_, _ = finish()

	finish = holder.slowLoad("panic", "late")
	_, err := nodes[0].GetOrLoad(t.Context(), "panic", func(context.Context, string) (string, error) { panic("boom") })
	require.ErrorAs(t, err, new(*lrumap.PanicError))
	_, _ = finish()

	finish = holder.slowLoad("slow", "theirs")
	assert.Equal(t, "theirs", nodes[0].loadWith("slow", func(ctx context.Context, key string) (string, error) {
		_, _ = finish()
		return hang(ctx, key)
	}), "it goes on reading Redis")
}

func TestABurstOfMissesIsNoOutage(t *testing.T) {
	const keys = 2000
	burst := func(nodes []*node) (loads uint64) {
		inParallel(keys*len(nodes), keys*len(nodes), func(i int) { nodes[i%len(nodes)].load(fmt.Sprint(i/len(nodes)), "v") })
		for _, n := range nodes {
			loads += n.Stats().Loads
			assert.Zero(t, n.Stats().RedisErrors)
		}
		return loads
	}
	t.Run("of absent keys", func(t *testing.T) {
		f, nodes, _ := distant(t, 3, 10*ms)
		require.EqualValues(t, keys, burst(nodes))
		other := f.node()
		for i := range keys {
			other.await(fmt.Sprint(i), "v")
		}
	})
	t.Run("of keys that Redis has", func(t *testing.T) {
		f, nodes, _ := distant(t, 3, 20*ms)
		other := f.node()
		inParallel(8, keys, func(i int) { other.load(fmt.Sprint(i), "v") })
		assert.Zero(t, burst(nodes))
	})
}

func TestADistantRedisLeavesTheLoaderItsTime(t *testing.T) {
	for _, roundTrip := range []time.Duration{200 * ms, 400 * ms} {
		_, nodes, _ := distant(t, 1, roundTrip, redistier.WithLoadTimeout(700*ms))
		for i := range 8 {
			assert.Equal(t, "v", nodes[0].loadWith(fmt.Sprint(i), taking(150*ms, nil)))
		}
	}
}

func TestALargeValueSlowsOnlyItsOwnKey(t *testing.T) {
	huge := strings.Repeat("x", 6<<20)
	for timeout, loads := range map[time.Duration]bool{10 * time.Second: false, 2 * time.Second: true} {
		f, nodes, link := distant(t, 1, 0, redistier.WithLoadTimeout(timeout))
		n, writer := nodes[0], f.node()
		writer.load("large", huge)
		link.bytesPerSecond.Store(4 << 20)

		var done atomic.Bool
		others := async(func() (int, error) {
			for i := 0; !done.Load(); i++ {
				writer.load(fmt.Sprint(i), "v")
				if _, _, err := n.Get(t.Context(), fmt.Sprint(i)); err != nil {
					return i, err
				}
				<-time.After(10 * ms)
			}
			return 0, nil
		})
		for end := time.Now().Add(5 * time.Second); time.Now().Before(end); <-time.After(100 * ms) {
			assert.Len(t, n.load("large", huge), len(huge))
		}
		done.Store(true)
		_, err := others()
		require.NoError(t, err)
		assert.Equal(t, loads, n.Stats().Loads > 0)
		assert.Less(t, link.downloaded.Load(), int64(7<<20), "it is downloaded once")

		writer.set("large", "small")
		eventually(t, "Redis is asked again", func() bool { value, _, _ := n.Get(t.Context(), "large"); return value == "small" })
	}
}

func TestTheGenerationKeyIsNotEvictedWhileItIsInUse(t *testing.T) {
	large(t)
	f, ctx := startServer(t, "--maxmemory", "4mb", "--maxmemory-policy", "allkeys-lru", "--maxmemory-samples", "20").fleet(), t.Context()
	n := f.node()
	for round := range 12 { // twice the memory, from another tenant
		n.DropCopies()
		for i := range 100 {
			n.load(fmt.Sprint(i), "v")
		}
		for i := range 150 {
			require.NoError(t, f.admin.Set(ctx, fmt.Sprint(round, " ", i), strings.Repeat("x", 3000), 0).Err())
		}
		<-time.After(600 * ms)
	}
	assert.NotContains(t, f.admin.Info(ctx, "stats").Val(), "evicted_keys:0")
	assert.Equal(t, "v", f.node().get("0"))
	assert.EqualValues(t, 100, n.Stats().Loads)
}

func TestAClientWithoutAReadTimeoutGetsItsConnectionsBack(t *testing.T) {
	large(t)
	t.Parallel()
	s := startServer(t)
	f, link := s.fleet().behindProxy(s.addr)
	f.connect = func() redis.UniversalClient {
		return redis.NewClient(&redis.Options{Addr: link.addr, ContextTimeoutEnabled: true, ReadTimeout: -1, PoolSize: 1, PipelinePoolSize: -1})
	}
	n := f.node()
	link.dropCommands.Store(true)
	n.assertBrief("k")
	require.Error(t, n.Delete(t.Context(), "k"))
	link.dropCommands.Store(false)
	n.assertShares(s.fleet().in(t, f.namespace).node())
}

func TestTheProgramsOwnCommandsDoNotStopTheHeartbeat(t *testing.T) {
	large(t)
	t.Parallel()
	s := startServer(t)
	f, client := s.fleet(), redis.NewClient(&redis.Options{Addr: s.addr, PoolSize: 1})
	f.connect = func() redis.UniversalClient { return client }
	n := f.node()
	n.set("k", "v")
	require.ErrorIs(t, client.BLPop(t.Context(), 4*time.Second, "empty").Err(), redis.Nil)
	assert.Greater(t, n.ExpiresIn("k"), redistier.StaleBound)
	assert.Zero(t, n.Stats().RedisErrors)
}

func TestOneDelayDoesNotBanAKeyForLong(t *testing.T) {
	f, nodes, _ := distant(t, 1, 0)
	n := nodes[0]
	f.node().load("k", strings.Repeat("x", 70<<10))
	g := n.holdReply()
	_, _, err := n.Get(timeout(t, 700*ms), "k")
	require.ErrorIs(t, err, context.DeadlineExceeded)
	close(g.open)
	eventually(t, "Redis is asked again", func() bool { _, ok, _ := n.Get(t.Context(), "k"); return ok })
}

func TestOtherWaysToMeetALargeValue(t *testing.T) {
	t.Run("in a batch", func(t *testing.T) {
		f, nodes, link := distant(t, 1, 0, redistier.WithLoadTimeout(3*time.Second))
		writer, s := f.node(), new(source)
		writer.load("large", strings.Repeat("x", 6<<20))
		writer.loadAll(new(source), "a", "b")
		link.bytesPerSecond.Store(4 << 20)
		nodes[0].loadAll(s, "a", "large", "b")
		assert.Equal(t, [][]string{{"large"}}, s.calls)
	})
	t.Run("with a short load timeout", func(t *testing.T) {
		f, nodes, link := distant(t, 1, 0, redistier.WithLoadTimeout(600*ms))
		f.node().load("large", strings.Repeat("x", 1400<<10))
		link.bytesPerSecond.Store(4 << 20)
		for range 10 {
			_, _, err := nodes[0].Get(t.Context(), "large")
			require.Error(t, err)
			<-time.After(200 * ms)
		}
		assert.Less(t, link.downloaded.Load(), int64(3<<20))
	})
	t.Run("with a short read timeout", func(t *testing.T) {
		f, _, link := distant(t, 0, 0)
		f.node().load("large", strings.Repeat("x", 6<<20))
		f.connect = func() redis.UniversalClient {
			return redis.NewClient(&redis.Options{Addr: link.addr, ReadTimeout: 300 * ms, MaxRetries: -1})
		}
		n := f.node()
		link.bytesPerSecond.Store(4 << 20)
		assert.Equal(t, "v", n.load("large", "v"))
		assert.Equal(t, absent, n.get("other"))
	})
}
