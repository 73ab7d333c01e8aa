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

// clash is the hash of every key in these tests.
const clash = 7

func clashing(key string) *Item[string, int] {
	return &Item[string, int]{Key: key, Hash: clash, Size: 1, RefreshAt: nanos.Never}
}

func TestKeysWithOneHashAreKeptApart(t *testing.T) {
	for _, resistScans := range []bool{false, true} {
		var s Store[string, int]
		s.Init(10, nanos.Never, resistScans)
		s.Put(clashing("a"), nil)
		s.Put(clashing("b"), nil)
		for _, key := range []string{"a", "b"} {
			assert.Equal(t, key, s.Find(key, clash).Key)
		}
		assert.Nil(t, s.Find("c", clash))

		// Only a new value for the same key takes over an entry's uses.
		evicted := s.Find("a", clash)
		s.Use(evicted)
		s.Detach(evicted)
		s.Put(clashing("c"), evicted)
		assert.Nil(t, s.Find("a", clash))
		assert.Zero(t, s.Find("c", clash).uses())
	}
}

// The keys are slow to compare, so a reader is usually halfway along the chain
// when a rebuild reverses it.
func TestAGlanceAcrossARebuildIsNotSureOfAMiss(t *testing.T) {
	long := strings.Repeat("k", 1<<16)
	var s Store[string, int]
	s.Init(10, nanos.Never, true)
	s.Put(clashing(long+"a"), nil)
	s.Put(clashing(long+"b"), nil)

	var done atomic.Bool
	var writer sync.WaitGroup
	defer writer.Wait()
	defer done.Store(true)
	writer.Go(func() {
		for !done.Load() {
			s.Restart(s.table.Load().head(clash).Load(), 0)
			s.rebuild(2)
		}
	})
	for key, i := long+"b", 0; i < 100_000; i++ {
		e, sure := s.Glance(key, clash)
		require.True(t, e != nil || !sure)
	}
}
