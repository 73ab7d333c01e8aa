package redistier_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

// In these tests a caller's deadline comes long before the load timeout, and before the
// circuit breaker can open. They run in real time, one by one.

var errSource = errors.New("the source is down")

func (n *node) loadWithin(d time.Duration, key string, load lrumap.Loader[string, string]) string {
	n.t.Helper()
	value, err := n.GetOrLoad(timeout(n.t, d), key, load)
	assert.NoError(n.t, err)
	return value
}

func TestRedisLeavesTheLoaderTimeBeforeADeadline(t *testing.T) {
	t.Run("when the read hangs", func(t *testing.T) {
		_, nodes, link := distant(t, 1, 0)
		link.dropCommands.Store(true)
		assert.Equal(t, "v", nodes[0].loadWithin(700*ms, "k", taking(200*ms, nil)))
	})
	t.Run("when the read of a batch hangs", func(t *testing.T) {
		_, nodes, link := distant(t, 1, 0)
		link.dropCommands.Store(true)
		values, err := nodes[0].GetOrLoadAll(timeout(t, 700*ms), []string{"a", "b"}, func(context.Context, []string) (map[string]string, error) {
			return map[string]string{"a": "1", "b": "2"}, nil
		})
		require.NoError(t, err)
		assert.Len(t, values, 2)
	})
	for step, text := range map[string]string{"lease": "LRT\x01W", "store": `"loaded"`} {
		t.Run("when the "+step+" hangs", func(t *testing.T) {
			_, nodes, _ := distant(t, 1, 0)
			g, _ := nodes[0].holdRequest(text)
			defer close(g.open)
			assert.Equal(t, "loaded", nodes[0].loadWithin(450*ms, "k", constant("loaded")))
			<-g.reached
		})
	}
	t.Run("when every round trip is slow", func(t *testing.T) {
		for _, roundTrip := range []time.Duration{150 * ms, 200 * ms, 400 * ms} {
			_, nodes, _ := distant(t, 1, roundTrip)
			for _, key := range []string{"a", "b", "c"} {
				assert.Equal(t, "v", nodes[0].loadWithin(700*ms, key, taking(150*ms, nil)), roundTrip)
			}
		}
	})
}

func TestALateAnswerFromRedisStillCounts(t *testing.T) {
	for name, load := range map[string]lrumap.Loader[string, string]{
		"if the loader is slower": hang,
		"if the loader fails":     taking(0, errSource),
	} {
		t.Run(name, func(t *testing.T) {
			f, nodes, _ := distant(t, 1, 0)
			f.node().load("k", "from Redis")
			g := nodes[0].holdReply()
			assert.Equal(t, "from Redis", nodes[0].loadWithin(900*ms, "k", func(ctx context.Context, key string) (string, error) {
				time.AfterFunc(50*ms, func() { close(g.open) })
				return load(ctx, key)
			}))
		})
	}
}

func TestTheLoadersErrorComesInPlaceOfTheDeadline(t *testing.T) {
	_, nodes, link := distant(t, 1, 0)
	link.dropCommands.Store(true)
	for _, want := range []error{errSource, fmt.Errorf("%w: no such row", lrumap.ErrNotFound)} {
		ctx := timeout(t, 400*ms)
		_, err := nodes[0].GetOrLoad(ctx, want.Error(), taking(0, want))
		require.ErrorIs(t, err, want)
		assert.Equal(t, errors.Is(want, errSource), ctx.Err() != nil, "only a failure waits for Redis")
	}
}

func TestAValueThatBypassedRedisReachesItLater(t *testing.T) {
	f, nodes, _ := distant(t, 1, 0)
	g := nodes[0].holdReply()
	assert.Equal(t, "v", nodes[0].loadWithin(400*ms, "k", constant("v")))
	assert.LessOrEqual(t, nodes[0].ExpiresIn("k"), redistier.StaleBound)
	close(g.open)
	f.node().await("k", "v")
	assert.Empty(t, nodes[0].reported())
}

func TestCallersWhoJoinedShareOneBypass(t *testing.T) {
	_, nodes, _ := distant(t, 1, 0)
	n := nodes[0]
	g := n.holdReply()
	defer close(g.open)
	async(func() (string, error) { return n.GetOrLoad(t.Context(), "k", constant("v")) }) // it has no deadline
	<-g.reached
	inParallel(10, 10, func(int) { assert.Equal(t, "v", n.loadWithin(500*ms, "k", taking(100*ms, nil))) })
	assert.EqualValues(t, 1, n.Stats().Loads)
}

func TestAWriteBeatsABypass(t *testing.T) {
	for name, w := range writes {
		_, nodes, _ := distant(t, 1, 0)
		n, source := nodes[0], newGate()
		first := n.holdReply()
		old := async(func() (string, error) {
			return n.GetOrLoad(timeout(t, 240*ms), "k", func(context.Context, string) (string, error) { source.pass(); return "old", nil })
		})
		<-source.reached
		_, _ = old()
		require.NoError(t, w.do(n))
		n.EvictCopy("k")
		second := n.holdReply()
		assert.Equal(t, "new", n.loadWithin(400*ms, "k", constant("new")), name)
		require.NoError(t, n.Close())
		for _, g := range []gate{first, second, source} {
			close(g.open)
		}
	}
}

func TestABypassKeepsNoAbsence(t *testing.T) {
	_, nodes, link := distant(t, 1, 0)
	link.dropCommands.Store(true)
	for _, source := range []map[string]string{{}, {"k": "v"}} {
		values, err := nodes[0].GetOrLoadAll(timeout(t, 400*ms), []string{"k"}, func(context.Context, []string) (map[string]string, error) {
			return source, nil
		})
		require.NoError(t, err)
		assert.Equal(t, source, values)
	}
}

func TestCloseEndsABypass(t *testing.T) {
	_, nodes, link := distant(t, 1, 0, redistier.WithLoadTimeout(time.Hour))
	link.dropCommands.Store(true)
	ended := make(chan error, 1)
	_, err := nodes[0].GetOrLoad(timeout(t, 400*ms), "k", func(ctx context.Context, _ string) (string, error) {
		_ = nodes[0].Close() // always nil
		ended <- ctx.Err()
		return "v", nil
	})
	require.ErrorIs(t, err, lrumap.ErrClosed)
	assert.Error(t, <-ended)
}

func TestAHealthyRedisIsNotBypassed(t *testing.T) {
	_, nodes, _ := distant(t, 1, 0)
	n := nodes[0]
	assert.Equal(t, "v", n.loadWithin(1200*ms, "slow", taking(700*ms, nil)))
	assert.Greater(t, n.ExpiresIn("slow"), redistier.StaleBound, "it is stored before it is returned")

	g := n.holdReply()
	defer close(g.open)
	_, err := n.GetOrLoad(timeout(t, 5*ms), "hurried", constant("v"))
	require.ErrorIs(t, err, context.DeadlineExceeded)
	assert.EqualValues(t, 1, n.Stats().Loads)
}

func TestADeadlineDoesNotEndTheWaitForAnotherProcess(t *testing.T) {
	f, nodes, _ := distant(t, 1, 40*ms)
	finish := f.node().slowLoad("k", "theirs")
	_, err := nodes[0].GetOrLoad(timeout(t, 600*ms), "k", constant("own"))
	require.ErrorIs(t, err, context.DeadlineExceeded)
	_, _ = finish()
	assert.Equal(t, "theirs", nodes[0].load("k", "own"))
}
