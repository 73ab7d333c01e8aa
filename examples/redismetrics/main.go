// Redismetrics exports the figures of a redistier cache to Prometheus, and prints one
// scrape. It runs on miniredis, and is a module of its own so that neither promstats nor
// redistier depends on the other.
//
// Usage:
//
//	go -C examples/redismetrics run .
package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/alicebob/miniredis/v2"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/redis/go-redis/v9"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/promstats"
	"github.com/lrumap/lrumap/redistier"
)

func main() {
	if err := run(os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "redismetrics:", err)
		os.Exit(1)
	}
}

func run(out io.Writer) error {
	server, err := miniredis.Run()
	if err != nil {
		return err
	}
	defer server.Close()
	rdb := redis.NewClient(&redis.Options{Addr: server.Addr()})
	defer func() { _ = rdb.Close() }()
	users, err := redistier.New[string](rdb, "users")
	if err != nil {
		return err
	}
	defer func() { _ = users.Close() }()

	registry := prometheus.NewRegistry()
	if err := export(registry, users); err != nil {
		return err
	}
	if _, err := users.GetOrLoad(context.Background(), "7", func(context.Context, string) (string, error) { return "Ada", nil }); err != nil {
		return err
	}
	scrape := httptest.NewRecorder()
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(scrape, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	_, err = scrape.Body.WriteTo(out)
	return err
}

func export(registry *prometheus.Registry, users *redistier.Cache[string]) error {
	local, err := promstats.New("users", func() lrumap.Stats { return users.Stats().Local })
	if err != nil {
		return err
	}
	registry.MustRegister(local, prometheus.NewCounterFunc(
		prometheus.CounterOpts{Name: "users_redis_errors_total", Help: "Calls of Redis that failed."},
		func() float64 { return float64(users.Stats().RedisErrors) },
	))
	registry.MustRegister(prometheus.NewCounterFunc(
		prometheus.CounterOpts{Name: "users_redis_hits_total", Help: "Local misses that Redis had a value for."},
		func() float64 { return float64(users.Stats().RedisHits) },
	), prometheus.NewCounterFunc(
		prometheus.CounterOpts{Name: "users_source_loads_total", Help: "Calls of the loader."},
		func() float64 { return float64(users.Stats().Loads) },
	), prometheus.NewGaugeFunc(
		prometheus.GaugeOpts{Name: "users_redis_connected", Help: "1 while Redis answers and its messages are heard."},
		func() float64 {
			if users.Stats().Connected {
				return 1
			}
			return 0
		},
	))
	return nil
}
