package store

import "math/bits"

// A bucketCount is the number of buckets in a table that uses linear hashing
// (Litwin, 1980). Such a table grows by splitting one bucket at a time, and
// shrinks by merging one, so it is never rebuilt.
type bucketCount struct {
	n    uint32
	mask uint32 // the least 2^k-1 that is not below n-1
}

const minBuckets = 4

func newBucketCount(n uint32) bucketCount { return bucketCount{n, 1<<bits.Len32(n-1) - 1} }

// bucketOf returns the bucket that holds hash.
func (b bucketCount) bucketOf(hash uint32) slot {
	// A bucket that does not exist yet is still part of its parent. That is so for a
	// random share of hashes, so a branch would often be mispredicted.
	i := hash & b.mask
	beyond := uint32((int64(b.n-1) - int64(i)) >> 63)
	return slot(i &^ (beyond & (b.mask>>1 + 1)))
}

// last returns the last bucket, and the parent that it was split from.
func (b bucketCount) last() (bucket, parent slot) {
	return slot(b.n - 1), slot((b.n - 1) & (b.mask >> 1))
}

// suits reports whether the table may stay as it is, when it needs so many buckets.
func (b bucketCount) suits(need uint32) bool { return need <= b.n && b.n/2 <= need+minBuckets }

// target returns the count to change to. It goes a few buckets further than it
// must, so that the next entries cause no change.
func (b bucketCount) target(need uint32) uint32 {
	extra := min(need/8, 64)
	if need > b.n {
		return need + extra
	}
	return 2*need + minBuckets - extra
}
