package promstats

import (
	"math"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/lrumap/lrumap"
)

type metric struct {
	name  string
	kind  prometheus.ValueType
	value float64
	help  string
}

// metrics returns the same metrics, in the same order, for every s.
func metrics(s lrumap.Stats) []metric {
	const counter, gauge = prometheus.CounterValue, prometheus.GaugeValue
	limit := float64(s.MaxSize)
	if s.MaxSize == lrumap.Unlimited {
		limit = math.Inf(1)
	}
	return []metric{
		{"lrumap_hits_total", counter, float64(s.Hits), "Lookups that found a fresh value."},
		{"lrumap_misses_total", counter, float64(s.Misses), "Lookups that found no fresh value."},
		{"lrumap_coalesced_misses_total", counter, float64(s.Coalesced), "Misses that joined a pending load."},
		{"lrumap_loads_total", counter, float64(s.Loads), "Loader calls that have ended, refreshes included."},
		{"lrumap_load_errors_total", counter, float64(s.LoadErrors), "Loader calls that failed, timed out or were closed."},
		{"lrumap_refreshes_total", counter, float64(s.Refreshes), "Loader calls that have ended and were refreshes."},
		{"lrumap_load_duration_seconds_total", counter, s.LoadTime.Seconds(), "Time spent in loader calls that have ended."},
		{"lrumap_evictions_total", counter, float64(s.Evicted), "Entries evicted to make room."},
		{"lrumap_expirations_total", counter, float64(s.Stale), "Stale entries reaped."},
		{"lrumap_refusals_total", counter, float64(s.Refused), "Stores turned down, results of loads included."},
		{"lrumap_entries", gauge, float64(s.Len), "Entries held, with stale ones that are not yet reaped."},
		{"lrumap_pending_loads", gauge, float64(s.Pending), "Loader calls that are unresolved."},
		{"lrumap_abandoned_loads", gauge, float64(s.Abandoned), "Loaders that are still running after their timeout or Close."},
		{"lrumap_size", gauge, float64(s.Size), "Total size of the entries, in the unit of CalcSize."},
		{"lrumap_max_size", gauge, limit, "Limit on the total size, or +Inf if there is none."},
	}
}
