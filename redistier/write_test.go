package redistier_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// forEachWrite runs test with two nodes, for each write, made by either of them.
// write returns once both have heard of it.
func forEachWrite(t *testing.T, f *fleet, test func(t *testing.T, f *fleet, n *node, write func(), leaves string)) {
	for name, w := range writes {
		for _, where := range []string{"here", "elsewhere"} {
			t.Run(name+" "+where, func(t *testing.T) {
				f := f.in(t, rand.Text())
				n := f.node()
				test(t, f, n, func() {
					if where == "here" {
						require.NoError(t, w.do(n))
						return
					}
					heard := n.Stats().Invalidations
					require.NoError(t, w.do(f.node()))
					eventually(t, "the message arrives", func() bool { return n.Stats().Invalidations > heard })
				}, w.leaves)
				assert.Equal(t, w.leaves, n.get("k"))
				assert.Equal(t, w.leaves, f.node().get("k"))
			})
		}
	}
}

func writeReachesAll(t *testing.T, f *fleet) {
	forEachWrite(t, f, func(_ *testing.T, _ *fleet, n *node, write func(), _ string) {
		n.load("k", "old")
		write()
	})
}

func writeBeatsLoad(t *testing.T, f *fleet) {
	forEachWrite(t, f, func(t *testing.T, _ *fleet, n *node, write func(), _ string) {
		finish := n.slowLoad("k", "old")
		write()
		value, err := finish()
		require.NoError(t, err)
		assert.Equal(t, "old", value, "its own caller is still answered")
	})
	t.Run("and the next load", func(t *testing.T) {
		n := f.node()
		first := n.slowLoad("k", "old")
		require.NoError(t, n.Delete(t.Context(), "k"))
		second := n.slowLoad("k", "new")
		_, _ = first()
		_, _ = second()
		assert.Equal(t, "new", f.node().get("k"))
	})
}

func writeBeatsFetch(t *testing.T, f *fleet) {
	gone := func(context.Context, string) (string, error) { return "", lrumap.ErrNotFound }
	for name, fetch := range map[string]func(*node) (string, error){
		"Get":       func(n *node) (string, error) { return n.get("k"), nil },
		"GetOrLoad": func(n *node) (string, error) { return n.GetOrLoad(t.Context(), "k", gone) },
	} {
		t.Run(name, func(t *testing.T) {
			forEachWrite(t, f, func(_ *testing.T, f *fleet, n *node, write func(), _ string) {
				f.node().load("k", "old")
				g := n.holdReply()
				answer := async(func() (string, error) { return fetch(n) })
				<-g.reached
				write()
				close(g.open)
				_, _ = answer()
			})
		})
	}
}

// abandon starts a write, and lets its caller give up while the command that holds
// text is on its way. arrive lets that reach the server.
func (n *node) abandon(text string, write func(context.Context) error) (arrive func()) {
	ctx, cancel := context.WithCancel(context.Background())
	g, arrived := n.holdRequest(text)
	go func() {
		<-g.reached
		cancel()
	}()
	require.ErrorIs(n.t, write(ctx), context.Canceled)
	return func() {
		close(g.open)
		<-arrived
	}
}

func (n *node) abandonSet(key string) (arrive func()) {
	return n.abandon("abandoned", func(ctx context.Context) error { return n.Set(ctx, key, "abandoned") })
}

func writeBeatsFailedSet(t *testing.T, f *fleet) {
	forEachWrite(t, f, func(t *testing.T, _ *fleet, n *node, write func(), leaves string) {
		arrive := n.abandonSet("k")
		write()
		arrive()
		assert.Equal(t, leaves, n.get("k"))
	})
	t.Run("which arrives between its steps", func(t *testing.T) {
		n := f.node()
		arrive := n.abandonSet("k")
		g, _ := n.holdRequest(`"new"`)
		set := async(func() (string, error) { return "", n.Set(t.Context(), "k", "new") })
		<-g.reached
		arrive()
		close(g.open)
		_, err := set()
		require.NoError(t, err)
		assert.Equal(t, "new", f.node().get("k"))
	})
}

func lateWriteIsHeard(t *testing.T, f *fleet) {
	n := f.node()
	require.NoError(t, n.Delete(t.Context(), "k")) // the server now knows the script
	n.set("k", "old")
	arrive := n.abandon(f.name("k"), func(ctx context.Context) error { return n.Delete(ctx, "k") })
	assert.Zero(t, n.Stats().Local.Len)
	assert.Equal(t, "old", n.get("k"))
	arrive()
	n.await("k", absent)
}

