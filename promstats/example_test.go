package promstats_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/promstats"
)

func ExampleNew() {
	users := lrumap.Must(lrumap.New[int, string](lrumap.WithMaxSize(1000), lrumap.WithStats()))
	collector, err := promstats.New("users", users.Stats)
	if err != nil {
		log.Fatal(err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector)
	handler := promhttp.HandlerFor(registry, promhttp.HandlerOpts{}) // serve this at /metrics

	_ = users.Set(1, "Ada")
	users.Get(1)
	reply := httptest.NewRecorder()
	handler.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for line := range strings.Lines(reply.Body.String()) {
		if strings.HasPrefix(line, "lrumap_hits_total") {
			fmt.Print(line)
		}
	}
	// Output: lrumap_hits_total{cache="users"} 1
}
