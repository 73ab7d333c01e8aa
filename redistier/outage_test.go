package redistier_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/redistier"
)

// assertBrief checks that n answers from the loader, and keeps that only briefly.
func (n *node) assertBrief(key string) {
	n.t.Helper()
	assert.Equal(n.t, "v", n.load(key, "v"))
	assert.Positive(n.t, n.ExpiresIn(key))
	assert.LessOrEqual(n.t, n.ExpiresIn(key), redistier.StaleBound)
}

// assertShares checks that values and invalidations pass from n to other and back.
func (n *node) assertShares(other *node) {
	n.t.Helper()
	n.awaitConnected(true)
	other.awaitConnected(true)
	n.load("shared", "v")
	assert.Equal(n.t, "v", other.load("shared", "unused"))
	other.set("shared", "new")
	n.await("shared", "new")
}

func TestRedisIsAbsent(t *testing.T) {
	t.Parallel()
	n := fleetAt(t, absentServer(t)).start()
	assert.False(t, n.Stats().Connected)
	finish := n.slowLoad("k", "v")
	joined := async(func() (string, error) { return n.load("k", "unused"), nil })
	eventually(t, "the second caller joins", func() bool { return n.Stats().Local.Coalesced == 1 })
	_, err := finish()
	require.NoError(t, err)
	value, _ := joined()
	assert.Equal(t, "v", value)

	n.assertBrief("other")
	require.Error(t, n.Delete(t.Context(), "other"))
	_, _, err = n.Get(t.Context(), "other")
	require.Error(t, err)
	assert.NotEmpty(t, n.reported())
	assert.Positive(t, n.Stats().RedisErrors)
}

func TestLoadWithoutRedisHeedsOnlyLaterWrites(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, anyServer(t))
	n, other := f.node(), f.node()
	invalidate := func() {
		heard := n.Stats().Invalidations
		require.NoError(t, other.Clear(t.Context()))
		eventually(t, "the message arrives", func() bool { return n.Stats().Invalidations > heard })
	}
	var once sync.Once
	n.intercept(func(redis.Cmder, func() error) error {
		once.Do(invalidate)
		return errors.New("broken")
	})
	n.assertBrief("before")

	finish := n.slowLoad("during", "old")
	invalidate()
	_, err := finish()
	require.NoError(t, err)
	assert.Zero(t, n.ExpiresIn("during"))

	_, err = n.GetOrLoad(t.Context(), "bad", func(context.Context, string) (string, error) { return "partial", io.EOF })
	require.ErrorIs(t, err, io.EOF)
	assert.Zero(t, n.ExpiresIn("bad"))
}

func TestLoadWithoutRedisYieldsToAnEarlierSet(t *testing.T) {
	t.Parallel()
	n, g := fleetAt(t, anyServer(t)).node(), newGate()
	n.intercept(func(redis.Cmder, func() error) error {
		n.intercept(nil)
		g.pass()
		return io.EOF
	})
	answer := async(func() (string, error) { return n.load("k", "old"), nil })
	<-g.reached
	n.set("k", "new")
	close(g.open)
	_, _ = answer()
	assert.Equal(t, "new", n.get("k"))
}

func TestCallersInAHurryFindAHang(t *testing.T) {
	t.Parallel()
	addr := anyServer(t)
	f := fleetAt(t, addr)
	behind, proxy := f.behindProxy(addr)
	n := behind.node()
	proxy.dropCommands.Store(true)
	_, _, err := n.Get(timeout(t, 50*time.Millisecond), "k")
	require.ErrorIs(t, err, context.DeadlineExceeded)
	eventually(t, "it is reported", func() bool { return len(n.reported()) == 1 })
	assert.False(t, n.Stats().Connected)

	proxy.dropCommands.Store(false)
	n.assertShares(f.node())
}

