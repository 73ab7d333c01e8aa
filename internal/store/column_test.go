package store

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A wide element fills a chunk in 64.
type wide struct {
	n int
	_ [maxChunkBytes/64 - 8]byte
}

func (c *column[T]) capacity() (n int) {
	for _, chunk := range c.chunks {
		n += len(chunk)
	}
	return n
}

func TestAColumnAndItsCopyMatchSlices(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var c cowColumn[wide]
	var copied column[wide]
	var want, wantCopied []int
	for step := range 60 {
		n := 1 + rng.IntN(1<<rng.IntN(9))
		for len(want) < n {
			c.writable(slot(len(want))).n = step
			want = append(want, step)
		}
		want = want[:n]
		c.column.trim(slot(n - 1))
		require.LessOrEqual(t, c.column.capacity(), n+n/8, "step %d", step)

		i := rng.IntN(n)
		c.writable(slot(i)).n, want[i] = -step, -step
		for i := range want {
			require.Equal(t, want[i], c.column.at(slot(i)).n, "step %d", step)
		}
		for i := range wantCopied {
			require.Equal(t, wantCopied[i], copied.at(slot(i)).n, "step %d", step)
		}
		if step%5 == 0 {
			copied, wantCopied = c.share(), slices.Clone(want)
		}
	}
}

func TestASparseColumnMakesOnlyTheChunksThatItNeeds(t *testing.T) {
	const far = 10 << maxChunkShift
	var c sparseColumn[int]
	c.set(far, 0)
	assert.Zero(t, c.capacity())
	c.set(far, 7)
	assert.LessOrEqual(t, c.capacity(), 1<<maxChunkShift)
	c.move(far, 3)
	assert.Equal(t, []int{7, 0, 7, 0}, []int{c.get(3), c.get(far - 1), c.get(far), c.get(2 * far)})
	c.move(far-1, 3)
	assert.Zero(t, c.get(3))
	c.trim(3)
	assert.Less(t, c.capacity(), 20)
}
