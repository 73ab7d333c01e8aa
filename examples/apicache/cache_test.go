package main

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// countingFetch answers every URL with 1,000 bytes.
func countingFetch(calls *atomic.Int64) getter {
	return func(context.Context, string) ([]byte, error) {
		calls.Add(1)
		return make([]byte, 1000), nil
	}
}

func getAll(t *testing.T, c *cache, urls ...string) {
	t.Helper()
	for _, url := range urls {
		body, err := c.get(t.Context(), url)
		require.NoError(t, err)
		require.Len(t, body, 1000)
	}
}

func TestCacheWarmsAndEvicts(t *testing.T) {
	var calls atomic.Int64
	c, err := newCache(countingFetch(&calls), 2900, time.Hour, lrumap.Forever, []string{"a"}) // room for two
	require.NoError(t, err)
	require.NoError(t, c.bodies.Warm(t.Context()))

	getAll(t, c, "a", "b", "a", "c", "a")
	assert.EqualValues(t, 3, calls.Load())
	assert.EqualValues(t, 3, c.bodies.Stats().Hits)
	assert.EqualValues(t, 1, c.bodies.Stats().Evicted)
	assert.Zero(t, c.bodies.Stats().Coalesced)
	assert.False(t, c.bodies.Has("b"))
}

func TestCacheFetchesAgainAfterMaxAge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // time is fake in here
		var calls atomic.Int64
		c, err := newCache(countingFetch(&calls), 1<<20, time.Minute, lrumap.Forever, nil)
		require.NoError(t, err)

		getAll(t, c, "a")
		<-time.After(time.Minute)
		getAll(t, c, "a")
		assert.EqualValues(t, 1, calls.Load())

		<-time.After(time.Nanosecond)
		getAll(t, c, "a")
		assert.EqualValues(t, 2, calls.Load())
		assert.EqualValues(t, 1, c.bodies.Stats().Stale)
	})
}

func TestCacheRefreshes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Int64
		c, err := newCache(countingFetch(&calls), 1<<20, time.Minute, time.Second, nil)
		require.NoError(t, err)

		for range 3 { // past the max age in all
			getAll(t, c, "a")
			<-time.After(40 * time.Second)
		}
		assert.EqualValues(t, 3, calls.Load())
		r := comparison{end: c.bodies.Stats()}
		assert.EqualValues(t, 2, r.hits())
		assert.EqualValues(t, 2, r.refreshes())
	})
}

func TestCacheCoalesces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Int64
		release := make(chan struct{})
		c, err := newCache(func(_ context.Context, url string) ([]byte, error) {
			calls.Add(1)
			<-release
			return []byte(url), nil
		}, 1<<20, time.Hour, lrumap.Forever, nil)
		require.NoError(t, err)

		var wg sync.WaitGroup
		for range 10 {
			wg.Go(func() {
				body, err := c.get(t.Context(), "a")
				assert.Equal(t, "a", string(body))
				assert.NoError(t, err)
			})
		}
		synctest.Wait()
		close(release)
		wg.Wait()
		assert.EqualValues(t, 1, calls.Load())
		assert.EqualValues(t, 9, c.bodies.Stats().Coalesced)
		assert.Zero(t, c.bodies.Stats().Hits)
	})
}
