package otelstats_test

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/metric/noop"
	sdk "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache"
	"github.com/lrumap/lrumap/internal/statstest"
	"github.com/lrumap/lrumap/otelstats"
)

type rig struct {
	*sdk.MeterProvider
	t      *testing.T
	reader *sdk.ManualReader
}

func newRig(t *testing.T) rig {
	reader := sdk.NewManualReader()
	return rig{sdk.NewMeterProvider(sdk.WithReader(reader)), t, reader}
}

func (r rig) register(name string, stats func() lrumap.Stats) metric.Registration {
	registration, err := otelstats.Register(r, name, stats)
	require.NoError(r.t, err)
	return registration
}

// collect returns the values of one cache, by each instrument's name, type and unit.
func (r rig) collect(cache string) map[string]float64 {
	var collected metricdata.ResourceMetrics
	require.NoError(r.t, r.reader.Collect(r.t.Context(), &collected))
	values := map[string]float64{}
	for _, scope := range collected.ScopeMetrics {
		for _, m := range scope.Metrics {
			assert.NotEmpty(r.t, m.Description)
			addPoints[int64](values, m, cache)
			addPoints[float64](values, m, cache)
		}
	}
	return values
}

func addPoints[N int64 | float64](values map[string]float64, m metricdata.Metrics, cache string) {
	sum, _ := m.Data.(metricdata.Sum[N])
	for _, point := range sum.DataPoints {
		if name, _ := point.Attributes.Value("lrumap.cache.name"); name.AsString() == cache && point.Attributes.Len() == 1 {
			kind := map[bool]string{true: "counter", false: "up-down"}[sum.IsMonotonic]
			values[fmt.Sprintf("%s: %T %s of %s", m.Name, point.Value, kind, m.Unit)] = float64(point.Value)
		}
	}
}

func TestEachFigureOfAMapHasItsInstrument(t *testing.T) {
	r := newRig(t)
	stats, field := statstest.Numbered[lrumap.Stats]()
	r.register("c", func() lrumap.Stats { return stats })
	got := r.collect("c")
	assert.Equal(t, map[string]float64{
		"lrumap.hits: int64 counter of {lookup}":             field["Hits"],
		"lrumap.misses: int64 counter of {lookup}":           field["Misses"],
		"lrumap.coalesced_misses: int64 counter of {lookup}": field["Coalesced"],
		"lrumap.cached_errors: int64 counter of {lookup}":    field["CachedErrors"],
		"lrumap.discards: int64 counter of {entry}":          field["Discarded"],
		"lrumap.loads: int64 counter of {load}":              field["Loads"],
		"lrumap.load.errors: int64 counter of {load}":        field["LoadErrors"],
		"lrumap.refreshes: int64 counter of {load}":          field["Refreshes"],
		"lrumap.load.time: float64 counter of s":             field["LoadTime"],
		"lrumap.evictions: int64 counter of {entry}":         field["Evicted"],
		"lrumap.expirations: int64 counter of {entry}":       field["Stale"],
		"lrumap.refusals: int64 counter of {entry}":          field["Refused"],
		"lrumap.entry.count: int64 up-down of {entry}":       field["Len"],
		"lrumap.load.pending: int64 up-down of {load}":       field["Pending"],
		"lrumap.load.abandoned: int64 up-down of {load}":     field["Abandoned"],
		"lrumap.size.usage: int64 up-down of {unit}":         field["Size"],
		"lrumap.size.limit: int64 up-down of {unit}":         field["MaxSize"],
	}, got)
	assert.ElementsMatch(t, slices.Collect(maps.Values(field)), slices.Collect(maps.Values(got)), "of %v", field)
}

func TestEachFigureOfAnHTTPCacheHasItsInstrument(t *testing.T) {
	r := newRig(t)
	stats, field := statstest.Numbered[httpcache.Stats]()
	_, err := otelstats.RegisterHTTP(r, "c", func() httpcache.Stats { return stats })
	require.NoError(t, err)
	got := r.collect("c")
	assert.Subset(t, got, map[string]float64{
		"lrumap.http.hits: int64 counter of {request}":             field["Hits"],
		"lrumap.http.misses: int64 counter of {request}":           field["Misses"],
		"lrumap.http.coalesced_misses: int64 counter of {request}": field["Coalesced"],
		"lrumap.http.revalidations: int64 counter of {response}":   field["Revalidated"],
		"lrumap.http.stale_responses: int64 counter of {response}": field["StaleServed"],
		"lrumap.http.disk.hits: int64 counter of {response}":       field["DiskHits"],
		"lrumap.http.disk.errors: int64 counter of {error}":        field["DiskErrors"],
		"lrumap.http.store.size.usage: int64 up-down of By":        field["Store.Size"],
	})
	assert.ElementsMatch(t, slices.Collect(maps.Values(field)), slices.Collect(maps.Values(got)), "of %v", field)
}

