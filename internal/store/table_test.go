package store

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/internal/nanos"
)

// put stores key with the given hash, and a size of 1.
func put(s *Store[string, int], key string, hash uint64) {
	it := &Item[string, int]{Pair: Pair[string, int]{Key: key}, Meta: Meta{Hash: hash, Size: 1, Times: Times{RefreshAt: nanos.Never}}}
	s.Put(it, s.Find(key, hash), func(*Pair[string, int]) {})
}

func TestKeysWithOneHashAreKeptApart(t *testing.T) {
	const clash = 7
	for _, resistScans := range []bool{false, true} {
		var s Store[string, int]
		s.Init(Config{MaxSize: 2, MaxAge: nanos.Never, ResistScans: resistScans})
		put(&s, "a", clash)
		put(&s, "b", clash)
		for _, key := range []string{"a", "b"} {
			assert.Equal(t, key, s.Find(key, clash).Key)
		}
		assert.False(t, s.Find("c", clash).Found())

		put(&s, "c", clash)
		assert.False(t, s.Find("a", clash).Found())
		assert.Equal(t, "c", s.Find("c", clash).Key)
		if view := s.View(); view != nil {
			assert.Zero(t, view.find("c", clash).header.uses(), "only a new value for the same key counts as a use")
		}
	}
}

// The keys are slow to compare, so a reader is usually halfway along the chain
// when a resize moves it.
func TestAReadAcrossAResizeIsNotSureOfAMiss(t *testing.T) {
	const hash = 1<<32 - 1 // it changes buckets whenever the table doubles
	long := strings.Repeat("k", 1<<16)
	var s Store[string, int]
	s.Init(Config{MaxSize: 10, MaxAge: nanos.Never, ResistScans: true})
	put(&s, long+"a", hash)
	put(&s, long+"b", hash)

	var done atomic.Bool
	var writer sync.WaitGroup
	defer writer.Wait()
	defer done.Store(true)
	writer.Go(func() {
		for table := &s.pairs.(*scanResistant[string, int]).table; !done.Load(); {
			table.resize(16)
			table.resize(minBuckets)
		}
	})
	for key, reads := long+"b", 0; reads < 20_000; {
		if view := s.View(); view != nil {
			p, sure := s.Read(view, key, hash, false, NoTime, NoTime)
			require.True(t, p != nil || !sure)
			reads++
		}
	}
}

func TestASplitMovesAHashOnlyToTheNewBucket(t *testing.T) {
	for n := uint32(minBuckets); n < 70; n++ {
		before, after := newBucketCount(n), newBucketCount(n+1)
		bucket, parent := after.last()
		for hash := range uint32(256) {
			from, to := before.bucketOf(hash), after.bucketOf(hash)
			require.Less(t, from, slot(n))
			require.True(t, to == from || from == parent && to == bucket, "hash %d in %d buckets", hash, n)
		}
		assert.Equal(t, bucket, after.bucketOf(n))
	}
}
