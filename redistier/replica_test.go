//go:build unix

package redistier_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/redistier"
)

func (s *server) subscribers(channel string) int {
	return int(s.admin.PubSubNumSub(context.Background(), channel).Val()[channel])
}

// awaitRouteTo returns once client, left to itself, may subscribe to channel on s.
func (s *server) awaitRouteTo(client *redis.ClusterClient, channel string) {
	ctx := context.Background()
	eventually(s.t, "the client uses the replica", func() bool {
		client.ReloadState(ctx)
		sub := client.Subscribe(ctx, channel)
		defer func() { _ = sub.Close() }()
		_, err := sub.Receive(ctx)
		return err == nil && s.subscribers(channel) > 0
	})
	eventually(s.t, "that subscription ends", func() bool { return s.subscribers(channel) == 0 })
}

// routed returns w's namespace for clients that also use the replica, which is nearer.
func (w *watched) routed(opt redis.FailoverOptions) *fleet {
	info := redis.NewInfoCmd(w.Context(), "info", "server")
	require.NoError(w, w.sentinel.Process(w.Context(), info))
	far := startProxy(w, w.primary.addr)
	far.roundTrip.Store(int64(5 * ms))
	opt.MasterName, opt.SentinelAddrs = "main", []string{"127.0.0.1:" + info.Item("Server", "tcp_port")}
	opt.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
		if strings.HasSuffix(addr, ":"+w.primary.port) { // go-redis drops a loopback host
			addr = far.addr
		}
		return new(net.Dialer).DialContext(ctx, network, addr)
	}
	f := w.in(w, w.namespace)
	f.connect = func() redis.UniversalClient {
		client := redis.NewFailoverClusterClient(new(opt))
		w.replica.awaitRouteTo(client, "other")
		return client
	}
	return f
}

// missing calls f while the replica is cut off, and for too long to catch up from the backlog.
func (w *watched) missing(f func()) {
	ctx, primary, replica := w.Context(), w.primary.admin, w.replica.admin
	require.NoError(w, primary.ConfigSet(ctx, "repl-backlog-size", "16kb").Err())
	require.NoError(w, replica.Do(ctx, "replicaof", "127.0.0.1", freePort(w)).Err())
	f()
	for range 64 {
		require.NoError(w, primary.Set(ctx, "filler", strings.Repeat("x", 16<<10), 0).Err())
	}
	require.NoError(w, replica.Do(ctx, "replicaof", "127.0.0.1", w.primary.port).Err())
	w.replica.awaitReplication("master_link_status:up")
	require.Contains(w, primary.Info(ctx, "stats").Val(), "sync_full:2")
}

func TestAFullResyncOfAReplicaHidesNoWrite(t *testing.T) {
	large(t)
	for name, opt := range map[string]redis.FailoverOptions{
		"RouteRandomly":  {RouteRandomly: true},
		"RouteByLatency": {RouteByLatency: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := startSentinel(t)
			f, writer := w.routed(opt), w.node()
			writer.set("k", "old")
			readers := make([]*node, 8)
			for i := range readers {
				readers[i] = f.node()
				require.Equal(t, "old", readers[i].get("k"))
			}
			assert.Zero(t, w.replica.subscribers(f.root()), "subscriptions on the replica")

			var written time.Time
			w.missing(func() {
				writer.set("k", "new")
				written = time.Now()
			})
			for len(readers) > 0 && time.Since(written) <= redistier.StaleBound {
				<-time.After(10 * ms)
				readers = slices.DeleteFunc(readers, func(n *node) bool { return n.get("k") == "new" })
			}
			for _, n := range readers {
				assert.Equal(t, "new", n.get("k"), "Connected is %v", n.Stats().Connected)
			}
		})
	}
}

func TestAReadOnlyClusterClientSubscribesOnAPrimary(t *testing.T) {
	t.Parallel()
	large(t)
	c := startCluster(t, true)
	_, shard := c.shardOf(c.root())
	primary, replica := c.primaries[shard], c.replicas[shard]
	require.NoError(t, primary.admin.Set(t.Context(), c.root(), "", time.Millisecond).Err()) // until a write, a replica counts as loading
	c.connect = func() redis.UniversalClient {
		client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{primary.addr}, ReadOnly: true})
		replica.awaitRouteTo(client, c.root())
		return client
	}
	c.node()
	assert.Equal(t, 1, primary.subscribers(c.root()), "subscriptions on the primary")
	assert.Zero(t, replica.subscribers(c.root()), "subscriptions on the replica")
}