func TestCachesShareAProvider(t *testing.T) {
	const hits, limit = "lrumap.hits: int64 counter of {lookup}", "lrumap.size.limit: int64 up-down of {unit}"
	r := newRig(t)
	users := lrumap.Must(lrumap.New[int, int](lrumap.WithStats(), lrumap.WithMaxSize(5)))
	pages := lrumap.Must(lrumap.New[string, string](lrumap.WithStats()))
	api, err := httpcache.New()
	require.NoError(t, err)
	registration := r.register("users", users.Stats)
	r.register("pages", pages.Stats)
	_, err = otelstats.RegisterHTTP(r, "pages", api.Stats)
	require.NoError(t, err)

	require.NoError(t, users.Set(1, 1))
	for n := range 3 {
		assert.Subset(t, r.collect("users"), map[string]float64{hits: float64(n), limit: 5})
		users.Get(1)
	}
	assert.Subset(t, r.collect("pages"), map[string]float64{hits: 0, "lrumap.http.store.size.limit: int64 up-down of By": 64 << 20})
	assert.NotContains(t, r.collect("pages"), limit, "it has none")

	require.NoError(t, registration.Unregister())
	assert.Empty(t, r.collect("users"))
	assert.NotEmpty(t, r.collect("pages"))
}

func TestStatsIsCalledOnceForEachCollection(t *testing.T) {
	r, calls := newRig(t), 0
	r.register("c", func() lrumap.Stats {
		calls++
		return lrumap.Stats{Enabled: true, Hits: math.MaxUint64}
	})
	assert.Positive(t, r.collect("c")["lrumap.hits: int64 counter of {lookup}"])
	assert.Equal(t, 2, calls)
}

func TestAMapWithoutStatsCostsNoOtherMetrics(t *testing.T) {
	var handled []error
	defer otel.SetErrorHandler(otel.GetErrorHandler())
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { handled = append(handled, err) }))
	r, enabled := newRig(t), true
	r.register("swapped", func() lrumap.Stats { return lrumap.Stats{Enabled: enabled} })
	r.register("other", func() lrumap.Stats { return lrumap.Stats{Enabled: true} })

	enabled = false
	assert.NotEmpty(t, r.collect("other"))
	require.Len(t, handled, 1)
	require.ErrorContains(t, handled[0], `"swapped": the map was made without lrumap.WithStats`)
	assert.Empty(t, r.collect("swapped"), "it must not report zeros")
}

func TestBadInputIsNamed(t *testing.T) {
	counting, provider := func() lrumap.Stats { return lrumap.Stats{Enabled: true} }, noop.NewMeterProvider()
	for _, tt := range []struct {
		provider metric.MeterProvider
		name     string
		stats    func() lrumap.Stats
		want     string
	}{
		{provider, "", counting, "name is empty"},
		{provider, "caf\xe9", counting, `"caf\xe9": the name is not UTF-8`},
		{nil, "c", counting, `"c": the provider is nil`},
		{(*sdk.MeterProvider)(nil), "c", counting, `"c": the provider is nil`},
		{provider, "c", nil, `"c": the stats function is nil`},
		{provider, "c", new(lrumap.LRUMap[int, int]).Stats, `"c": the map was made without lrumap.WithStats`},
	} {
		registration, err := otelstats.Register(tt.provider, tt.name, tt.stats)
		require.ErrorContains(t, err, tt.want)
		assert.Nil(t, registration)
	}
	_, err := otelstats.RegisterHTTP(provider, "c", nil)
	require.ErrorContains(t, err, `"c": the stats function is nil`)
	_, err = otelstats.Register(provider, "c", counting)
	require.NoError(t, err)
}
