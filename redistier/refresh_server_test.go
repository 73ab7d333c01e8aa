package redistier_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

// These tests try the commands of a refresh on servers. Its rules of time are tried on the fake.

var everyMinute = redistier.WithRefreshAfter(time.Minute)

// storeDue stores "old" for key, with an age of two minutes. It returns the name of its refresh key.
func (f *fleet) storeDue(key string) (refreshKey string) {
	n := f.node()
	n.set(key, "old")
	require.NoError(f, n.Close())
	require.True(f, f.admin.PExpire(f.Context(), f.name(key), 3*time.Minute).Val())
	return fmt.Sprintf("%s#%x:%s", f.root(), f.admin.GetRange(f.Context(), f.name(key), 5, 12).Val(), key)
}

// awaitRefresh reads key until it has the value that the source has.
func (n *node) awaitRefresh(key, fresh string) {
	n.t.Helper()
	eventually(n.t, "it is refreshed", func() bool { return n.load(key, fresh) == fresh })
}

func oneRefresh(t *testing.T, f *fleet) {
	refreshKey, g := f.storeDue("k"), newGate()
	nodes := []*node{f.node(everyMinute), f.node(everyMinute), f.node()}
	assert.Equal(t, "old", nodes[0].loadWith("k", func(context.Context, string) (string, error) { g.pass(); return "new", nil }))
	<-g.reached
	for _, n := range nodes {
		assert.Equal(t, "old", n.load("k", "unused"))
	}
	close(g.open)
	for i, n := range nodes {
		n.await("k", "new")
		assert.Equal(t, i == 0, n.Stats().Refreshes == 1)
		assert.Empty(t, n.reported())
	}
	assert.Greater(t, f.admin.PTTL(t.Context(), f.name("k")).Val(), 4*time.Minute)
	assert.InDelta(t, 0, f.admin.PTTL(t.Context(), refreshKey).Val(), float64(3*time.Second))
	assert.NotEqual(t, time.Duration(-1), f.admin.PTTL(t.Context(), refreshKey).Val(), "it expires")
}

func failuresAreCountedInRedis(t *testing.T, f *fleet) {
	refreshKey, ctx := f.storeDue("k"), t.Context()
	for failures, hold := range []string{"1000", "2000", "4000"} {
		n := f.node(everyMinute)
		assert.Equal(t, "old", n.loadWith("k", taking(0, errSource)))
		eventually(t, "it is reported", func() bool { return len(n.reported()) == 1 })
		require.ErrorIs(t, n.reported()[0], errSource)
		assert.Equal(t, fmt.Sprint("LRT1 0 ", failures+1, " ", hold, " 300000"), f.admin.Get(ctx, refreshKey).Val())
		require.True(t, f.admin.PExpire(ctx, refreshKey, time.Minute).Val()) // the back-off is over
	}
	f.node(everyMinute).awaitRefresh("k", "new")
	assert.Positive(t, f.admin.PTTL(ctx, refreshKey).Val())
}

func refreshDeletes(t *testing.T, f *fleet) {
	f.storeDue("k")
	n, other := f.node(everyMinute), f.node()
	assert.Equal(t, "oldold", other.get("k")+n.loadWith("k", taking(0, lrumap.ErrNotFound)))
	other.await("k", absent)
	n.await("k", absent)
}

func writeBeatsRefresh(t *testing.T, f *fleet) {
	for name, w := range writes {
		f := f.in(t, rand.Text())
		f.storeDue("k")
		n, source := f.node(everyMinute), newGate()
		n.loadWith("k", func(context.Context, string) (string, error) { source.pass(); return "refreshed", nil })
		<-source.reached
		require.NoError(t, w.do(f.node()))
		store, stored := n.holdRequest("refreshed")
		close(store.open)
		close(source.open)
		<-stored
		assert.Equal(t, w.leaves, f.node().get("k"), name)
		n.await("k", w.leaves)
	}
}

func badRefreshKey(t *testing.T, f *fleet) {
	for _, command := range [][]any{
		{"set", "junk"}, {"set", "", "ex", 3600}, {"lpush", "junk"},
		{"set", "LRT1 1 0 3000 0"}, {"set", "LRT1 1 0 3000 0", "ex", 3600}, {"set", "LRT1 1 1e99 3000 0", "ex", 2},
		{"set", "LRT1 1 0 9999999999 0", "ex", 3600},
	} {
		key := rand.Text()
		refreshKey, n := f.storeDue(key), f.node(everyMinute)
		require.NoError(t, f.admin.Do(t.Context(), append([]any{command[0], refreshKey}, command[1:]...)...).Err())
		n.awaitRefresh(key, "new")
		require.Len(t, n.reported(), 1, command)
		require.ErrorContains(t, n.reported()[0], key)
	}
}

func TestARecordOfALostGenerationIsNotRefreshed(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, anyServer(t))
	f.storeDue("k")
	n := f.node(everyMinute)
	assert.Equal(t, "old", n.get("k"))
	require.NoError(t, f.admin.Del(t.Context(), f.root()).Err())
	assert.Equal(t, "old", n.load("k", "unused"))
	eventually(t, "the copy goes", func() bool { return n.ExpiresIn("k") == 0 })
	assert.Zero(t, n.Stats().Loads)
}

func TestAnACLThatRefusesTheRefreshKeyCostsOnlyTheRefresh(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	f := s.fleet()
	f.storeDue("k")
	own := f.as(s, strings.Replace(documentedRules(t), "~lrumap:*", "~"+f.root()+" ~"+f.root()+":*", 1))
	plain := own.node()
	assert.Equal(t, "old", plain.load("k", "unused"))
	assert.Empty(t, s.refused(), "a cache without the option uses no other name")

	n := own.node(everyMinute)
	assert.Equal(t, "old", n.load("k", "unused"))
	eventually(t, "it is reported", func() bool { return len(n.reported()) > 0 })
	require.ErrorContains(t, n.reported()[0], "NOPERM")
	assert.Equal(t, "old", n.load("k", "unused"))
	assert.Zero(t, n.Stats().Loads)
	n.assertShares(plain)
}

func TestAStoreThatArrivesAfterItFailedIsHeard(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, anyServer(t))
	f.storeDue("k")
	n, late := f.node(everyMinute), make(chan []any, 1)
	n.intercept(func(cmd redis.Cmder, send func() error) error {
		if !strings.Contains(fmt.Sprint(cmd.Args()...), `"new"`) {
			return send()
		}
		n.intercept(nil)
		late <- cmd.Args()
		return errors.New("lost")
	})
	n.load("k", "new")
	eventually(t, "it is reported", func() bool { return len(n.reported()) > 0 })
	assert.Positive(t, n.ExpiresIn("k"))
	require.NoError(t, f.admin.Do(t.Context(), <-late...).Err())
	eventually(t, "the copy goes", func() bool { return n.ExpiresIn("k") == 0 })
}
