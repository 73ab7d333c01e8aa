package redistier_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

// promises must hold on every deployment. Each gets a namespace of its own.
var promises = map[string]func(*testing.T, *fleet){
	"one load for the fleet":              oneLoad,
	"round trips":                         roundTrips,
	"a write reaches every node":          writeReachesAll,
	"a write beats an earlier load":       writeBeatsLoad,
	"a write beats an earlier fetch":      writeBeatsFetch,
	"a write beats a Set that failed":     writeBeatsFailedSet,
	"a write that arrives late is heard":  lateWriteIsHeard,
	"a write may be sent twice":           writeSentTwice,
	"concurrent Sets agree":               concurrentSets,
	"a failed load frees its key":         failedLoadFreesKey,
	"a lost key revives nothing":          lostKeyRevivesNothing,
	"bad data is a reported miss":         badData,
	"a bad message drops every copy":      badMessage,
	"keys stay text":                      keysStayText,
	"no value is older than it may be":    randomHistory,
	"entries expire, messages hold keys":  leavesLittle,
	"Get neither waits for nor is a load": getBesideLoad,
	"batches use every tier":              batchesUseEveryTier,
	"batches overlap":                     overlappingBatches,
	"a batch takes over":                  batchTakesOver,
	"a write beats a batch":               writeBeatsBatch,
	"a value has its own max age":         ownMaxAge,
	"one refresh for the fleet":           oneRefresh,
	"failures are counted in Redis":       failuresAreCountedInRedis,
	"a refresh can delete":                refreshDeletes,
	"a write beats a refresh":             writeBeatsRefresh,
	"a bad refresh key is replaced":       badRefreshKey,
	"refresh brings back no old value":    randomHistoryWithRefresh,
	"many keys are deleted at once":       deleteKeys,
}

func keepsPromises(t *testing.T, f *fleet) {
	for name, test := range promises {
		t.Run(name, func(t *testing.T) { test(t, f.in(t, rand.Text())) })
	}
}

func TestOnMiniredis(t *testing.T) {
	t.Parallel()
	keepsPromises(t, fleetAt(t, startMiniredis(t)))
}

func TestOnServer(t *testing.T) {
	t.Parallel()
	keepsPromises(t, startServer(t).fleet())
}

func TestOnCluster(t *testing.T) {
	t.Parallel()
	c := startCluster(t, false)
	f := c.fleet
	t.Run("keys spread, braces or not", func(t *testing.T) {
		n := f.in(t, "{tag}").node()
		for i := range 60 {
			n.set(fmt.Sprint("{tag}", i), "v")
		}
		for _, s := range c.primaries {
			assert.Greater(t, s.admin.DBSize(t.Context()).Val(), int64(10))
		}
	})
	keepsPromises(t, f)
}

func oneLoad(t *testing.T, f *fleet) {
	const callers = 20
	nodes := []*node{f.node(), f.node(), f.node()}
	release := make(chan struct{})
	var loads atomic.Int64
	var wg sync.WaitGroup
	for i := range callers * len(nodes) {
		wg.Go(func() {
			value := nodes[i%len(nodes)].loadWith("k", func(context.Context, string) (string, error) {
				<-release
				return fmt.Sprint("load ", loads.Add(1)), nil
			})
			assert.Equal(t, "load 1", value)
		})
	}
	for _, n := range nodes {
		eventually(t, "all callers wait", func() bool { return n.Stats().Local.Coalesced == callers-1 })
	}
	close(release)
	wg.Wait()

	var hits, misses, ran uint64
	for _, n := range nodes {
		s := n.Stats()
		hits, misses, ran = hits+s.RedisHits, misses+s.RedisMisses, ran+s.Loads
		assert.Equal(t, uint64(callers), s.Local.Misses)
		assert.Zero(t, s.RedisErrors)
	}
	assert.Equal(t, []uint64{2, 1, 1}, []uint64{hits, misses, ran})
}

func roundTrips(t *testing.T, f *fleet) {
	a, b := f.node(), f.node()
	a.load("loaded", "v")
	a.load("other", "v")
	assert.Equal(t, 1, b.roundTrips(func() { assert.Equal(t, "v", b.load("loaded", "unused")) }))
	assert.Equal(t, 1, b.roundTrips(func() { assert.Equal(t, "v", b.get("other")) }))
	a.set("set", "v")
	eventually(t, "the message arrives", func() bool { return b.Stats().Invalidations == 1 })

	assert.Zero(t, a.roundTrips(func() { assert.Equal(t, "vv", a.get("loaded")+a.load("set", "unused")) }))
	assert.Zero(t, b.roundTrips(func() { assert.Equal(t, "vv", b.get("loaded")+b.load("other", "unused")) }))
	assert.Equal(t, uint64(2), b.Stats().Local.Hits)
	assert.Zero(t, a.Stats().Invalidations)
}

