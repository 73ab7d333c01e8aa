package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
)

// tracePaths returns the files that the user named, or else those in the folder
// LRUMAP_TRACES.
func tracePaths(named []string, log io.Writer) ([]string, error) {
	if len(named) > 0 {
		return named, nil
	}
	dir := os.Getenv("LRUMAP_TRACES")
	if dir == "" {
		say(log, "skipping hit ratios: LRUMAP_TRACES is not set, and no trace file was named")
		return nil, nil
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, fmt.Errorf("LRUMAP_TRACES: %w", err)
	}
	var paths []string
	for _, entry := range entries {
		if ext := filepath.Ext(entry.Name()); ext == ".txt" || ext == ".gz" {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	if len(paths) == 0 {
		return nil, fmt.Errorf("LRUMAP_TRACES: no .txt or .gz file in %s", dir)
	}
	return paths, nil
}

// traceRows are the percentages of hits on each trace at each of its limits, and for a
// trace with sizes those of the bytes too.
func traceRows(o *options, log io.Writer) (rows []row, err error) {
	paths, err := tracePaths(o.traces, log)
	if err != nil {
		return nil, err
	}
	if paths == nil && o.limits != "" {
		return nil, fmt.Errorf("-limits %s needs a trace", o.limits)
	}
	var names []string
	for _, path := range paths {
		t, err := readTrace(path)
		if err != nil {
			return nil, err
		}
		if slices.Contains(names, t.name) {
			return nil, fmt.Errorf("%s: another trace is also called %s", path, t.name)
		}
		names = append(names, t.name)
		limits, err := t.limits(o.limits)
		if err != nil {
			return nil, err
		}
		say(log, "trace %s: %d requests for %d keys, with sizes: %t", t.name, len(t.requests), len(t.keys), t.sized)
		if o.quick {
			t.requests = t.requests[:min(len(t.requests), o.scale.calls)]
		}
		for _, limit := range limits {
			name := "trace/" + t.name + "/" + t.limitName(limit)
			rows = append(rows, t.row("hitratio", name, limit, perRequest))
			if t.sized {
				rows = append(rows, t.row("bytehits", name+"/bytes", limit, perByte))
			}
		}
	}
	return rows, nil
}

func perRequest(request) float64 { return 1 }
func perByte(r request) float64  { return float64(r.size) }

func (t *trace) row(table, name string, limit int64, weight func(request) float64) row {
	return row{table, name, config{limit: limit, bytes: t.sized, replay: true}, func(int) turn {
		return func(create func() *cache) (float64, error) {
			c := create()
			defer c.close()
			return t.replay(c, limit, weight), nil
		}
	}}
}

// replay gets each key and sets it on a miss, and returns the percentage of hits by weight.
// No cache is offered an entry above its limit, for which some would evict all.
func (t *trace) replay(c *cache, limit int64, weight func(request) float64) float64 {
	var hits, all float64
	for _, r := range t.requests {
		all += weight(r)
		if _, ok := c.get(t.keys[r.key]); ok {
			hits += weight(r)
		} else if int64(r.size) <= limit {
			c.set(t.keys[r.key], int64(r.size))
		}
	}
	return 100 * hits / max(all, 1)
}
