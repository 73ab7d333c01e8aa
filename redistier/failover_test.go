//go:build unix

package redistier_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/redistier"
)

func TestOnSentinel(t *testing.T) {
	t.Parallel()
	large(t)
	keepsPromises(t, startSentinel(t).fleet)
}

// The old primary goes on answering PING for some seconds, but hears no more writes.
func TestASentinelFailoverKeepsTheBoundOnOldValues(t *testing.T) {
	t.Parallel()
	large(t)
	w := startSentinel(t)
	reader := w.node()
	reader.set("k", "old")
	w.failOver()
	writer := w.node()
	writer.set("k", "new")
	written := time.Now()
	eventually(t, "the old value goes", func() bool { return reader.load("k", "new") == "new" })
	t.Log("the old value was served for", time.Since(written))
	assert.LessOrEqual(t, time.Since(written), redistier.StaleBound)
	reader.assertShares(writer)
	assert.Empty(t, w.primary.admin.PubSubChannels(t.Context(), "lrumap:*").Val())
}

func TestRefreshGoesOnThroughASentinelFailover(t *testing.T) {
	t.Parallel()
	large(t)
	w := startSentinel(t)
	nodes := []*node{w.node(redistier.WithRefreshAfter(100 * ms)), w.node(redistier.WithRefreshAfter(100 * ms))}
	refreshTwice := func(prefix string) {
		for i := range 2 {
			before := nodes[0].Stats().Refreshes + nodes[1].Stats().Refreshes
			eventually(t, "it is refreshed", func() bool {
				value := fmt.Sprint(prefix, i)
				return nodes[0].load("k", value)+nodes[1].load("k", value) == value+value && nodes[0].Stats().Refreshes+nodes[1].Stats().Refreshes > before
			})
		}
	}
	refreshTwice("before")
	w.failOver()
	refreshTwice("after")
	eventually(t, "the new primary has it", func() bool {
		return nodes[0].load("k", "last") == "last" && strings.HasSuffix(w.replica.admin.Get(t.Context(), w.name("k")).Val(), `"last"`)
	})
}

func TestAPromotedReplicaTakesOverFromASilentPrimary(t *testing.T) {
	large(t)
	for name, offset := range map[string]int{"with the generation key": 0, "with only entries": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t, true)
			// go-redis may ask the silent node for the slots, and then waits for its read timeout.
			// The default is 5 s, which would leave no time for the rest.
			c.connect = func() redis.UniversalClient {
				return redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{c.primaries[0].addr, c.primaries[1].addr}, ReadTimeout: 2 * time.Second})
			}
			n := c.node()
			_, shard := c.shardOf(c.root())
			shard = (shard + offset) % 3
			// storesAll reports whether keys of every shard reach Redis.
			storesAll := func() bool {
				prefix := rand.Text()
				for i := range 20 {
					key := fmt.Sprint(prefix, i)
					if assert.Equal(t, "v", n.load(key, "v")); n.ExpiresIn(key) <= redistier.StaleBound {
						<-time.After(20 * time.Millisecond)
						return false
					}
				}
				return true
			}
			require.True(t, storesAll())
			require.Equal(t, int64(1), c.primaries[shard].admin.Do(t.Context(), "wait", 1, 0).Val())
			require.NoError(t, c.primaries[shard].process.Signal(syscall.SIGSTOP))
			promoted := async(func() (time.Time, error) {
				c.replicas[shard].awaitReplication("role:master")
				return time.Now(), nil
			})
			eventually(t, "Redis is bypassed", func() bool { return !storesAll() })
			eventually(t, "Redis is used again", storesAll)
			at, _ := promoted()
			t.Log("Redis was used again after", time.Since(at))
			assert.Less(t, time.Since(at), 5*time.Second)
			n.assertShares(c.node())
		})
	}
}

func TestASlotMovesWhileItIsInUse(t *testing.T) {
	t.Parallel()
	large(t)
	c := startCluster(t, false)
	a, b := c.node(), c.node()
	for _, name := range []string{c.name("k"), c.root()} {
		c.moveSlot(name, func() {
			for write, w := range writes {
				a.set("k", "old")
				b.await("k", "old")
				require.NoError(t, w.do(a), write)
				b.await("k", w.leaves)
			}
			loaded := rand.Text()
			assert.Equal(t, loaded, a.load("k2", loaded))
			assert.Equal(t, loaded, b.load("k2", "unused"))
			require.NoError(t, b.Delete(t.Context(), "k2"))
			a.await("k2", absent)
		})
	}
	assert.Empty(t, append(a.reported(), b.reported()...))
}

func TestRandomHistoryThroughAFailover(t *testing.T) {
	large(t)
	t.Run("Sentinel", func(t *testing.T) {
		t.Parallel()
		w := startSentinel(t)
		randomHistoryWith(t, w.fleet, w.failOver, true)
	})
	t.Run("cluster", func(t *testing.T) {
		t.Parallel()
		c := startCluster(t, true)
		_, shard := c.shardOf(c.root())
		randomHistoryWith(t, c.fleet, func() {
			require.NoError(t, c.replicas[shard].admin.ClusterFailover(t.Context()).Err())
			c.replicas[shard].awaitReplication("role:master")
		}, true)
	})
}