func getBesideLoad(t *testing.T, f *fleet) {
	a, b := f.node(), f.node()
	finish := a.slowLoad("k", "v")
	assert.Equal(t, absent, a.get("k"))
	assert.Equal(t, absent, b.get("k"))
	_, err := finish()
	require.NoError(t, err)
	assert.Equal(t, "v", b.get("k"))

	g := a.holdReply()
	got := async(func() (string, error) { return a.get("other"), nil })
	<-g.reached
	assert.Equal(t, "v", a.load("other", "v"))
	close(g.open)
	value, _ := got()
	assert.Equal(t, absent, value)
	assert.Positive(t, a.ExpiresIn("other"))
}

func failedLoadFreesKey(t *testing.T, f *fleet) {
	errSource := errors.New("the source is down")
	a, b := f.node(), f.node()
	for key, fail := range map[string]func() error{
		"error":  func() error { return errSource },
		"panic":  func() error { panic("boom") },
		"Goexit": func() error { runtime.Goexit(); return nil },
	} {
		_, err := a.GetOrLoad(t.Context(), key, func(context.Context, string) (string, error) {
			// Only a release can now remove the lease.
			assert.True(t, f.admin.Persist(t.Context(), f.name(key)).Val())
			return "partial", fail()
		})
		if key == "error" {
			require.ErrorIs(t, err, errSource)
		} else {
			require.ErrorAs(t, err, new(*lrumap.PanicError))
		}
		f.awaitGone(key)
		assert.Equal(t, "v", b.load(key, "v"))
	}
}

func (f *fleet) awaitGone(key string) {
	f.Helper()
	eventually(f, "the entry is gone", func() bool { return f.admin.Exists(context.Background(), f.name(key)).Val() == 0 })
}

func lostKeyRevivesNothing(t *testing.T, f *fleet) {
	a := f.node()
	a.set("k", "old")
	require.NoError(t, a.Clear(t.Context()))
	for range 3 {
		assert.Equal(t, absent, f.node().get("k"))
		require.NoError(t, f.admin.Del(t.Context(), f.root()).Err())
	}

	finish := a.slowLoad("leased", "old")
	require.NoError(t, f.admin.Del(t.Context(), f.name("leased")).Err())
	_, err := finish()
	require.NoError(t, err)
	assert.Equal(t, absent, a.get("leased"))

	require.NoError(t, f.admin.Del(t.Context(), f.root()).Err())
	require.NoError(t, f.admin.LPush(t.Context(), f.root(), "junk").Err())
	assert.Equal(t, "new", f.node().load("k", "new"))
	assert.Equal(t, "new", a.load("k", "unused"))
}

func badData(t *testing.T, f *fleet) {
	ctx := t.Context()
	f.node().set("good", "v")
	good := f.admin.Get(ctx, f.name("good")).Val()
	for _, c := range []struct {
		want    string
		command []any
	}{
		{"not written by redistier", []any{"set", "junk", "ex", 60}},
		{"not written by redistier", []any{"set", "", "ex", 60}},
		{"not written by redistier", []any{"lpush", "junk"}},
		{"format 2", []any{"set", "LRT\x02" + good[4:], "ex", 300}},
		{"cut short", []any{"set", good[:20], "ex", 300}},
		{"decoding a string", []any{"set", good[:len(good)-1], "ex", 300}},
		{"does not expire", []any{"set", good}},
	} {
		key, n := rand.Text(), f.node()
		require.NoError(t, f.admin.Do(ctx, append([]any{c.command[0], f.name(key)}, c.command[1:]...)...).Err())
		assert.Equal(t, absent, n.get(key))
		assert.Equal(t, "v", n.load(key, "v"))
		require.Len(t, n.reported(), 2)
		require.ErrorContains(t, n.reported()[0], c.want)
		require.ErrorContains(t, n.reported()[0], key)
		assert.Equal(t, "v", f.node().get(key), "it is replaced")
	}
}

func badMessage(t *testing.T, f *fleet) {
	n := f.node()
	for i, junk := range []string{"", "junk", "LRT\x02K", "LRT\x01K12345678\x00\x00\x00\x09cut"} {
		n.set("k", "v")
		require.NoError(t, f.admin.Publish(t.Context(), f.root(), junk).Err())
		eventually(t, "it is reported", func() bool { return len(n.reported()) == i+1 })
		require.ErrorContains(t, n.reported()[i], "bad message")
		assert.Zero(t, n.Stats().Local.Len)
		assert.Equal(t, "v", n.get("k"))
	}
}

func keysStayText(t *testing.T, f *fleet) {
	texts := []string{"", "a", "a:", ":a", "*", "{a}", "}\r\n\x00\xff{"}
	value := func(namespace, key string) string { return fmt.Sprintf("%q %q", namespace, key) }
	for _, namespace := range texts {
		n := f.in(t, namespace).node()
		for _, key := range texts {
			n.set(key, value(namespace, key))
		}
	}
	for _, namespace := range texts {
		n := f.in(t, namespace).node()
		for _, key := range texts {
			assert.Equal(t, value(namespace, key), n.get(key))
		}
		require.NoError(t, n.Clear(t.Context()))
		assert.Equal(t, absent, n.get("a"))
	}
}