// go-redis sends a command again when its reply is lost.
func writeSentTwice(t *testing.T, f *fleet) {
	n, other := f.node(), f.node()
	n.intercept(func(_ redis.Cmder, send func() error) error {
		_ = send()
		return send()
	})
	assert.Equal(t, "loaded", n.load("k", "loaded"))
	assert.Equal(t, "loaded", other.get("k"))
	n.set("k", "set")
	other.await("k", "set")

	other.set("cleared", "old")
	require.NoError(t, n.Clear(t.Context()))
	n.intercept(func(_ redis.Cmder, send func() error) error {
		n.intercept(nil)
		_ = send() // makes a generation
		other.set("cleared", "old")
		return errors.Join(other.Clear(t.Context()), send())
	})
	n.set("k", "set")
	assert.Equal(t, absent, f.node().get("cleared"))
}

func concurrentSets(t *testing.T, f *fleet) {
	nodes := []*node{f.node(), f.node(), f.node()}
	nodes[0].set("k", "old")
	var wg sync.WaitGroup
	for i := range 12 {
		wg.Go(func() {
			n := nodes[i%len(nodes)]
			n.set("k", fmt.Sprint("new ", i))
			assert.Contains(t, n.get("k"), "new")
		})
	}
	wg.Wait()
	last := f.node().get("k")
	for _, n := range nodes {
		n.await("k", last)
	}
}

func deleteKeys(t *testing.T, f *fleet) {
	n, other, keys := f.node(), f.node(), numbers(20)
	n.loadAll(new(source), keys...)
	other.loadAll(new(source), keys...)
	finish := other.slowLoad("pending", "old")
	require.NoError(t, n.DeleteKeys(t.Context(), append(keys[1:], "pending", "pending", "absent")))
	assert.Equal(t, 1, n.Stats().Local.Len)
	eventually(t, "the messages arrive", func() bool { return other.Stats().Local.Len == 1 })
	_, _ = finish()
	assert.Equal(t, "0"+absent+absent, f.node().get("0")+f.node().get("19")+f.node().get("pending"))
}

func TestDeleteKeysStopsAtTheFirstPipelineThatFails(t *testing.T) {
	t.Parallel()
	f, keys, ctx := startServer(t).fleet(), numbers(1200), t.Context()
	n := f.node()
	for count, want := range map[int]int{0: 0, 1: 1, 512: 1, 513: 2} {
		assert.Equal(t, want, n.roundTrips(func() { require.NoError(t, n.DeleteKeys(ctx, keys[:count])) }))
	}

	n.loadAll(new(source), keys...)
	n.intercept(func(_ redis.Cmder, send func() error) error {
		n.intercept(func(redis.Cmder, func() error) error {
			n.intercept(nil)
			return errors.ErrUnsupported
		})
		return send()
	})
	require.ErrorIs(t, n.DeleteKeys(ctx, keys), errors.ErrUnsupported)
	assert.Zero(t, n.Stats().Local.Len)
	assert.EqualValues(t, 1+len(keys)-512, f.admin.DBSize(ctx).Val())
	require.NoError(t, n.Close())
	require.ErrorIs(t, n.DeleteKeys(ctx, nil), lrumap.ErrClosed)
}

func TestSetThatKeepsLosingDeletes(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, anyServer(t))
	n, rival := f.node(), f.node()
	rival.load("k", "old")
	n.intercept(func(_ redis.Cmder, send func() error) error {
		err := rival.Delete(t.Context(), "k")
		rival.load("k", "old")
		return errors.Join(err, send())
	})
	n.set("k", "new")
	n.intercept(nil)
	assert.Equal(t, absent, n.get("k"))
	rival.await("k", absent)
}

// A new user of Redis 7 has no channels.
func TestAWriteThatCannotBeAnnouncedChangesNothing(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	f := s.fleet()
	n, other := f.as(s, "+@all ~lrumap:*").start(), f.node()
	for name, w := range writes {
		other.set("k", "old")
		require.ErrorContains(t, w.do(n), "channel", name)
		assert.Equal(t, "old", f.node().get("k"), name)
	}

	require.NoError(t, f.admin.Do(t.Context(), "acl", "setuser", "app", "&lrumap:*").Err())
	n.awaitConnected(true)
	n.set("k", "new")
	other.await("k", "new")
}
