package redistier_test

import (
	"context"
	"crypto/rand"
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

	"github.com/lrumap/lrumap/redistier"
)

// leaveGet cancels a Get of "k" before its reply, which then comes after a further delay.
func (n *node) leaveGet(delay time.Duration) {
	ctx, cancel := context.WithCancel(context.Background())
	g := n.holdReply()
	answer := async(func() (bool, error) { _, ok, err := n.Get(ctx, "k"); return ok, err })
	<-g.reached
	cancel()
	_, err := answer()
	require.ErrorIs(n.t, err, context.Canceled)
	<-time.After(delay)
	close(g.open)
	<-time.After(100 * ms) // nothing shows when the cache has seen the reply
}

func TestACancelledGetDoesNotBanItsKey(t *testing.T) {
	f, nodes, _ := distant(t, 1, 20*ms)
	n := nodes[0]
	f.node().load("k", strings.Repeat("x", 1<<20))
	n.leaveGet(0)
	assert.Equal(t, 1<<20, len(n.get("k"))) //nolint:testifylint // Len would print the value
	n.DropCopies()
	n.load("k", "unused")
	assert.Zero(t, n.Stats().Loads)
}

func TestAReplyIsLateEvenIfItsCallerLeft(t *testing.T) {
	f, nodes, _ := distant(t, 1, 0, redistier.WithLoadTimeout(600*ms))
	f.node().load("k", strings.Repeat("x", 1<<20))
	nodes[0].leaveGet(300 * ms)
	_, _, err := nodes[0].Get(t.Context(), "k")
	require.ErrorContains(t, err, "takes too long")
}

func TestAStoreThatStallsFailsNoCallerWhoJoined(t *testing.T) {
	large(t)
	for name, duringStore := range map[string]bool{"during the loader": false, "during the store": true} {
		t.Run(name, func(t *testing.T) {
			n := startServer(t).fleet().node()
			finish := n.slowLoad("k", "loaded")
			store, _ := n.holdRequest(`"loaded"`)
			defer close(store.open)
			join := func() (string, error) { return n.GetOrLoad(timeout(t, 500*ms), "k", constant("again")) }
			if !duringStore {
				join = async(join)
				eventually(t, "it joins", func() bool { return n.Stats().Local.Misses == 2 })
				<-time.After(20 * ms)
			}
			first := async(finish)
			<-store.reached
			for _, answer := range []func() (string, error){join, first} {
				value, err := answer()
				require.NoError(t, err)
				assert.Equal(t, "loaded", value)
			}
			assert.EqualValues(t, 1, n.Stats().Loads)
		})
	}
}

// nodeOn returns a connected node on a client that others use too. It sees no commands.
func (f *fleet) nodeOn(client redis.UniversalClient) *node {
	heard := new(tap)
	cache, err := redistier.New[string](client, f.namespace, redistier.WithOnError(heard.hear))
	require.NoError(f, err)
	f.Cleanup(func() { assert.NoError(f, cache.Close()) })
	n := &node{cache, heard, f}
	n.awaitConnected(true)
	return n
}

func TestABusyPoolIsNoOutage(t *testing.T) {
	large(t)
	s := startServer(t)
	f, link := s.fleet(), startProxy(t, s.addr)
	client := redis.NewClient(&redis.Options{Addr: link.addr, PoolSize: 20})
	t.Cleanup(func() { _ = client.Close() })
	nodes, keys := make([]*node, 100), numbers(8)
	for i := range nodes {
		nodes[i] = f.in(t, strconv.Itoa(i)).nodeOn(client)
		nodes[i].loadAll(new(source), keys...)
		nodes[i].DropCopies()
	}
	link.roundTrip.Store(int64(30 * ms))

	var loads atomic.Int64
	calls := len(nodes) * len(keys)
	inParallel(calls, calls, func(i int) {
		nodes[i%len(nodes)].loadWith(keys[i/len(nodes)], func(_ context.Context, key string) (string, error) {
			loads.Add(1)
			return key, nil
		})
	})
	assert.Zero(t, loads.Load(), "calls that ran the loader")
	var errs uint64
	for _, n := range nodes {
		errs += n.Stats().RedisErrors
	}
	assert.Zero(t, errs, "errors")
}

func TestAnIdleNodeIsNotSilentWhileABatchWaitsForAnothersPool(t *testing.T) {
	large(t)
	busy, idle := startServer(t), startServer(t)
	link := startProxy(t, busy.addr)
	client := redis.NewClusterClient(&redis.ClusterOptions{PoolSize: 2, PipelinePoolSize: -1, ClusterSlots: func(context.Context) ([]redis.ClusterSlot, error) {
		return []redis.ClusterSlot{{End: 14000, Nodes: []redis.ClusterNode{{Addr: link.addr}}}, {Start: 14001, End: slots - 1, Nodes: []redis.ClusterNode{{Addr: idle.addr}}}}, nil
	}})
	t.Cleanup(func() { _ = client.Close() })
	onIdle := func(name string) bool {
		primary, err := client.MasterForKey(t.Context(), name)
		require.NoError(t, err)
		return strings.HasSuffix(primary.Options().Addr, ":"+idle.port)
	}
	var nodes []*node
	var keys [][]string // for each, eight on the busy node and then one on the idle one
	for i := 0; len(nodes) < 5; i++ {
		f := busy.fleet().in(t, strconv.Itoa(i))
		if own := slices.DeleteFunc(numbers(100), func(key string) bool { return onIdle(f.name(key)) })[:8]; !onIdle(f.root()) {
			n, own := f.nodeOn(client), append(own, strconv.Itoa(slices.IndexFunc(numbers(100), func(key string) bool { return onIdle(f.name(key)) })))
			n.loadAll(new(source), own...)
			n.DropCopies()
			nodes, keys = append(nodes, n), append(keys, own)
		}
	}
	link.roundTrip.Store(int64(130 * ms))
	<-time.After(time.Second) // the idle node has answered nothing since

	others := async(func() (int, error) {
		inParallel(32, 32, func(i int) { nodes[i/8].get(keys[i/8][i%8]) })
		return 0, nil
	})
	eventually(t, "the pool is busy", func() bool { return nodes[0].Stats().RedisHits+nodes[3].Stats().RedisHits > 0 })
	nodes[4].loadAll(&source{before: func() { t.Error("the loader ran") }}, keys[4][7:]...)
	_, _ = others()
}

