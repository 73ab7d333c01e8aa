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

// replay gets each key, and sets it on a miss. It returns the misses, and the percentage of
// bytes that hit.
func replay(t *testing.T, trace []access, policy lrumap.Policy, limit int64) (misses int, byteHits float64) {
	t.Helper()
	m := lrumap.Must(lrumap.New(lrumap.WithPolicy(policy), lrumap.WithMaxSize(limit),
		lrumap.WithCalcSize(func(_ string, size int) int64 { return int64(size) })))
	var hit, all int64
	for _, a := range trace {
		all += int64(a.size)
		if _, ok := m.Get(a.key); ok {
			hit += int64(a.size)
			continue
		}
		misses++
		if err := m.Set(a.key, a.size); err != nil {
			t.Fatal(err)
		}
	}
	require.LessOrEqual(t, m.CurrentSize(), limit)
	return misses, 100 * float64(hit) / float64(all)
}

func percentHits(trace []access, misses int) float64 {
	return 100 * float64(len(trace)-misses) / float64(len(trace))
}

// The trace is Megiddo and Modha's, and the figures are from pull request 132
// of bitfaster/BitFaster.Caching.
func TestPublishedHitRatiosOnOLTP(t *testing.T) {
	trace := readTrace(t, "oltp")
	for i, want := range []string{"16.47", "23.45", "28.28", "32.83", "36.21", "38.70", "40.79", "42.47"} {
		limit := int64(250 * (i + 1))
		misses, _ := replay(t, trace, lrumap.LRU, limit)
		assert.Equal(t, want, fmt.Sprintf("%.2f", percentHits(trace, misses)), "%d entries", limit)
	}
}

// The trace is CloudPhysics's, and the figures are from libCacheSim's LRU test.
func TestPublishedMissesOnCloudPhysics(t *testing.T) {
	trace := readTrace(t, "cloudphysics")
	for i, want := range []int{93374, 89783, 83572, 81722, 72494, 72104, 71972, 71704} {
		mebibytes := int64(128 * (i + 1))
		misses, _ := replay(t, trace, lrumap.LRU, mebibytes<<20)
		assert.Equal(t, want, misses, "%d MiB", mebibytes)
	}
}

// The traces p3 and p6 are Megiddo and Modha's.
func TestScanResistantGainsFromKnowingSizes(t *testing.T) {
	var requests, bytes, rows float64
	// By the limit in MiB, the percentage of hits if every entry has a worth of 1.
	for name, unweighted := range map[string]map[int64]float64{
		"cloudphysics": {128: 23.39, 512: 36.86, 1024: 47.85},
		"p3":           {16: 11.0, 128: 58.7},
		"p6":           {16: 14.0, 64: 66.5},
	} {
		trace := readTrace(t, name)
		for mebibytes, base := range unweighted {
			misses, byteHits := replay(t, trace, lrumap.ScanResistant, mebibytes<<20)
			hits := percentHits(trace, misses)
			t.Logf("%s, %d MiB: %.2f%% of requests, %.2f%% of bytes", name, mebibytes, hits, byteHits)
			assert.GreaterOrEqual(t, hits, base-1, "%s, %d MiB", name, mebibytes)
			requests, bytes, rows = requests+hits, bytes+byteHits, rows+1
		}
	}
	assert.GreaterOrEqual(t, requests/rows, 41.5, "the mean percentage of requests")
	assert.GreaterOrEqual(t, bytes/rows, 32.5, "the mean percentage of bytes")
}
