package otelstats

import (
	"math"
	"time"

	"go.opentelemetry.io/otel/metric"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache"
)

// A figure is one instrument, with its value at some moment.
type figure struct {
	name        string
	kind        kind
	unit        string
	value       int64
	description string
}

type kind int

const (
	counter  kind = iota // it only grows
	duration             // a counter of nanoseconds, exported as seconds
	level                // it goes up and down
	limit                // a level that is left out while it is lrumap.Unlimited
)

func count(n uint64) int64 { return int64(min(n, math.MaxInt64)) }

// mapFigures returns the same instruments, in the same order, for every s. So does httpFigures.
// A name that promstats has too needs the same description, or a registry cannot serve both.
func mapFigures(prefix, sizeUnit string, s lrumap.Stats) []figure {
	return []figure{
		{prefix + "hits", counter, "{lookup}", count(s.Hits), "Lookups that found a fresh value."},
		{prefix + "misses", counter, "{lookup}", count(s.Misses), "Lookups that found no fresh value."},
		{prefix + "coalesced_misses", counter, "{lookup}", count(s.Coalesced), "Misses that joined a pending load."},
		{prefix + "cached_errors", counter, "{lookup}", count(s.CachedErrors), "Misses that got a cached error."},
		{prefix + "loads", counter, "{load}", count(s.Loads), "Loader calls that have ended, refreshes included."},
		{prefix + "load.errors", counter, "{load}", count(s.LoadErrors), "Loader calls that failed, timed out or were closed."},
		{prefix + "refreshes", counter, "{load}", count(s.Refreshes), "Loader calls that have ended and were refreshes."},
		{prefix + "load.time", duration, "s", int64(s.LoadTime), "Time spent in loader calls that have ended."},
		{prefix + "evictions", counter, "{entry}", count(s.Evicted), "Entries evicted to make room."},
		{prefix + "expirations", counter, "{entry}", count(s.Stale), "Stale entries reaped."},
		{prefix + "refusals", counter, "{entry}", count(s.Refused), "Values that the map refused, results of loads included."},
		{prefix + "discards", counter, "{entry}", count(s.Discarded), "Loaded values that the map did not store."},
		{prefix + "entry.count", level, "{entry}", int64(s.Len), "Entries held, with stale ones that are not yet reaped."},
		{prefix + "load.pending", level, "{load}", int64(s.Pending), "Loader calls that are unresolved."},
		{prefix + "load.abandoned", level, "{load}", int64(s.Abandoned), "Loaders that are still running after their timeout or Close."},
		{prefix + "size.usage", level, sizeUnit, s.Size, "Total size of the entries."},
		{prefix + "size.limit", limit, sizeUnit, s.MaxSize, "Limit on the total size, if there is one."},
	}
}

func httpFigures(s httpcache.Stats) []figure {
	return append([]figure{
		{"lrumap.http.hits", counter, "{request}", count(s.Hits), "Requests that were answered from the cache at once."},
		{"lrumap.http.misses", counter, "{request}", count(s.Misses), "Other requests that were looked up in the cache."},
		{"lrumap.http.coalesced_misses", counter, "{request}", count(s.Coalesced), "Misses that joined another request."},
		{"lrumap.http.revalidations", counter, "{response}", count(s.Revalidated), "Stored responses that the origin confirmed."},
		{"lrumap.http.stale_responses", counter, "{response}", count(s.StaleServed), "Responses that were served stale."},
		{"lrumap.http.disk.hits", counter, "{response}", count(s.DiskHits), "Responses that were read from disk."},
		{"lrumap.http.disk.errors", counter, "{error}", count(s.DiskErrors), "Reads and changes of the folder that failed."},
	}, mapFigures("lrumap.http.store.", "By", s.Store)...)
}

func (f figure) instrument(meter metric.Meter) (metric.Observable, error) {
	unit, description := metric.WithUnit(f.unit), metric.WithDescription(f.description)
	switch f.kind {
	case counter:
		return meter.Int64ObservableCounter(f.name, unit, description)
	case duration:
		return meter.Float64ObservableCounter(f.name, unit, description)
	}
	return meter.Int64ObservableUpDownCounter(f.name, unit, description)
}

func (f figure) observe(o metric.Observer, instrument metric.Observable, attributes metric.ObserveOption) {
	switch {
	case f.kind == duration:
		o.ObserveFloat64(instrument.(metric.Float64Observable), time.Duration(f.value).Seconds(), attributes)
	case f.kind != limit || f.value != lrumap.Unlimited:
		o.ObserveInt64(instrument.(metric.Int64Observable), f.value, attributes)
	}
}
