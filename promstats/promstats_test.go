package promstats_test

import (
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache"
	"github.com/lrumap/lrumap/internal/statstest"
	"github.com/lrumap/lrumap/promstats"
)

func counting() lrumap.Stats { return lrumap.Stats{Enabled: true} }

func collector(t *testing.T, name string, stats func() lrumap.Stats) prometheus.Collector {
	t.Helper()
	c, err := promstats.New(name, stats)
	require.NoError(t, err)
	return c
}

// serve starts a metrics handler on loopback, and returns a function that scrapes it.
func serve(t *testing.T, collectors ...prometheus.Collector) func(wantStatus int) string {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(collectors...)
	server := httptest.NewServer(promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	t.Cleanup(server.Close)
	return func(wantStatus int) string {
		resp, err := server.Client().Get(server.URL)
		require.NoError(t, err)
		defer func() { _ = resp.Body.Close() }()
		body, err := io.ReadAll(resp.Body)
		require.NoError(t, err)
		require.Equal(t, wantStatus, resp.StatusCode, "%s", body)
		return string(body)
	}
}

func TestEachFigureHasItsMetric(t *testing.T) {
	body := serve(t, collector(t, "c", func() lrumap.Stats {
		return lrumap.Stats{Enabled: true, Hits: 1, Misses: 2, Coalesced: 3, Loads: 4, LoadErrors: 5,
			LoadTime: 6500 * time.Millisecond, Evicted: 7, Stale: 8, Refused: 9, Len: 10, Pending: 11, Size: 12, MaxSize: 13,
			Refreshes: 14, Abandoned: 15, CachedErrors: 16, Discarded: 17}
	}))(http.StatusOK)

	want := []struct{ name, kind, value string }{
		{"lrumap_hits_total", "counter", "1"},
		{"lrumap_misses_total", "counter", "2"},
		{"lrumap_coalesced_misses_total", "counter", "3"},
		{"lrumap_loads_total", "counter", "4"},
		{"lrumap_load_errors_total", "counter", "5"},
		{"lrumap_load_duration_seconds_total", "counter", "6.5"},
		{"lrumap_evictions_total", "counter", "7"},
		{"lrumap_expirations_total", "counter", "8"},
		{"lrumap_refusals_total", "counter", "9"},
		{"lrumap_entries", "gauge", "10"},
		{"lrumap_pending_loads", "gauge", "11"},
		{"lrumap_refreshes_total", "counter", "14"},
		{"lrumap_abandoned_loads", "gauge", "15"},
		{"lrumap_cached_errors_total", "counter", "16"},
		{"lrumap_discards_total", "counter", "17"},
		{"lrumap_size", "gauge", "12"},
		{"lrumap_max_size", "gauge", "13"},
	}
	for _, m := range want {
		assert.Contains(t, body, "# TYPE "+m.name+" "+m.kind+"\n"+m.name+`{cache="c"} `+m.value+"\n")
	}
	assert.Equal(t, len(want), strings.Count(body, "# TYPE "))
}

// exported returns the values that c exports, by their names.
func exported(t *testing.T, c prometheus.Collector) map[string]float64 {
	values := map[string]float64{}
	for line := range strings.Lines(serve(t, c)(http.StatusOK)) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), `{cache="c"} `); ok {
			var err error
			values[name], err = strconv.ParseFloat(value, 64)
			require.NoError(t, err)
		}
	}
	return values
}

func TestNoFieldOfStatsIsLeftOut(t *testing.T) {
	stats, field := statstest.Numbered[lrumap.Stats]()
	got := exported(t, collector(t, "c", func() lrumap.Stats { return stats }))
	assert.ElementsMatch(t, slices.Collect(maps.Values(field)), slices.Collect(maps.Values(got)), "of %v", field)
}