func TestAHungNodeIsNoticedWhileOthersAnswerTheSameClient(t *testing.T) {
	large(t)
	c := startCluster(t, false)
	const healthy, hung = 0, 1
	// on returns a text for which name gives a Redis key of some shard.
	on := func(shard int, name func(string) string) string {
		for {
			text := rand.Text()
			if _, got := c.shardOf(name(text)); got == shard {
				return text
			}
		}
	}
	client := c.client()
	f, g := c.in(t, on(healthy, redistier.RootName)), c.in(t, on(healthy, redistier.RootName))
	n, busy := f.nodeOn(client), g.nodeOn(client)
	key, busyKey := on(hung, f.name), on(healthy, g.name)
	require.Equal(t, absent, n.get(key))

	ctx, stop := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	defer wg.Wait()
	defer stop()
	wg.Go(func() {
		for ; ctx.Err() == nil; <-time.After(10 * ms) {
			assert.Equal(t, absent, busy.get(busyKey))
		}
	})
	require.NoError(t, c.primaries[hung].admin.ClientPause(t.Context(), longEnough).Err())
	start := time.Now()
	assert.Equal(t, "v", n.load(key, "v"))
	t.Log("the lookup waited for", time.Since(start))
	assert.Less(t, time.Since(start), 2*time.Second)
	assert.False(t, n.Stats().Connected)
	assert.True(t, busy.Stats().Connected)
}

// countStored returns how many of keys have their own name as their value in Redis.
func (f *fleet) countStored(keys []string) (count int) {
	for chunk := range slices.Chunk(keys, 1000) {
		names := make([]string, len(chunk))
		for i, key := range chunk {
			names[i] = f.name(key)
		}
		for i, record := range f.admin.MGet(context.Background(), names...).Val() {
			if text, _ := record.(string); strings.HasSuffix(text, strconv.Quote(chunk[i])) {
				count++
			}
		}
	}
	return count
}

func (f *fleet) awaitStored(keys []string) {
	assert.EventuallyWithT(f, func(t *assert.CollectT) {
		assert.InDelta(t, len(keys), f.countStored(keys), 0, "values in Redis")
	}, longEnough, time.Second)
}

func TestAHugeBatchIsStored(t *testing.T) {
	large(t)
	f, keys := startServer(t).fleet(), numbers(200_000)
	n, slow := f.node(redistier.WithLoadTimeout(time.Minute)), source{before: func() { <-time.After(4 * time.Second) }}
	values, err := n.GetOrLoadAll(t.Context(), keys, slow.load)
	require.NoError(t, err)
	assert.Equal(t, len(keys), len(values)) //nolint:testifylint // Len would print the values
	f.awaitStored(keys)
	assert.Empty(t, n.reported())
}

func TestTheLookupOfABatchMayTakeLongerThanOnePipeline(t *testing.T) {
	f, nodes, _ := distant(t, 1, 300*ms, redistier.WithLoadTimeout(time.Minute))
	n, writer, keys := nodes[0], f.node(), numbers(30_000)
	for chunk := range slices.Chunk(keys, 1000) {
		writer.loadAll(new(source), chunk...)
	}
	f.awaitStored(keys)
	n.loadAll(new(source), keys...)
	assert.EqualValues(t, len(keys), n.Stats().RedisHits)
	assert.Empty(t, n.reported())
}

func TestAValueWhoseLeaseRanOutIsReported(t *testing.T) {
	t.Parallel()
	large(t)
	f := startServer(t).fleet()
	n := f.node()
	finish := n.slowLoad("k", "v")
	require.NoError(t, f.admin.ACLSetUser(t.Context(), "default", "-evalsha").Err())
	eventually(t, "the lease runs out", func() bool { return f.admin.Exists(t.Context(), f.name("k")).Val() == 0 })
	require.NoError(t, f.admin.ACLSetUser(t.Context(), "default", "+evalsha").Err())
	value, err := finish()
	require.NoError(t, err)
	assert.Equal(t, "v", value)
	require.Equal(t, absent, f.node().get("k"))
	eventually(t, "more than the refused renewals is reported", func() bool {
		return slices.ContainsFunc(n.reported(), func(err error) bool { return !strings.Contains(err.Error(), "NOPERM") })
	})
}

func TestAValueThatAWriteBeatIsNotReported(t *testing.T) {
	t.Parallel()
	f := startServer(t).fleet()
	for name, w := range writes {
		f := f.in(t, name)
		n := f.node()
		finish := n.slowLoad("k", "old")
		require.NoError(t, w.do(f.node()))
		_, err := finish()
		require.NoError(t, err)
		n.await("k", w.leaves)
		assert.Empty(t, n.reported(), name)
	}
}
