package store

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAGhostMatchesASlice(t *testing.T) {
	for _, start := range []uint64{0, math.MaxUint32 - 5000} { // the numbers in its chains wrap
		rng, g, span := rand.New(rand.NewPCG(1, 2)), ghost{count: start}, 1
		var newestFirst []uint64 // 0 once taken
		found := 0
		for step := range 30_000 {
			if step%500 == 0 {
				span = 1 << rng.IntN(9)
				g.trim(span, 128)
			}
			newestFirst = newestFirst[:min(len(newestFirst), len(g.ring))]
			hash := (1 + rng.Uint64N(200)) * 0x9e3779b97f4a7c15
			want := slices.Index(newestFirst[:min(span, len(newestFirst))], hash)
			age, ok := g.take(hash, span)
			require.Equal(t, want >= 0, ok, "step %d", step)
			if ok {
				require.Equal(t, want, age, "step %d", step)
				newestFirst[age] = 0
				found++
				continue
			}
			g.add(hash, span)
			newestFirst = slices.Insert(newestFirst, 0, hash)
		}
		require.Greater(t, found, 1000)
	}
}