func TestRedisIsNotServing(t *testing.T) {
	t.Parallel()
	for _, reply := range []string{
		"LOADING the dataset", "BUSY with a script", "READONLY replica", "MASTERDOWN link",
		"CLUSTERDOWN slot", "NOREPLICAS to write", "ERR max number of clients reached",
	} {
		m := miniredis.RunT(t)
		f := fleetAt(t, m.Addr())
		n := f.node()
		m.SetError(reply)
		for i := range 10 {
			n.load(fmt.Sprint(i), "v")
		}
		assert.Less(t, n.Stats().RedisErrors, uint64(3), "one call and the subscription: %s", reply)
		m.SetError("")
		n.assertShares(f.node())
	}
}

// deaf returns a node that can do all but subscribe.
func (f *fleet) deaf(addr string) *node {
	behind, proxy := f.behindProxy(addr)
	proxy.dropSubscriptions.Store(true)
	return behind.start(redistier.WithLoadTimeout(longEnough))
}

func TestWriteBeatsLoadWithoutASubscription(t *testing.T) {
	t.Parallel()
	addr := anyServer(t)
	for name, w := range writes {
		f := fleetAt(t, addr)
		n := f.deaf(addr)
		finish := n.slowLoad("k", "old")
		require.NoError(t, w.do(f.node()))
		_, err := finish()
		require.NoError(t, err)
		assert.Equal(t, w.leaves, n.get("k"), name)
	}
}

func TestOldLoadIsNotJoinedWithoutASubscription(t *testing.T) {
	t.Parallel()
	addr := anyServer(t)
	for name, w := range writes {
		f := fleetAt(t, addr)
		n := f.deaf(addr)
		finish := n.slowLoad("k", "old")
		require.NoError(t, w.do(f.node()))
		eventually(t, name, func() bool {
			value, _ := n.GetOrLoad(timeout(t, 50*time.Millisecond), "k", constant("new"))
			return value == "new"
		})
		_, _ = finish()
		assert.Equal(t, "new", n.get("k"))
	}
}

func TestFailedWriteDropsTheCopy(t *testing.T) {
	t.Parallel()
	errBroken := errors.New("broken")
	f := fleetAt(t, anyServer(t))
	for name, w := range writes {
		n := f.node()
		n.set("k", "old")
		n.intercept(func(redis.Cmder, func() error) error { return errBroken })
		require.ErrorIs(t, w.do(n), errBroken, name)
		assert.Zero(t, n.Stats().Local.Len, name)
		assert.Empty(t, n.reported(), "the error was returned")
	}
}

func TestCommandsHang(t *testing.T) {
	t.Parallel()
	addr := anyServer(t)
	f := fleetAt(t, addr)
	behind, proxy := f.behindProxy(addr)
	n, hasty, other := behind.node(), behind.node(redistier.WithLoadTimeout(900*time.Millisecond)), f.node()
	n.set("kept", "v")
	proxy.dropCommands.Store(true)

	hasty.assertBrief("k")
	n.assertBrief("k")
	assert.False(t, n.Stats().Connected)
	for i := range 100 {
		n.load(fmt.Sprint(i), "v")
	}
	assert.Equal(t, uint64(1), n.Stats().RedisErrors, "one call has waited")
	assert.Equal(t, "v", n.get("kept"), "the subscription still vouches for it")
	require.ErrorIs(t, n.Set(t.Context(), "kept", "new"), context.DeadlineExceeded)

	proxy.dropCommands.Store(false)
	n.assertShares(other)
}

