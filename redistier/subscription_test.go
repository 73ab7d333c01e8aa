package redistier_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/redistier"
)

// as returns f's namespace on s, for a new ACL user with some rules.
func (f *fleet) as(s *server, rules string) *fleet {
	command := []any{"acl", "setuser", "app", "reset", "on", ">secret", "resetchannels"}
	for rule := range strings.FieldsSeq(rules) {
		command = append(command, rule)
	}
	require.NoError(f, f.admin.Do(f.Context(), command...).Err())
	limited := f.in(f, f.namespace)
	limited.connect = func() redis.UniversalClient {
		return redis.NewClient(&redis.Options{Addr: s.addr, Username: "app", Password: "secret"})
	}
	return limited
}

func TestACLUsersThatNeedNoChange(t *testing.T) {
	const commands = "~lrumap:* +eval +evalsha +subscribe +ping +pttl +getex +get +getrange +set +del +time "
	for name, rules := range map[string]string{
		"the manual's":               commands + "+publish &lrumap:*",
		"with only the main channel": commands + "+publish &" + redistier.RootName("n"),
		"that may not publish":       commands + "&lrumap:*",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startServer(t)
			f := s.fleet().in(t, "n")
			n, other := f.as(s, rules).node(), f.node()
			n.assertShares(other)
			require.NoError(t, other.Close())
			if !testing.Short() {
				<-time.After(redistier.StaleBound + time.Second)
				assert.Less(t, f.admin.ObjectIdleTime(t.Context(), f.root()).Val(), 2*time.Second)
			}
			assert.Greater(t, n.ExpiresIn("shared"), redistier.StaleBound)
			assert.True(t, n.Stats().Connected)
			assert.Zero(t, n.Stats().RedisErrors)
		})
	}
}

// A replica answers PING and passes PUBLISH on, whether or not it hears its primary.
func TestASubscriptionOnAReplicaIsNotTrusted(t *testing.T) {
	t.Parallel()
	large(t)
	s := startServer(t)
	n := s.fleet().node()
	n.set("k", "old")
	require.NoError(t, s.admin.Do(t.Context(), "replicaof", "127.0.0.1", freePort(t)).Err())
	eventually(t, "the copy goes", func() bool { return n.Stats().Local.Len == 0 })
	assert.False(t, n.Stats().Connected)
	assert.Equal(t, "new", n.load("k", "new"))
}

func TestTheCircuitBreakerStaysOpenOnAReplica(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	n := s.fleet().node()
	require.NoError(t, s.admin.Do(t.Context(), "replicaof", "127.0.0.1", freePort(t)).Err())
	n.load("k", "v")
	var probes atomic.Int64
	n.intercept(func(_ redis.Cmder, send func() error) error {
		defer probes.Add(1)
		return send()
	})
	eventually(t, "it keeps probing", func() bool { return probes.Load() >= 2 })
	_, _, err := n.Get(t.Context(), "other")
	require.ErrorContains(t, err, "has not answered since")
}

// The subscription's own server is alive, but the heartbeats go to another.
func TestASubscriptionThatTheWritesDoNotReachIsDropped(t *testing.T) {
	t.Parallel()
	old, promoted := startServer(t), startServer(t)
	f, client := old.fleet(), redis.NewClient(&redis.Options{Addr: old.addr})
	f.connect = func() redis.UniversalClient { return client }
	n := f.node()
	client.AddHook(redirect{new(tap), promoted.admin})
	eventually(t, "it is reported", func() bool { return len(n.reported()) > 0 })
	require.ErrorContains(t, n.reported()[0], "not on the server that takes the writes")
}

// redirect sends every pipeline to another server.
type redirect struct {
	*tap
	to redis.UniversalClient
}

func (r redirect) ProcessPipelineHook(redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		pipe := r.to.Pipeline()
		_ = pipe.BatchProcess(ctx, cmds...)
		_, err := pipe.Exec(ctx)
		return err
	}
}