func TestEachFigureOfAnHTTPCacheHasItsMetric(t *testing.T) {
	stats, field := statstest.Numbered[httpcache.Stats]()
	c, err := promstats.NewHTTP("c", func() httpcache.Stats { return stats })
	require.NoError(t, err)
	got := exported(t, c)
	assert.Subset(t, got, map[string]float64{
		"lrumap_http_hits_total":             field["Hits"],
		"lrumap_http_misses_total":           field["Misses"],
		"lrumap_http_coalesced_misses_total": field["Coalesced"],
		"lrumap_http_revalidations_total":    field["Revalidated"],
		"lrumap_http_stale_responses_total":  field["StaleServed"],
		"lrumap_http_disk_hits_total":        field["DiskHits"],
		"lrumap_http_disk_errors_total":      field["DiskErrors"],
		"lrumap_http_store_size_bytes":       field["Store.Size"],
	})
	assert.ElementsMatch(t, slices.Collect(maps.Values(field)), slices.Collect(maps.Values(got)), "of %v", field)

	problems, err := testutil.CollectAndLint(c)
	require.NoError(t, err)
	assert.Empty(t, problems)
	assert.Contains(t, serve(t, c, collector(t, "c", counting))(http.StatusOK), "lrumap_hits_total", "a map may have the same name")
	_, err = promstats.NewHTTP("c", nil)
	require.ErrorContains(t, err, `"c": the stats function is nil`)
}

func TestConventions(t *testing.T) {
	problems, err := testutil.CollectAndLint(collector(t, "c", counting))
	require.NoError(t, err)
	assert.Empty(t, problems)
}

func TestCachesShareARegistry(t *testing.T) {
	users := lrumap.Must(lrumap.New[int, int](lrumap.WithStats(), lrumap.WithMaxSize(1)))
	pages := lrumap.Must(lrumap.New[string, string](lrumap.WithStats()))
	scrape := serve(t, collector(t, "users", users.Stats), collector(t, `pagés "2"`, pages.Stats))
	assert.Contains(t, scrape(http.StatusOK), `lrumap_hits_total{cache="users"} 0`)

	require.NoError(t, users.Set(1, 1))
	require.NoError(t, users.Set(2, 2))
	users.Get(2)
	pages.Get("absent")
	assert.Subset(t, strings.Split(scrape(http.StatusOK), "\n"), []string{
		`lrumap_hits_total{cache="users"} 1`,
		`lrumap_misses_total{cache="users"} 0`,
		`lrumap_evictions_total{cache="users"} 1`,
		`lrumap_max_size{cache="users"} 1`,
		`lrumap_hits_total{cache="pagés \"2\""} 0`,
		`lrumap_misses_total{cache="pagés \"2\""} 1`,
		`lrumap_max_size{cache="pagés \"2\""} +Inf`,
	})
}

func TestANameIsRegisteredOnce(t *testing.T) {
	registry := prometheus.NewRegistry()
	require.NoError(t, registry.Register(collector(t, "c", counting)))
	assert.ErrorAs(t, registry.Register(collector(t, "c", counting)), new(prometheus.AlreadyRegisteredError))
}

func TestStatsIsCalledOncePerScrape(t *testing.T) {
	var calls atomic.Int64
	scrape := serve(t, collector(t, "c", func() lrumap.Stats {
		calls.Add(1)
		return counting()
	}))
	assert.EqualValues(t, 1, calls.Load())
	scrape(http.StatusOK)
	scrape(http.StatusOK)
	assert.EqualValues(t, 3, calls.Load())
}

func TestBadInputIsNamed(t *testing.T) {
	for _, tc := range []struct {
		name  string
		stats func() lrumap.Stats
		want  string
	}{
		{"", counting, "name is empty"},
		{"caf\xe9", counting, `"caf\xe9": the name is not UTF-8`},
		{"c", nil, `"c": the stats function is nil`},
		{"c", new(lrumap.LRUMap[int, int]).Stats, `"c": the map was made without lrumap.WithStats`},
	} {
		c, err := promstats.New(tc.name, tc.stats)
		require.ErrorContains(t, err, tc.want)
		assert.Nil(t, c)
	}
}

func TestSwappingInAMapWithoutStatsFailsTheScrape(t *testing.T) {
	var current atomic.Pointer[lrumap.LRUMap[int, int]]
	current.Store(lrumap.Must(lrumap.New[int, int](lrumap.WithStats())))
	scrape := serve(t, collector(t, "c", func() lrumap.Stats { return current.Load().Stats() }))
	current.Store(new(lrumap.LRUMap[int, int]))
	assert.Contains(t, scrape(http.StatusInternalServerError), "without lrumap.WithStats")
}
