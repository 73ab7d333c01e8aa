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
		b.Run(name+"/GetOrLoad", func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				_, _ = m.GetOrLoad(ctx, keys[i*31%len(keys)], open)
			}
		})
		b.Run(name+"/Acquire", func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				_, release, _ := c.Acquire(ctx, keys[i*31%len(keys)], open)
				release()
			}
		})
	}
}