func leavesLittle(t *testing.T, f *fleet) {
	ctx := t.Context()
	sub := f.admin.Subscribe(ctx, f.root())
	defer func() { _ = sub.Close() }()
	_, err := sub.Receive(ctx)
	require.NoError(t, err)

	n := f.node(redistier.WithMaxAge(time.Minute))
	n.load("loaded", "secret")
	n.set("set", "secret")
	finish := n.slowLoad("leased", "secret")
	for _, key := range []string{"loaded", "set", "leased"} {
		ttl := f.admin.PTTL(ctx, f.name(key)).Val()
		assert.Positive(t, ttl)
		assert.LessOrEqual(t, ttl, time.Minute)
	}
	_, err = finish()
	require.NoError(t, err)
	require.NoError(t, n.Delete(ctx, "loaded"))
	assert.Zero(t, f.admin.Exists(ctx, f.name("loaded")).Val())

	for range 2 {
		m, err := sub.ReceiveMessage(ctx)
		require.NoError(t, err)
		assert.Regexp(t, "(set|loaded)$", m.Payload)
		assert.NotContains(t, m.Payload, "secret")
	}
}

func TestLocalHitAllocatesNothing(t *testing.T) {
	n, ctx, load := fleetAt(t, anyServer(t)).node(), t.Context(), constant("v")
	n.load("k", "v")
	assert.Zero(t, testing.AllocsPerRun(10_000, func() {
		_, _ = n.GetOrLoad(ctx, "k", load)
		_, _, _ = n.Get(ctx, "k")
	}))
}

func TestLocalBytes(t *testing.T) {
	t.Parallel()
	n := fleetAt(t, anyServer(t)).node(redistier.WithLocalBytes(4000))
	value := strings.Repeat("v", 1000)
	for i := range 10 {
		n.load(fmt.Sprint(i), value)
	}
	assert.Equal(t, 3, n.Stats().Local.Len)

	huge := strings.Repeat("v", 4000)
	n.set("9", huge)
	assert.Equal(t, huge, n.get("9"), "a value that is too large still replaces the copy")
	assert.Equal(t, 2, n.Stats().Local.Len)
}

func TestCallersContext(t *testing.T) {
	t.Parallel()
	n := fleetAt(t, anyServer(t)).node()
	type tag struct{}
	ctx, cancel := context.WithCancel(context.WithValue(t.Context(), tag{}, "tagged"))
	g := newGate()
	answer := async(func() (string, error) {
		return n.GetOrLoad(ctx, "k", func(ctx context.Context, _ string) (string, error) {
			g.pass()
			return ctx.Value(tag{}).(string), ctx.Err()
		})
	})
	<-g.reached
	cancel()
	_, err := answer()
	require.ErrorIs(t, err, context.Canceled)
	close(g.open)
	assert.Equal(t, "tagged", n.load("k", "unused"), "the load goes on")

	_, _, err = n.Get(ctx, "other")
	require.ErrorIs(t, err, context.Canceled)
	require.ErrorIs(t, n.Set(ctx, "k", "new"), context.Canceled)
	assert.Equal(t, "tagged", n.get("k"))
	assert.True(t, n.Stats().Connected)
	assert.Zero(t, n.Stats().RedisErrors)
}

func TestClose(t *testing.T) {
	f, ctx := fleetAt(t, anyServer(t)), t.Context()
	n := f.node()
	n.set("k", "v")
	finish := n.slowLoad("pending", "v")
	require.NoError(t, n.Close())
	assert.False(t, n.Stats().Connected)

	_, pending := finish()
	_, load := n.GetOrLoad(ctx, "k", constant("v"))
	_, _, get := n.Get(ctx, "k")
	for _, err := range []error{pending, load, get, n.Set(ctx, "k", "new"), n.Delete(ctx, "k"), n.Clear(ctx)} {
		require.ErrorIs(t, err, lrumap.ErrClosed)
	}
	f.awaitGone("pending")
	eventually(t, "the subscription ends", func() bool { return f.admin.PubSubNumSub(ctx, f.root()).Val()[f.root()] == 0 })
	eventually(t, "no goroutine is left", func() bool {
		stacks := make([]byte, 1<<20)
		return !strings.Contains(string(stacks[:runtime.Stack(stacks, true)]), "lrumap/redistier.") &&
			!strings.Contains(string(stacks), "redistier/internal/")
	})
	assert.Empty(t, n.reported())

	for range 2 {
		c, err := redistier.New[string](f.admin, f.namespace)
		require.NoError(t, err)
		value, _, err := c.Get(ctx, "k")
		require.NoError(t, err, "the client stays open")
		assert.Equal(t, "v", value)
		require.NoError(t, c.Close())
	}
}
