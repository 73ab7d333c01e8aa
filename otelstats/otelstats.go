// Package otelstats exports the figures of an [lrumap.LRUMap] or an [httpcache.Transport]
// through OpenTelemetry's metric API.
//
// The instruments are named lrumap.*, and docs/metrics.md lists them. They are observable,
// so a call of the cache pays nothing for them. The attribute lrumap.cache.name tells apart
// the caches that share a provider.
package otelstats

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"unicode/utf8"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache"
)

const (
	scope         = "github.com/lrumap/lrumap/otelstats"
	nameAttribute = "lrumap.cache.name"
)

var errNotCounting = errors.New("the map was made without lrumap.WithStats")

// Register exports what stats returns, under a name that no other map of the provider has.
// Pass a map's Stats method. It is called once here, and then once for each collection,
// from any goroutine, until the registration is ended with Unregister.
//
// The figures of two maps with one name are added up. A new map needs a new name, even after
// Unregister. Its counters start again at 0, so under the old name a reader with delta
// temporality would export a negative delta.
//
// Register fails if name is empty or not UTF-8, if provider or stats is nil, or if the map
// was made without [lrumap.WithStats]. If stats later answers for such a map, the error
// goes to [otel.Handle], and the collection leaves out only this map.
func Register(provider metric.MeterProvider, name string, stats func() lrumap.Stats) (metric.Registration, error) {
	return register(provider, name, stats, func(s lrumap.Stats) ([]figure, error) {
		if !s.Enabled {
			return nil, errNotCounting
		}
		return mapFigures("lrumap.", "{unit}", s), nil
	})
}

// RegisterHTTP is [Register] for an HTTP cache. Pass a transport's Stats method. Its
// instruments are named lrumap.http.*, so it may have the same name as a map.
func RegisterHTTP(provider metric.MeterProvider, name string, stats func() httpcache.Stats) (metric.Registration, error) {
	return register(provider, name, stats, func(s httpcache.Stats) ([]figure, error) { return httpFigures(s), nil })
}

func register[S any](provider metric.MeterProvider, name string, stats func() S, figures func(S) ([]figure, error)) (metric.Registration, error) {
	named := func(err error) error { return fmt.Errorf("otelstats: cache %q: %w", name, err) }
	switch v := reflect.ValueOf(provider); {
	case name == "":
		return nil, errors.New("otelstats: the cache's name is empty")
	case !utf8.ValidString(name):
		return nil, named(errors.New("the name is not UTF-8"))
	case provider == nil || v.Kind() == reflect.Pointer && v.IsNil():
		return nil, named(errors.New("the provider is nil"))
	case stats == nil:
		return nil, named(errors.New("the stats function is nil"))
	}
	first, err := figures(stats())
	if err != nil {
		return nil, named(err)
	}
	meter, instruments := provider.Meter(scope), make([]metric.Observable, len(first))
	for i, f := range first {
		if instruments[i], err = f.instrument(meter); err != nil {
			return nil, named(err)
		}
	}

	attributes := metric.WithAttributeSet(attribute.NewSet(attribute.String(nameAttribute, name)))
	registration, err := meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		current, err := figures(stats())
		if err != nil {
			otel.Handle(named(err)) // if the callback failed, the SDK would export no metrics at all
		}
		for i, f := range current {
			f.observe(o, instruments[i], attributes)
		}
		return nil
	}, instruments...)
	if err != nil {
		return nil, named(err)
	}
	return registration, nil
}
