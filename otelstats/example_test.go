package otelstats_test

import (
	"context"
	"fmt"
	"log"

	sdk "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/otelstats"
)

func ExampleRegister() {
	reader := sdk.NewManualReader() // a program would use a periodic reader and an exporter
	provider := sdk.NewMeterProvider(sdk.WithReader(reader))

	users := lrumap.Must(lrumap.New[int, string](lrumap.WithMaxSize(1000), lrumap.WithStats()))
	registration, err := otelstats.Register(provider, "users", users.Stats)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = registration.Unregister() }()

	_ = users.Set(1, "Ada")
	users.Get(1)
	var collected metricdata.ResourceMetrics
	if err := reader.Collect(context.Background(), &collected); err != nil {
		panic(err)
	}
	for _, m := range collected.ScopeMetrics[0].Metrics {
		if m.Name == "lrumap.hits" {
			fmt.Println(m.Name, m.Data.(metricdata.Sum[int64]).DataPoints[0].Value)
		}
	}
	// Output: lrumap.hits 1
}
