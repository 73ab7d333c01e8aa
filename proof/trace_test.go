package proof

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

type access struct {
	key  string
	size int
}

// readTrace reads lines of "key" or "key size" from the folder in LRUMAP_TRACES.
func readTrace(t *testing.T, name string) (trace []access) {
	t.Helper()
	dir := os.Getenv("LRUMAP_TRACES")
	switch {
	case dir == "":
		t.Skip("LRUMAP_TRACES is not set")
	case testing.Short():
		t.Skip("a trace is too long for -short")
	}
	file, err := os.Open(filepath.Join(dir, name+".txt.gz"))
	require.NoError(t, err)
	defer func() { assert.NoError(t, file.Close()) }()
	unzipped, err := gzip.NewReader(file)
	require.NoError(t, err)
	lines := bufio.NewScanner(unzipped)
	for lines.Scan() {
		key, size, sized := strings.Cut(lines.Text(), " ")
		a := access{key, 1}
		if sized {
			a.size, err = strconv.Atoi(size)
			require.NoError(t, err)
		}
		trace = append(trace, a)
	}
	require.NoError(t, lines.Err())
	return trace
}

func misses(t *testing.T, trace []access, limit int64) (n int) {
	t.Helper()
	m := lrumap.Must(lrumap.New(lrumap.WithMaxSize(limit), lrumap.WithCalcSize(func(_ string, size int) int64 { return int64(size) })))
	for _, a := range trace {
		if _, ok := m.Get(a.key); !ok {
			n++
			if err := m.Set(a.key, a.size); err != nil {
				t.Fatal(err)
			}
		}
	}
	require.LessOrEqual(t, m.CurrentSize(), limit)
	return n
}

// The trace is Megiddo and Modha's, and the figures are from pull request 132
// of bitfaster/BitFaster.Caching.
func TestPublishedHitRatiosOnOLTP(t *testing.T) {
	trace := readTrace(t, "oltp")
	for i, want := range []string{"16.47", "23.45", "28.28", "32.83", "36.21", "38.70", "40.79", "42.47"} {
		limit := int64(250 * (i + 1))
		hits := len(trace) - misses(t, trace, limit)
		assert.Equal(t, want, fmt.Sprintf("%.2f", 100*float64(hits)/float64(len(trace))), "%d entries", limit)
	}
}

// The trace is CloudPhysics's, and the figures are from libCacheSim's LRU test.
func TestPublishedMissesOnCloudPhysics(t *testing.T) {
	trace := readTrace(t, "cloudphysics")
	for i, want := range []int{93374, 89783, 83572, 81722, 72494, 72104, 71972, 71704} {
		mebibytes := int64(128 * (i + 1))
		assert.Equal(t, want, misses(t, trace, mebibytes<<20), "%d MiB", mebibytes)
	}
}
