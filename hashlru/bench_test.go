package hashlru_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

const (
	benchLimit = 10_000
	traceLen   = 1 << 18
)

// zipfTrace returns n keys of 18 bytes, and a sequence drawn from them by
// Zipf's law with exponent 0.99, which rand.Zipf does not accept.
func zipfTrace(n int) (keys, trace []string) {
	keys = make([]string, n)
	cumulative := make([]float64, n)
	sum := 0.0
	for i := range keys {
		keys[i] = fmt.Sprintf("/v1/users/%08d", i)
		sum += math.Pow(float64(i+1), -0.99)
		cumulative[i] = sum
	}
	rng := rand.New(rand.NewPCG(1, 2))
	trace = make([]string, traceLen)
	for i := range trace {
		rank, _ := slices.BinarySearch(cumulative, rng.Float64()*sum)
		trace[i] = keys[rank]
	}
	return keys, trace
}

// replay shares b.N calls between 1 goroutine and then 8, each at its own
// place in the trace.
func replay(b *testing.B, trace []string, call func(key string)) {
	b.Helper()
	for _, workers := range []int{1, 8} {
		b.Run(fmt.Sprint("goroutines=", workers), func(b *testing.B) {
			b.ReportAllocs()
			var wg sync.WaitGroup
			for w := range workers {
				wg.Go(func() {
					start := w * traceLen / workers
					for i := range (b.N + w) / workers {
						call(trace[(start+i)%traceLen])
					}
				})
			}
			wg.Wait()
		})
	}
}

// BenchmarkHit gets keys that are all resident.
func BenchmarkHit(b *testing.B) {
	keys, trace := zipfTrace(benchLimit / 2)
	c := newCache[string, int64](b, benchLimit)
	for _, key := range keys {
		c.Set(key, 1)
	}
	replay(b, trace, func(key string) {
		if _, ok := c.Get(key); !ok {
			b.Errorf("%s is not resident", key)
		}
	})
}

// BenchmarkAside gets from ten times the limit in keys, and sets on a miss.
func BenchmarkAside(b *testing.B) {
	_, trace := zipfTrace(10 * benchLimit)
	c := newCache[string, int64](b, benchLimit)
	replay(b, trace, func(key string) {
		if _, ok := c.Get(key); !ok {
			c.Set(key, 1)
		}
	})
}
