package refcount_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/refcount"
)

// BenchmarkHit compares Acquire and release with the map's GetOrLoad.
func BenchmarkHit(b *testing.B) {
	keys := make([]string, 1<<12)
	for i := range keys {
		keys[i] = fmt.Sprintf("/v1/users/%08d", i)
	}
	open := func(context.Context, string) (*file, error) { return new(file), nil }
	for i := range 4 {
		policy, maxAge := policies[i/2], []time.Duration{lrumap.Forever, time.Hour}[i%2]
		name, ctx := fmt.Sprint(policy, "/maxAge=", maxAge != lrumap.Forever), b.Context()
		m := lrumap.Must(lrumap.New[string, *file](lrumap.WithPolicy(policy), lrumap.WithMaxAge(maxAge)))
		c, err := refcount.New(func(string, *file) {}, lrumap.WithPolicy(policy), lrumap.WithMaxAge(maxAge))
		require.NoError(b, err)
		b.Run(name, func(b *testing.B) {
			var plain, counted time.Duration
			for b.Loop() { // the two take turns, so that they meet the same noise
				began := time.Now()
				for _, key := range keys {
					_, _ = m.GetOrLoad(ctx, key, open)
				}
				half := time.Now()
				for _, key := range keys {
					_, release, _ := c.Acquire(ctx, key, open)
					release()
				}
				plain, counted = plain+half.Sub(began), counted+time.Since(half)
			}
			b.ReportMetric(float64(counted)/float64(plain), "x-GetOrLoad")
			b.ReportMetric(float64(counted)/float64(b.N*len(keys)), "ns/op")
		})
	}
}