func TestSubscriptionFallsSilent(t *testing.T) {
	t.Parallel()
	addr := anyServer(t)
	f := fleetAt(t, addr)
	behind, proxy := f.behindProxy(addr)
	n, other := behind.node(redistier.WithLoadTimeout(longEnough)), f.node()
	n.set("k", "old")
	n.set("cleared", "old")
	finish := n.slowLoad("pending", "old")
	proxy.dropSubscriptions.Store(true)
	other.set("k", "old")
	require.NoError(t, other.Clear(t.Context()))
	other.set("k", "new")

	n.awaitConnected(false)
	assert.Equal(t, absent, n.get("cleared"))
	assert.Equal(t, "new", n.get("k"))
	assert.LessOrEqual(t, n.ExpiresIn("k"), redistier.StaleBound)
	_, err := finish()
	require.NoError(t, err)
	assert.Equal(t, absent, n.get("pending"))
	n.assertBrief("brief")
	assert.Equal(t, "v", other.get("brief"), "Redis is still used")

	eventually(t, "the loss is reported", func() bool { return len(n.reported()) > 0 })
	proxy.dropSubscriptions.Store(false)
	eventually(t, "it is back", func() bool { return n.load("late", "v") == "v" && n.Stats().Connected })
	n.assertShares(other)
}

func TestSubscriptionIsCut(t *testing.T) {
	t.Parallel()
	f := startServer(t).fleet()
	n := f.node()
	n.set("k", "old")
	require.NoError(t, f.admin.Do(t.Context(), "acl", "setuser", "default", "-subscribe").Err())
	require.NoError(t, f.admin.ClientKillByFilter(t.Context(), "type", "pubsub").Err())
	eventually(t, "the loss is reported", func() bool { return len(n.reported()) == 1 })
	assert.Zero(t, n.Stats().Local.Len)

	n.assertBrief("brief")
	require.NoError(t, f.admin.Do(t.Context(), "acl", "setuser", "default", "+subscribe").Err())
	n.awaitConnected(true)
	assert.Zero(t, n.Stats().Local.Len, "it drops its copies when it is back")
	n.assertShares(f.node())
}

func TestABlockedOnErrorLetsTheSubscriptionLapse(t *testing.T) {
	t.Parallel()
	f, g := fleetAt(t, anyServer(t)), newGate()
	n := f.node(redistier.WithOnError(func(err error) {
		if !errors.Is(err, context.DeadlineExceeded) {
			g.pass()
		}
	}))
	require.NoError(t, f.admin.Publish(t.Context(), f.root(), "junk").Err())
	<-g.reached
	defer close(g.open)
	n.set("k", "old")
	f.node().set("k", "new")
	n.await("k", "new")
}

func TestRedisIsFull(t *testing.T) {
	t.Parallel()
	f, ctx := startServer(t).fleet(), t.Context()
	n, other := f.node(), f.node()
	other.load("k", "old")
	finish := n.slowLoad("leased", "v")
	require.NoError(t, f.admin.ConfigSet(ctx, "maxmemory", "1").Err())

	_, err := finish()
	require.NoError(t, err)
	assert.LessOrEqual(t, n.ExpiresIn("leased"), redistier.StaleBound)
	f.awaitGone("leased")
	n.assertBrief("brief")
	require.ErrorContains(t, n.reported()[0], "OOM")
	assert.Equal(t, uint64(2), n.Stats().RedisMisses)
	assert.Equal(t, "old", n.get("k"))
	require.ErrorContains(t, n.Set(ctx, "k", "new"), "OOM")
	assert.Zero(t, n.ExpiresIn("k"))
	require.NoError(t, n.Delete(ctx, "k"))
	other.await("k", absent)
	require.NoError(t, n.Clear(ctx))
	n.assertBrief("brief")

	require.NoError(t, f.admin.ConfigSet(ctx, "maxmemory", "0").Err())
	n.assertShares(other)
}

func TestRedisIsFlushed(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, anyServer(t))
	n, other := f.node(), f.node()
	n.load("k", "old")
	assert.Equal(t, "old", other.get("k"))
	require.NoError(t, f.admin.FlushAll(t.Context()).Err())
	require.NoError(t, f.admin.ScriptFlush(t.Context()).Err())
	require.NoError(t, n.Delete(t.Context(), "k"))
	other.await("k", absent)
	n.assertShares(other)
	assert.Empty(t, append(n.reported(), other.reported()...))
}
