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
	return func(context.Context, string) (response, error) {
		calls.Add(1)
		return response{Body: make([]byte, 1000)}, nil
	}
}

func getAll(t *testing.T, c *cache, urls ...string) {
	t.Helper()
	for _, url := range urls {
		resp, err := c.get(t.Context(), url)
		require.NoError(t, err)
		require.Len(t, resp.Body, 1000)
	}
}

func TestCacheWarmsAndEvicts(t *testing.T) {
	var calls atomic.Int64
	c, err := newCache(countingFetch(&calls), 2900, time.Hour, lrumap.Forever, []string{"a"}) // room for two
	require.NoError(t, err)
	require.NoError(t, c.responses.Warm(t.Context()))

	getAll(t, c, "a", "b", "a", "c", "a")
	assert.EqualValues(t, 3, calls.Load())
	assert.EqualValues(t, 3, c.responses.Stats().Hits)
	assert.EqualValues(t, 1, c.responses.Stats().Evicted)
	assert.Zero(t, c.responses.Stats().Coalesced)
	assert.False(t, c.responses.Has("b"))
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
		assert.EqualValues(t, 1, c.responses.Stats().Stale)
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
		r := comparison{end: c.responses.Stats()}
		assert.EqualValues(t, 2, r.hits())
		assert.EqualValues(t, 2, r.refreshes())
	})
}

func TestCacheCoalesces(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Int64
		release := make(chan struct{})
		c, err := newCache(func(_ context.Context, url string) (response, error) {
			calls.Add(1)
			<-release
			return response{Body: []byte(url)}, nil
		}, 1<<20, time.Hour, lrumap.Forever, nil)
		require.NoError(t, err)

		var wg sync.WaitGroup
		for range 10 {
			wg.Go(func() {
				resp, err := c.get(t.Context(), "a")
				assert.Equal(t, "a", string(resp.Body))
				assert.NoError(t, err)
			})
		}
		synctest.Wait()
		close(release)
		wg.Wait()
		assert.EqualValues(t, 1, calls.Load())
		assert.EqualValues(t, 9, c.responses.Stats().Coalesced)
		assert.Zero(t, c.responses.Stats().Hits)
	})
}