// assertFollows checks that the only subscription of f moves from one server to another.
func (f *fleet) assertFollows(n *node, from, to *server) {
	require.EventuallyWithT(f, func(t *assert.CollectT) {
		assert.Zero(t, from.subscribers(f.root()), "subscriptions on the old primary")
		assert.Equal(t, 1, to.subscribers(f.root()), "subscriptions on the new primary")
	}, longEnough, 10*ms)
	n.assertShares(f.node())
}

// The old primary becomes a replica, so it goes on passing the heartbeats.
func TestTheSubscriptionFollowsAPlannedFailover(t *testing.T) {
	large(t)
	for name, connect := range map[string]func(primary func() string) redis.UniversalClient{
		"a plain client": func(primary func() string) redis.UniversalClient {
			return redis.NewClient(&redis.Options{Addr: primary(), Dialer: func(ctx context.Context, network, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, primary()) // as when a name in DNS moves
			}})
		},
		"a client that is told the primary": func(primary func() string) redis.UniversalClient {
			return redis.NewClusterClient(&redis.ClusterOptions{ClusterSlots: func(context.Context) ([]redis.ClusterSlot, error) {
				return []redis.ClusterSlot{{End: slots - 1, Nodes: []redis.ClusterNode{{Addr: primary()}}}}, nil
			}})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			old := startServer(t, "--repl-diskless-sync-delay", "0")
			promoted := startServer(t, "--replicaof", "127.0.0.1", old.port)
			old.awaitReplication("state=online")
			var primary atomic.Pointer[server]
			primary.Store(old)
			f := newFleet(t, func() redis.UniversalClient { return connect(func() string { return primary.Load().addr }) })
			n := f.node()
			require.NoError(t, old.admin.Do(t.Context(), "failover").Err())
			promoted.awaitReplication("role:master")
			primary.Store(promoted)
			old.awaitReplication("master_link_status:up")
			eventually(t, "writes move", func() bool { return n.Set(t.Context(), "k", "v") == nil })
			f.assertFollows(n, old, promoted)
		})
	}
	t.Run("a cluster", func(t *testing.T) {
		t.Parallel()
		c := startCluster(t, true)
		n := c.node()
		_, shard := c.shardOf(c.root())
		require.NoError(t, c.replicas[shard].admin.ClusterFailover(t.Context()).Err())
		c.replicas[shard].awaitReplication("role:master")
		c.assertFollows(n, c.primaries[shard], c.replicas[shard])
	})
}

// noReceivers makes each heartbeat say that nobody got it, as some proxies do.
type noReceivers struct {
	*tap
	beats atomic.Int64
}

func (h *noReceivers) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		defer h.zero(cmd)
		return next(ctx, cmd)
	}
}

func (h *noReceivers) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		defer h.zero(cmds...)
		return next(ctx, cmds)
	}
}

func (h *noReceivers) zero(cmds ...redis.Cmder) {
	for _, cmd := range cmds {
		if reply, ok := cmd.(*redis.StringCmd); ok && strings.Contains(fmt.Sprint(cmd.Args()...), ":heartbeat:") {
			reply.SetVal("0")
			h.beats.Add(1)
		}
	}
}

func TestAProxyThatCountsNoReceiversKeepsItsCopies(t *testing.T) {
	t.Parallel()
	large(t)
	f, hook := startServer(t).fleet(), &noReceivers{tap: new(tap)}
	other, client := f.node(), f.client()
	client.AddHook(hook)
	f.connect = func() redis.UniversalClient { return client }
	n := f.node()
	n.load("k", "v")
	eventually(t, "heartbeats pass", func() bool { return hook.beats.Load() >= 10 })
	assert.Greater(t, n.ExpiresIn("k"), redistier.StaleBound)
	assert.Empty(t, n.reported())
	n.assertShares(other)
}
