// Package promstats exports the figures of an [lrumap.LRUMap] or an [httpcache.Transport]
// to Prometheus.
//
// The metrics are named lrumap_*, and docs/metrics.md lists them. The label "cache" tells
// apart the caches that share a registry.
package promstats

import (
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache"
)

var errNotCounting = errors.New("the map was made without lrumap.WithStats")

// New returns a collector of what stats returns, with the label cache=name. Pass a map's
// Stats method. It is called once here, and then once for each scrape, from any goroutine.
// A registry refuses a second collector of the same name.
//
// New fails if name is empty or not UTF-8, if stats is nil, or if the map was made without
// [lrumap.WithStats]. If stats later answers for such a map, the scrape fails rather than
// report zeros, unless the handler's ErrorHandling says otherwise.
func New(name string, stats func() lrumap.Stats) (prometheus.Collector, error) {
	return newCollector(name, stats, func(s lrumap.Stats) ([]metric, error) {
		if !s.Enabled {
			return nil, errNotCounting
		}
		return mapMetrics("lrumap_", "", s), nil
	})
}

// NewHTTP is [New] for an HTTP cache. Pass a transport's Stats method. Its metrics are named
// lrumap_http_*, so it may have the same name as a map.
func NewHTTP(name string, stats func() httpcache.Stats) (prometheus.Collector, error) {
	return newCollector(name, stats, func(s httpcache.Stats) ([]metric, error) { return httpMetrics(s), nil })
}

type collector struct {
	read  func() ([]metric, error)
	descs []*prometheus.Desc // in the order of read
}

func newCollector[S any](name string, stats func() S, metrics func(S) ([]metric, error)) (prometheus.Collector, error) {
	switch {
	case name == "":
		return nil, errors.New("promstats: the cache's name is empty")
	case !utf8.ValidString(name):
		return nil, fmt.Errorf("promstats: cache %q: the name is not UTF-8", name)
	case stats == nil:
		return nil, fmt.Errorf("promstats: cache %q: the stats function is nil", name)
	}
	c := &collector{read: func() ([]metric, error) {
		current, err := metrics(stats())
		if err != nil {
			return nil, fmt.Errorf("promstats: cache %q: %w", name, err)
		}
		return current, nil
	}}
	first, err := c.read()
	if err != nil {
		return nil, err
	}
	for _, m := range first {
		c.descs = append(c.descs, prometheus.NewDesc(m.name, m.help, nil, prometheus.Labels{"cache": name}))
	}
	return c, nil
}

func (c *collector) Describe(ch chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		ch <- desc
	}
}

func (c *collector) Collect(ch chan<- prometheus.Metric) {
	current, err := c.read()
	if err != nil {
		ch <- prometheus.NewInvalidMetric(c.descs[0], err)
	}
	for i, m := range current {
		ch <- prometheus.MustNewConstMetric(c.descs[i], m.kind, m.value) // newCollector checked the label
	}
}
