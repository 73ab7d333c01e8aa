// Package promstats exports the figures of an [lrumap.LRUMap] to Prometheus.
//
// The metrics are named lrumap_*, and their label "cache" tells apart the maps
// that share a registry. docs/metrics.md lists them.
package promstats

import (
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/lrumap/lrumap"
)

// New returns a collector of what stats returns, with the label cache=name.
// Pass a map's Stats method. It is called once here, and then once per scrape,
// from any goroutine. A registry refuses a second collector of the same name.
//
// New fails if name is empty or not UTF-8, if stats is nil, or if the map was
// made without [lrumap.WithStats]. Should stats later answer for such a map, the
// scrape fails rather than report zeros.
func New(name string, stats func() lrumap.Stats) (prometheus.Collector, error) {
	switch {
	case name == "":
		return nil, errors.New("promstats: the cache's name is empty")
	case !utf8.ValidString(name):
		return nil, fmt.Errorf("promstats: cache %q: the name is not UTF-8", name)
	case stats == nil:
		return nil, fmt.Errorf("promstats: cache %q: the stats function is nil", name)
	case !stats().Enabled:
		return nil, errNotCounting(name)
	}
	c := &collector{name: name, stats: stats}
	for _, m := range metrics(lrumap.Stats{}) {
		c.descs = append(c.descs, prometheus.NewDesc(m.name, m.help, nil, prometheus.Labels{"cache": name}))
	}
	return c, nil
}

func errNotCounting(name string) error {
	return fmt.Errorf("promstats: cache %q: the map was made without lrumap.WithStats", name)
}

type collector struct {
	name  string
	stats func() lrumap.Stats
	descs []*prometheus.Desc // in the order of metrics
}

func (c *collector) Describe(ch chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		ch <- desc
	}
}

func (c *collector) Collect(ch chan<- prometheus.Metric) {
	s := c.stats()
	if !s.Enabled {
		ch <- prometheus.NewInvalidMetric(c.descs[0], errNotCounting(c.name))
		return
	}
	for i, m := range metrics(s) {
		ch <- prometheus.MustNewConstMetric(c.descs[i], m.kind, m.value) // New checked the label
	}
}
