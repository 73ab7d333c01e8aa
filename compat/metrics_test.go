package compat_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	sdk "go.opentelemetry.io/otel/sdk/metric"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache"
	"github.com/lrumap/lrumap/otelstats"
	"github.com/lrumap/lrumap/promstats"
)

func TestBothExportersShareARegistry(t *testing.T) {
	store := func() lrumap.Stats { return lrumap.Stats{Enabled: true} }
	api := func() httpcache.Stats { return httpcache.Stats{Store: store()} }

	registry := prometheus.NewRegistry()
	ofMap, err := promstats.New("c", store)
	require.NoError(t, err)
	ofHTTP, err := promstats.NewHTTP("c", api)
	require.NoError(t, err)
	registry.MustRegister(ofMap, ofHTTP)

	exporter, err := otelprometheus.New(otelprometheus.WithRegisterer(registry))
	require.NoError(t, err)
	provider := sdk.NewMeterProvider(sdk.WithReader(exporter))
	_, err = otelstats.Register(provider, "c", store)
	require.NoError(t, err)
	_, err = otelstats.RegisterHTTP(provider, "c", api)
	require.NoError(t, err)

	reply := httptest.NewRecorder()
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	require.Equal(t, http.StatusOK, reply.Code, reply.Body.String())
	for _, name := range []string{"lrumap_refusals_total", "lrumap_http_store_refusals_total", "lrumap_cached_errors_total", "lrumap_discards_total"} {
		assert.Contains(t, reply.Body.String(), name+`{cache="c"} 0`)
		assert.Contains(t, reply.Body.String(), name+`{lrumap_cache_name="c",`)
	}
}
