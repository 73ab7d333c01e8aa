package promstats

import (
	"math"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache"
)

type metric struct {
	name  string
	kind  prometheus.ValueType
	value float64
	help  string
}

const counter, gauge = prometheus.CounterValue, prometheus.GaugeValue

// mapMetrics returns the same metrics, in the same order, for every s. So does httpMetrics.
// A name that otelstats has too needs the same help, or a registry cannot serve both.
func mapMetrics(prefix, sizeUnit string, s lrumap.Stats) []metric {
	limit := float64(s.MaxSize)
	if s.MaxSize == lrumap.Unlimited {
		limit = math.Inf(1)
	}
	return []metric{
		{prefix + "hits_total", counter, float64(s.Hits), "Lookups that found a fresh value."},
		{prefix + "misses_total", counter, float64(s.Misses), "Lookups that found no fresh value."},
		{prefix + "coalesced_misses_total", counter, float64(s.Coalesced), "Misses that joined a pending load."},
		{prefix + "cached_errors_total", counter, float64(s.CachedErrors), "Misses that got a cached error."},
		{prefix + "loads_total", counter, float64(s.Loads), "Loader calls that have ended, refreshes included."},
		{prefix + "load_errors_total", counter, float64(s.LoadErrors), "Loader calls that failed, timed out or were closed."},
		{prefix + "refreshes_total", counter, float64(s.Refreshes), "Loader calls that have ended and were refreshes."},
		{prefix + "load_duration_seconds_total", counter, s.LoadTime.Seconds(), "Time spent in loader calls that have ended."},
		{prefix + "evictions_total", counter, float64(s.Evicted), "Entries evicted to make room."},
		{prefix + "expirations_total", counter, float64(s.Stale), "Stale entries reaped."},
		{prefix + "refusals_total", counter, float64(s.Refused), "Values that the map refused, results of loads included."},
		{prefix + "discards_total", counter, float64(s.Discarded), "Loaded values that the map did not store."},
		{prefix + "entries", gauge, float64(s.Len), "Entries held, with stale ones that are not yet reaped."},
		{prefix + "pending_loads", gauge, float64(s.Pending), "Loader calls that are unresolved."},
		{prefix + "abandoned_loads", gauge, float64(s.Abandoned), "Loaders that are still running after their timeout or Close."},
		{prefix + "size" + sizeUnit, gauge, float64(s.Size), "Total size of the entries, in the unit of CalcSize."},
		{prefix + "max_size" + sizeUnit, gauge, limit, "Limit on the total size, or +Inf if there is none."},
	}
}

func httpMetrics(s httpcache.Stats) []metric {
	return append([]metric{
		{"lrumap_http_hits_total", counter, float64(s.Hits), "Requests that were answered from the cache at once."},
		{"lrumap_http_misses_total", counter, float64(s.Misses), "Other requests that were looked up in the cache."},
		{"lrumap_http_coalesced_misses_total", counter, float64(s.Coalesced), "Misses that joined another request."},
		{"lrumap_http_revalidations_total", counter, float64(s.Revalidated), "Stored responses that the origin confirmed."},
		{"lrumap_http_stale_responses_total", counter, float64(s.StaleServed), "Responses that were served stale."},
		{"lrumap_http_disk_hits_total", counter, float64(s.DiskHits), "Responses that were read from disk."},
		{"lrumap_http_disk_errors_total", counter, float64(s.DiskErrors), "Reads and changes of the folder that failed."},
	}, mapMetrics("lrumap_http_store_", "_bytes", s.Store)...)
}
