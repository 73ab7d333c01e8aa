package redistier_test

import (
	"context"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

// randomHistory changes a source and invalidates it, beside readers and the loss
// of keys in Redis. A value is the version of the source. A node may not serve an
// old one once its own write has returned, or it has heard of another's.
func randomHistory(t *testing.T, f *fleet) { randomHistoryWith(t, f, nil, false) }

func randomHistoryWithRefresh(t *testing.T, f *fleet) { randomHistoryWith(t, f, nil, true) }

// randomHistoryWith calls failOver halfway, while readers are at work.
func randomHistoryWith(t *testing.T, f *fleet, failOver func(), refresh bool) {
	const nodes, keys, rounds, seed = 3, 3, 40, 1
	var (
		source [keys]atomic.Int64
		floor  [nodes][keys]atomic.Int64
		heard  [nodes]uint64
		fleet  [nodes]*node
		checks atomic.Int64
		round  atomic.Pointer[chan struct{}] // closed when its writes have been heard
	)
	ctx := t.Context()
	versionOf := func(key string, slow bool) string {
		k, _ := strconv.Atoi(key)
		version := source[k].Load()
		if slow {
			var soon <-chan time.Time
			if refresh { // the round then waits for loads, too
				soon = time.After(10 * ms)
			}
			select {
			case <-*round.Load():
			case <-soon:
			}
		}
		return strconv.FormatInt(version, 10)
	}
	read := func(n, k int, r *rand.Rand) {
		var least [keys]int64
		for k := range least {
			least[k] = floor[n][k].Load()
		}
		key, slow, values := strconv.Itoa(k), r.IntN(2) == 0, map[string]string{}
		var err error
		switch r.IntN(3) {
		case 0:
			if values[key], _, err = fleet[n].Get(ctx, key); failOver != nil {
				err = nil // Get may report that Redis is away
			}
		case 1:
			values[key], err = fleet[n].GetOrLoad(ctx, key, func(context.Context, string) (string, error) { return versionOf(key, slow), nil })
		default:
			batch := []string{key, strconv.Itoa(r.IntN(keys))}
			values, err = fleet[n].GetOrLoadAll(ctx, batch, func(_ context.Context, keys []string) (map[string]string, error) {
				values := map[string]string{}
				for _, key := range keys {
					values[key] = versionOf(key, slow)
				}
				return values, nil
			})
			assert.Len(t, values, len(named(batch...)))
		}
		if err != nil {
			t.Errorf("node %d, key %d: %v", n, k, err)
		}
		for key, value := range values {
			if version, err := strconv.ParseInt(value, 10, 64); err == nil {
				k, _ := strconv.Atoi(key)
				assert.GreaterOrEqual(t, version, least[k], "node %d, key %d", n, k)
				checks.Add(1)
			}
		}
	}
	for n := range fleet {
		interval := map[bool]time.Duration{true: time.Microsecond, false: lrumap.Forever}[refresh]
		fleet[n] = f.node(redistier.WithLoadTimeout(longEnough), redistier.WithRefreshAfter(interval), redistier.WithCalcMaxAge(func(_, value string) time.Duration {
			version, _ := strconv.Atoi(value)
			return []time.Duration{time.Hour, time.Hour, 2 * time.Millisecond}[version%3]
		}))
	}

	var readers sync.WaitGroup
	r := rand.New(rand.NewPCG(seed, 0))
	for i := range rounds {
		end := make(chan struct{})
		round.Store(&end)
		for n := range nodes { // these outlast the round
			r := rand.New(rand.NewPCG(seed, r.Uint64()))
			readers.Go(func() {
				for range 8 {
					read(n, r.IntN(keys), r)
				}
			})
		}
		if failOver != nil && i == rounds/2 {
			failOver()
			// Until then a write may be missed, which the test of the bound on old values covers.
			<-time.After(redistier.StaleBound)
			for _, n := range fleet {
				n.awaitConnected(true)
			}
		}
		if r.IntN(4) == 0 {
			require.NoError(t, f.admin.Del(ctx, []string{f.root(), f.name("0")}[r.IntN(2)]).Err())
		}

		var writers sync.WaitGroup
		clears := r.IntN(5) == 0
		for k := range keys {
			n, sets, r := r.IntN(nodes), r.IntN(2) == 0, rand.New(rand.NewPCG(seed, r.Uint64()))
			for other := range nodes {
				if other != n {
					heard[other]++
				}
			}
			writers.Go(func() {
				switch version := source[k].Add(1); {
				case clears && k == 0:
					assert.NoError(t, fleet[n].Clear(ctx))
				case sets:
					assert.NoError(t, fleet[n].Set(ctx, strconv.Itoa(k), strconv.FormatInt(version, 10)))
				default:
					assert.NoError(t, fleet[n].Delete(ctx, strconv.Itoa(k)))
				}
				floor[n][k].Store(source[k].Load())
				readers.Go(func() { read(n, k, r) })
			})
		}
		writers.Wait()
		for n := range nodes {
			eventually(t, "the messages arrive", func() bool { return fleet[n].Stats().Invalidations >= heard[n] })
			for k := range keys {
				if refresh { // refreshes send messages too, so the count proves nothing
					eventually(t, "the new value arrives", func() bool {
						value, _ := fleet[n].GetOrLoad(ctx, strconv.Itoa(k), constant(versionOf(strconv.Itoa(k), false)))
						return value == versionOf(strconv.Itoa(k), false)
					})
				}
				floor[n][k].Store(source[k].Load())
			}
		}
		close(end)
	}
	readers.Wait()
	assert.Equal(t, refresh, fleet[0].Stats().Refreshes > 0)
	assert.Greater(t, checks.Load(), int64(rounds*nodes))
}
