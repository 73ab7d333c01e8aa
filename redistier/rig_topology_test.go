package redistier_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

// large skips a test that takes seconds of real time, unless it is run by make test-large.
func large(t *testing.T) {
	if testing.Short() {
		t.Skip("it is slow")
	}
}

func (s *server) awaitReplication(text string) {
	eventually(s.t, text, func() bool { return strings.Contains(s.admin.Info(context.Background(), "replication").Val(), text) })
}

// A watched primary has a replica and one Sentinel.
type watched struct {
	*fleet
	primary, replica *server
	sentinel         *redis.SentinelClient
}

func startSentinel(t testing.TB) *watched {
	w := &watched{primary: startServer(t, "--repl-diskless-sync-delay", "0")}
	w.replica = startServer(t, "--replicaof", "127.0.0.1", w.primary.port)
	w.replica.awaitReplication("master_link_status:up")

	config := filepath.Join(t.TempDir(), "sentinel.conf")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, "sentinel monitor main 127.0.0.1 %s 1\n", w.primary.port), 0o600))
	s := startServer(t, config, "--sentinel")
	w.sentinel = redis.NewSentinelClient(&redis.Options{Addr: s.addr})
	t.Cleanup(func() { _ = w.sentinel.Close() })
	w.fleet = newFleet(t, func() redis.UniversalClient {
		return redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "main", SentinelAddrs: []string{s.addr}})
	})
	return w
}

// failOver returns once the replica is the primary, and Sentinel has told its clients.
func (w *watched) failOver() {
	ctx := context.Background()
	switches := w.sentinel.Subscribe(ctx, "+switch-master")
	defer func() { _ = switches.Close() }()
	_, err := switches.Receive(ctx)
	require.NoError(w, err)
	eventually(w, "Sentinel knows the replica", func() bool { return w.sentinel.Failover(ctx, "main").Err() == nil })
	_, err = switches.ReceiveTimeout(ctx, longEnough)
	require.NoError(w, err)
}

// A cluster has three primaries, with a third of the slots each.
type cluster struct {
	*fleet
	primaries, replicas []*server // a replica has the index of its primary
}

const slots = 16384

func startCluster(t testing.TB, withReplicas bool) *cluster {
	ctx, c := context.Background(), new(cluster)
	var all []*server
	var addrs, buses []string
	for i := range map[bool]int{false: 3, true: 6}[withReplicas] {
		bus, args := freePort(t), []string{"--cluster-enabled", "yes", "--repl-diskless-sync-delay", "0"}
		if withReplicas {
			args = append(args, "--cluster-node-timeout", "1500")
		}
		s := startServer(t, append(args, "--cluster-port", bus)...)
		if i < 3 {
			require.NoError(t, s.admin.ClusterAddSlotsRange(ctx, i*slots/3, (i+1)*slots/3-1).Err())
			require.NoError(t, s.admin.Do(ctx, "cluster", "set-config-epoch", i+1).Err())
		}
		for j, other := range all {
			require.NoError(t, s.admin.Do(ctx, "cluster", "meet", "127.0.0.1", other.port, buses[j]).Err())
		}
		all, addrs, buses = append(all, s), append(addrs, s.addr), append(buses, bus)
	}
	c.primaries, c.replicas = all[:3], all[3:]
	for i, s := range c.replicas {
		eventually(t, "it follows", func() bool { return s.admin.ClusterReplicate(ctx, c.primaries[i].id()).Err() == nil })
		s.awaitReplication("master_link_status:up")
	}
	for _, s := range all {
		eventually(t, "the cluster forms", func() bool {
			return strings.Contains(s.admin.ClusterInfo(ctx).Val(), "cluster_state:ok") &&
				strings.Count(s.admin.ClusterNodes(ctx).Val(), "slave") == len(c.replicas)
		})
	}
	c.fleet = newFleet(t, func() redis.UniversalClient { return redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs}) })
	return c
}

func (s *server) id() string { return s.admin.ClusterMyID(context.Background()).Val() }

// shardOf returns the slot of a Redis key, and the index of the primary that had it at first.
func (c *cluster) shardOf(name string) (slot, shard int) {
	slot = int(c.primaries[0].admin.ClusterKeySlot(context.Background(), name).Val())
	return slot, slices.IndexFunc([]int{1, 2, 3}, func(n int) bool { return slot < n*slots/3 })
}

// moveSlot moves the slot of a Redis key to the next primary. It calls step after each stage.
func (c *cluster) moveSlot(name string, step func()) {
	ctx := context.Background()
	slot, shard := c.shardOf(name)
	from, to := c.primaries[shard], c.primaries[(shard+1)%3]
	require.NoError(c, to.admin.Do(ctx, "cluster", "setslot", slot, "importing", from.id()).Err())
	require.NoError(c, from.admin.Do(ctx, "cluster", "setslot", slot, "migrating", to.id()).Err())
	step()
	for _, key := range from.admin.ClusterGetKeysInSlot(ctx, slot, 1000).Val() {
		require.NoError(c, from.admin.Migrate(ctx, "127.0.0.1", to.port, key, 0, longEnough).Err())
	}
	step()
	for _, s := range []*server{to, from, c.primaries[(shard+2)%3]} {
		require.NoError(c, s.admin.Do(ctx, "cluster", "setslot", slot, "node", to.id()).Err())
	}
	step()
}
