package redistier_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// In these tests a caller's deadline comes long before the load timeout, and before the
// circuit breaker can open. They run in real time, one by one.

func (n *node) loadWithin(d time.Duration, key string, load lrumap.Loader[string, string]) string {
	n.t.Helper()
	ctx, cancel := context.WithTimeout(n.t.Context(), d)
	defer cancel()
	value, err := n.GetOrLoad(ctx, key, load)
	assert.NoError(n.t, err)
	return value
}

func TestRedisLeavesTheLoaderTimeBeforeADeadline(t *testing.T) {
	t.Run("when the read hangs", func(t *testing.T) {
		_, nodes, link := distant(t, 1, 0)
		link.dropCommands.Store(true)
		assert.Equal(t, "v", nodes[0].loadWithin(700*ms, "k", taking(200*ms, nil)))
		assert.NotEmpty(t, nodes[0].reported())
	})
	t.Run("when the read of a batch hangs", func(t *testing.T) {
		_, nodes, link := distant(t, 1, 0)
		link.dropCommands.Store(true)
		ctx, cancel := context.WithTimeout(t.Context(), 700*ms)
		defer cancel()
		values, err := nodes[0].GetOrLoadAll(ctx, []string{"a", "b"}, func(context.Context, []string) (map[string]string, error) {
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

func TestADeadlineWaitsForRedisIfTheLoaderIsNoHelp(t *testing.T) {
	for name, last := range map[string]lrumap.Loader[string, string]{
		"it was too slow": taking(700*ms, nil),
		"it failed":       taking(0, errors.New("the source is down")),
	} {
		t.Run(name, func(t *testing.T) {
			f, nodes, link := distant(t, 1, 0)
			f.node().load("k", "from Redis")
			_, _ = nodes[0].GetOrLoad(t.Context(), "other", last)
			nodes[0].set("other", "v") // by now the lease is released, and its connection is free
			link.roundTrip.Store(int64(350 * ms))
			assert.Equal(t, "from Redis", nodes[0].loadWithin(750*ms, "k", last))
		})
	}
}

func TestADeadlineDoesNotEndTheWaitForAnotherProcess(t *testing.T) {
	f, nodes, _ := distant(t, 1, 40*ms)
	finish := f.node().slowLoad("k", "theirs")
	ctx, cancel := context.WithTimeout(t.Context(), 600*ms)
	defer cancel()
	_, err := nodes[0].GetOrLoad(ctx, "k", constant("own"))
	require.ErrorIs(t, err, context.DeadlineExceeded)
	_, _ = finish()
	assert.Equal(t, "theirs", nodes[0].load("k", "own"))
}
