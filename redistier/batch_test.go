package redistier_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

// A source is a batch loader that gives each key its own name, and notes its calls.
type source struct {
	mu     sync.Mutex
	calls  [][]string
	before func() // or nil
}

func (s *source) load(_ context.Context, keys []string) (map[string]string, error) {
	s.mu.Lock()
	s.calls = append(s.calls, keys)
	s.mu.Unlock()
	if s.before != nil {
		s.before()
	}
	return named(keys...), nil
}

func named(keys ...string) map[string]string {
	values := map[string]string{}
	for _, key := range keys {
		values[key] = key
	}
	return values
}

func numbers(n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprint(i))
	}
	return keys
}

func (n *node) loadAll(s *source, keys ...string) {
	n.t.Helper()
	values, err := n.GetOrLoadAll(context.Background(), keys, s.load)
	assert.Equal(n.t, named(keys...), values)
	assert.NoError(n.t, err)
}

func batchesUseEveryTier(t *testing.T, f *fleet) {
	a, b, s := f.node(), f.node(), new(source)
	a.load("local", "local")
	b.load("shared", "shared")
	a.loadAll(s, "z", "local", "shared", "y", "z")
	b.loadAll(s, "y", "z")
	b.loadAll(s)
	assert.Equal(t, [][]string{{"z", "y"}}, s.calls)
	stats := a.Stats()
	assert.Equal(t, []uint64{1, 4, 1, 3, 2}, []uint64{stats.Local.Hits, stats.Local.Misses, stats.RedisHits, stats.RedisMisses, stats.Loads})
}

func TestABatchMayNeedSeveralPipelines(t *testing.T) {
	t.Parallel()
	f, s := startServer(t).fleet(), new(source)
	f.node().loadAll(s, numbers(700)...)
	f.node().loadAll(s, numbers(700)...)
	assert.Len(t, s.calls, 1)
}

func TestRoundTripsToOneServer(t *testing.T) {
	t.Parallel()
	f, s := fleetAt(t, anyServer(t)), new(source)
	a, b := f.node(), f.node()
	for range 2 { // the second time, Redis has records of an old generation
		assert.Equal(t, 3, a.roundTrips(func() { a.load("k", "v") }))
		assert.Equal(t, 3, a.roundTrips(func() { a.loadAll(s, numbers(100)...) }))
		assert.Equal(t, 1, b.roundTrips(func() { b.loadAll(s, numbers(100)...) }))
		assert.Zero(t, b.roundTrips(func() { b.loadAll(s, numbers(100)...) }))
		require.NoError(t, a.Clear(t.Context()))
		eventually(t, "the message arrives", func() bool { return b.Stats().Local.Len == 0 })
	}
	assert.Equal(t, 2, a.roundTrips(func() { a.set("k", "v") }))
}

func overlappingBatches(t *testing.T, f *fleet) {
	a, b := f.node(), f.node()
	first, second := newGate(), newGate()
	sa, sb := &source{before: first.pass}, &source{before: second.pass}
	var wg sync.WaitGroup
	wg.Go(func() { a.loadAll(sa, "1", "2") })
	<-first.reached
	wg.Go(func() { b.loadAll(sb, "3", "2", "1") })
	<-second.reached
	wg.Go(func() { a.loadAll(sa, "3", "1") })
	close(second.open)
	f.node().await("3", "3") // b stores it while it waits for a
	close(first.open)
	wg.Wait()
	assert.Equal(t, [][]string{{"1", "2"}, {"3"}}, slices.Concat(sa.calls, sb.calls))
}

func batchTakesOver(t *testing.T, f *fleet) {
	a, b, g := f.node(), f.node(), newGate()
	failed := async(func() (string, error) {
		return a.GetOrLoad(t.Context(), "theirs", func(context.Context, string) (string, error) {
			g.pass()
			return "", lrumap.ErrNotFound
		})
	})
	<-g.reached
	s := &source{before: sync.OnceFunc(func() {
		close(g.open)
		_, _ = failed()
	})}
	b.loadAll(s, "theirs", "ours")
	assert.Equal(t, [][]string{{"ours"}, {"theirs"}}, s.calls)
	assert.Equal(t, "theirs", a.get("theirs"))
}

func writeBeatsBatch(t *testing.T, f *fleet) {
	forEachWrite(t, f, func(_ *testing.T, _ *fleet, n *node, write func(), _ string) {
		n.loadAll(&source{before: write}, "j", "k")
	})
	t.Run("that has read the key", func(t *testing.T) {
		forEachWrite(t, f, func(_ *testing.T, f *fleet, n *node, write func(), _ string) {
			f.node().load("k", "k")
			n.loadAll(&source{before: write}, "j", "k")
		})
	})
}

