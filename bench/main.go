// Bench compares lrumap with other Go caches, in one process, and prints each
// figure beside its target.
//
// Usage:
//
//	go run . [flags] [trace files]
//
// A full run takes about a quarter of an hour, and writes its tables and charts to the
// folder out. A missed target is reported, and is no failure; a workload that did
// not do what it says is one. Use -h for the flags.
//
// # Caches
//
//	hashlru       half the limit for each generation
//	golang-lru    plain, or expirable with a max age
//	ttlcache      no touch on hit; its cleaner runs with a max age
//	freelru       synced, as its sharded form is not exact; a power-of-two table, and our hash
//	phuslu        its default shards, with at least 128 entries in each
//	otter         with an initial capacity; eviction is synchronous for hit ratios only
//	otter-coarse  otter on its one-second clock
//	theine        a loading cache, measured only on loads
//
// Our LRU has a shorter path for a map whose columns each fit in one chunk, which
// favours the rows with 10,000 entries over those of growth.
//
// # Rows
//
// Keys are 18-byte strings, values are int64, and the limit is 10,000 entries.
// In the name of a row, /age means a max age of an hour, and /x8 eight goroutines.
//
//	hit       Get over 5,000 resident keys, Zipf 0.99
//	insert    Set of new keys, each of which evicts
//	aside     Get, and Set on a miss, over 100,000 keys, Zipf 0.99
//	mixed     hit, with a Set for every fourth call
//	load      hit, through GetOrLoad or otter's loading Get
//	sliding   hit/age, where each hit restarts the entry's age
//	expiring  aside over 5,000 keys, with a max age of 20 ms
//	miss      GetOrLoad of new keys, with a loader that returns at once
//	through   GetOrLoad over 100,000 keys, Zipf 0.99, with the same loader
//	compile   the compiler's time for one more type of value
//	growth    hit/age and insert/age at up to a million entries
//	memory    live heap per entry at a million entries, without the keys' bytes
//	tiny      live heap per entry of 10,000 maps that hold 3 entries each
//	allocs    allocations per hit, per evicting Set and per miss
//	stale     the slowest call after a million entries go stale at once
//	collect   one forced garbage collection, with 2 million entries
//	grow      the slowest Set while a cache fills to 2 million entries
//	loop      the slowest Set while a loop starts over a million entries
//	trace     the percentage of hits on a trace; with /bytes, that of its bytes
//
// The rows miss, through, collect, grow and loop have a max age of an hour. A
// load has a context that can be cancelled, and lrumap's default timeout. With
// /inline it has the option Inline, and with /format its loader formats a string.
//
// A ratio is taken within each round, and its median is held against the target.
// To hold every row against an earlier commit too, run release.sh.
//
// # Traces
//
// Without trace files, bench replays the .txt and .gz files in the folder that
// LRUMAP_TRACES names. A trace is UTF-8 text, gzipped or not, with one request a
// line: "key", or "key size" for limits in bytes. White space parts the two, not
// a comma, and there is no header. Some key must repeat after another key, and the
// trace must fit in 1 GiB of memory: 33 million lines, or fewer with many keys.
// A cache that has just the hits of our LRU gets no column. To replay a trace and
// nothing else:
//
//	go run . -rows trace -limits 1000,5000 requests.txt
package main

import (
	"bytes"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/pprof"
)

func main() {
	switch err := run(os.Args[1:], os.Stdout, os.Stderr); {
	case err == nil || errors.Is(err, flag.ErrHelp):
	case errors.Is(err, errUsage):
		os.Exit(2)
	default:
		say(os.Stderr, "bench: %v", err)
		os.Exit(1)
	}
}

// say writes a line of progress, which is not worth failing for.
func say(log io.Writer, format string, args ...any) {
	_, _ = fmt.Fprintf(log, format+"\n", args...)
}

func run(args []string, out, log io.Writer) error {
	o, err := parseOptions(args, log)
	if err != nil {
		return err
	}
	if err := checkOutputs(o); err != nil {
		return err
	}
	r := newResults()
	if err := profile(o.cpuProfile, func() error { return r.measureAll(o, log) }); err != nil {
		return err
	}
	tables, charts := r.tables(o), r.charts()
	if _, err := io.WriteString(out, report(tables)); err != nil {
		return err
	}
	if o.quick {
		say(log, "every row that ran did its job; the figures of a quick run mean nothing")
		return nil
	}
	return publish(o.docs, tables, charts, log)
}

// measureAll runs the traces first, so that a bad one fails at once. It runs the
// large caches last: golang-lru never frees one, and a larger heap would change
// how often the collector runs in the other rows.
func (r *results) measureAll(o *options, log io.Writer) error {
	traces, err := traceRows(o, log)
	if err != nil {
		return err
	}
	if err := r.measure(o, "hit ratios", traces, o.traceRounds(), log); err != nil {
		return err
	}
	for _, part := range []struct {
		title  string
		rows   func(scale) []row
		rounds int
	}{
		{"timings", timeRows, o.rounds},
		{"allocations", allocRows, 1},
		{"stale", staleRows, o.largeRounds()},
		{"pauses", pauseRows, o.largeRounds()},
		{"compile", compileRows, o.largeRounds()},
		{"growth", growthRows, o.largeRounds()},
		{"memory", memoryRows, 1},
	} {
		if err := r.measure(o, part.title, part.rows(o.scale), part.rounds, log); err != nil {
			return err
		}
	}
	if len(r.samples) == 0 {
		return fmt.Errorf("-rows %q matches no row that the chosen caches run; -quick shows the rows", &o.rows)
	}
	return nil
}

// profile runs f, under the CPU profiler if path is not empty. It writes to path
// only if f succeeds.
func profile(path string, f func() error) error {
	if path == "" {
		return f()
	}
	var out bytes.Buffer
	if err := pprof.StartCPUProfile(&out); err != nil {
		return err
	}
	err := f()
	pprof.StopCPUProfile()
	if err != nil {
		return err
	}
	return os.WriteFile(path, out.Bytes(), 0o666)
}

// checkOutputs finds a bad output path now, and not after minutes of measuring.
func checkOutputs(o *options) error {
	if o.docs != "" {
		if _, err := updatedPage(o.docs, nil); err != nil {
			return err
		}
	}
	var paths []string
	if o.cpuProfile != "" {
		paths = append(paths, o.cpuProfile)
		existing, _ := os.Stat(o.cpuProfile)
		traces, _ := tracePaths(o.traces, io.Discard) // traceRows reports the error
		for _, path := range traces {
			if info, err := os.Stat(path); err == nil && os.SameFile(existing, info) {
				return fmt.Errorf("-cpuprofile %s would overwrite a trace", o.cpuProfile)
			}
		}
	}
	if !o.quick {
		dir := cmp.Or(o.docs, outDir)
		if err := os.MkdirAll(filepath.Join(dir, "img"), 0o777); err != nil {
			return err
		}
		paths = append(paths, filepath.Join(dir, pageName), filepath.Join(dir, "img", "hitratio.svg"))
		for _, chart := range barCharts {
			paths = append(paths, filepath.Join(dir, "img", chart.name+".svg"))
		}
	}
	for _, path := range paths {
		if err := checkWritable(path); err != nil {
			return err
		}
	}
	return nil
}

// checkWritable opens path for writing, and leaves it as it was.
func checkWritable(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err == nil {
		return errors.Join(file.Close(), os.Remove(path))
	}
	if file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666); err != nil {
		return err
	}
	return file.Close()
}
