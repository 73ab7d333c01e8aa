package redistier_test

import (
	"context"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// randomHistory changes a source and invalidates it, beside readers and the loss
// of keys in Redis. A value is the version of the source. A node may not serve an
// old one once its own write has returned, or it has heard of another's.
func randomHistory(t *testing.T, f *fleet) {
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
	read := func(n, k int, r *rand.Rand) {
		least, key, slow := floor[n][k].Load(), strconv.Itoa(k), r.IntN(2) == 0
		var value string
		if r.IntN(3) == 0 {
			value = fleet[n].get(key)
		} else {
			value = fleet[n].loadWith(key, func(context.Context, string) (string, error) {
				version := source[k].Load()
				if slow {
					<-*round.Load()
				}
				return strconv.FormatInt(version, 10), nil
			})
		}
		if version, err := strconv.ParseInt(value, 10, 64); err == nil {
			assert.GreaterOrEqual(t, version, least, "node %d, key %d", n, k)
			checks.Add(1)
		}
	}
	for n := range fleet {
		fleet[n] = f.node()
	}

	var readers sync.WaitGroup
	r := rand.New(rand.NewPCG(seed, 0))
	for range rounds {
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
				floor[n][k].Store(source[k].Load())
			}
		}
		close(end)
	}
	readers.Wait()
	assert.Greater(t, checks.Load(), int64(rounds*nodes))
}