func TestABatchTreatsErrorsAsTheMapDoes(t *testing.T) {
	t.Parallel()
	f, errSource := fleetAt(t, anyServer(t)), errors.New("the source is down")
	for i, err := range []error{nil, errSource, lrumap.ErrNotFound, errors.Join(lrumap.ErrNotFound, errSource)} {
		load := func(context.Context, []string) (map[string]string, error) { return named("a", "unasked"), err }
		f := f.in(t, fmt.Sprint(i))
		want, wantErr := lrumap.Must(lrumap.New[string, string]()).GetOrLoadAll(t.Context(), []string{"a", "b"}, load)
		got, gotErr := f.node().GetOrLoadAll(t.Context(), []string{"a", "b"}, load)
		assert.Equal(t, want, got)
		assert.Equal(t, wantErr, gotErr)
		other := f.node()
		assert.Equal(t, "a"+absent, other.get("a")+other.get("unasked"))
		f.awaitGone("b")
	}
	n := f.node()
	_, err := n.GetOrLoadAll(t.Context(), nil, nil)
	require.ErrorIs(t, err, lrumap.ErrInvalidOption)
	require.NoError(t, n.Close())
	_, err = n.GetOrLoadAll(t.Context(), []string{"a"}, new(source).load)
	require.ErrorIs(t, err, lrumap.ErrClosed)
}

func TestWhatABatchFindsInRedisDoesNotDependOnItsLoader(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, anyServer(t))
	f.node().load("shared", "shared")
	n := f.node()
	values, err := n.GetOrLoadAll(t.Context(), []string{"shared", "new"}, func(ctx context.Context, _ []string) (map[string]string, error) {
		value, _ := n.GetOrLoad(ctx, "shared", hang) // it is no cycle
		panic(value)
	})
	require.ErrorContains(t, err, "panic: shared")
	assert.Equal(t, named("shared"), values)
	f.awaitGone("new")
}

func TestABadValueAffectsOnlyItsOwnKey(t *testing.T) {
	t.Parallel()
	f, ctx := fleetAt(t, anyServer(t)), t.Context()
	f.node().set("text", "is no number")
	c, tap := startCache(f, redistier.WithCalcMaxAge(func(key string, _ float64) time.Duration {
		if key == "panics" {
			panic("boom")
		}
		return time.Hour
	}))
	values, err := c.GetOrLoadAll(ctx, []string{"text", "NaN", "panics", "good", "none"}, func(context.Context, []string) (map[string]float64, error) {
		return map[string]float64{"text": 1, "NaN": math.NaN(), "panics": 2, "good": 3}, nil
	})
	assert.Equal(t, map[string]float64{"text": 1, "good": 3}, values)
	require.ErrorContains(t, err, `key "NaN": encoding a float64`)
	require.ErrorAs(t, err, new(*lrumap.PanicError))
	require.NotErrorIs(t, err, lrumap.ErrNotFound)
	require.ErrorContains(t, errors.Join(tap.reported()...), `bad value in Redis for key "text"`)
	f.awaitGone("NaN")
	assert.True(t, strings.HasSuffix(f.admin.Get(ctx, f.name("good")).Val(), "3"))
}

func TestABatchWithoutRedis(t *testing.T) {
	t.Parallel()
	n, s := fleetAt(t, absentServer(t)).start(), new(source)
	n.loadAll(s, "a", "b")
	assert.Equal(t, [][]string{{"a", "b"}}, s.calls)
	for _, key := range s.calls[0] {
		assert.Positive(t, n.ExpiresIn(key))
		assert.LessOrEqual(t, n.ExpiresIn(key), redistier.StaleBound)
	}
}

func TestACallerWhoJoinsABatchGetsTheOutcomeOfItsOwnKey(t *testing.T) {
	t.Parallel()
	f := fleetAt(t, anyServer(t))
	n, other, g := f.node(), f.node(), newGate()
	finish := other.slowLoad("theirs", "unused")
	batch := async(func() (map[string]string, error) {
		return n.GetOrLoadAll(t.Context(), []string{"found", "left out", "theirs"}, func(_ context.Context, keys []string) (map[string]string, error) {
			if len(keys) == 1 {
				return nil, errors.New("theirs is broken")
			}
			g.pass()
			return named("found"), nil
		})
	})
	<-g.reached
	found := async(func() (string, error) { return n.GetOrLoad(t.Context(), "found", hang) })
	leftOut := async(func() (string, error) { return n.GetOrLoad(t.Context(), "left out", hang) })
	eventually(t, "they join", func() bool { return n.Stats().Local.Coalesced == 2 })
	close(g.open)
	require.NoError(t, other.Delete(t.Context(), "theirs"))
	_, _ = finish()

	values, err := batch()
	assert.Equal(t, named("found"), values)
	require.EqualError(t, err, "theirs is broken")
	_, err = found()
	require.NoError(t, err)
	_, err = leftOut()
	require.ErrorIs(t, err, lrumap.ErrNotFound)
}
