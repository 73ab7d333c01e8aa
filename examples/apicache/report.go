package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

const maxNotes = 10

// table lays the two passes side by side.
func (r comparison) table() string {
	const none = "-"
	var b strings.Builder
	for _, row := range [][3]any{
		{"", "without cache", "with cache"},
		{"requests", len(r.direct.outcomes), len(r.cached.outcomes)},
		{"failed requests", len(r.direct.failures()), len(r.cached.failures())},
		{"calls that reached the API", r.direct.calls, r.cached.calls},
		{"  of them, to warm up", none, r.warmCalls},
		{"entries from the snapshot", none, r.start.Len},
		{"hits", none, r.hits()},
		{"coalesced calls", none, r.end.Coalesced},
		{"refreshes started", none, r.refreshes()},
		{"failed loads and refreshes", none, r.end.LoadErrors},
		{"evictions", none, r.end.Evicted},
		{"stale entries", none, r.end.Stale},
		{"bytes held / budget", none, fmt.Sprint(r.end.Size, " / ", r.end.MaxSize)},
		{"heap measured / budget", none, fmt.Sprint(r.heap, " / ", r.end.MaxSize)},
		{"median latency", r.direct.percentile(50), r.cached.percentile(50)},
		{"99th-percentile latency", r.direct.percentile(99), r.cached.percentile(99)},
	} {
		fmt.Fprintf(&b, "%-26s  %13v  %19v\n", row[:]...)
	}
	return b.String()
}

// notes says what failed and what was too large to keep, a line for each.
func (r comparison) notes() string {
	var lines []string
	counts := map[string]int{}
	for _, message := range append(r.direct.failures(), r.cached.failures()...) {
		counts[message]++
	}
	for _, message := range slices.Sorted(maps.Keys(counts)) {
		lines = append(lines, fmt.Sprintf("failed %dx, not cached: %s\n", counts[message], message))
	}
	for _, url := range slices.Sorted(maps.Keys(r.tooLarge)) {
		lines = append(lines, fmt.Sprintf("served, not cached: %s: %d bytes plus overhead exceed the budget of %d\n",
			url, r.tooLarge[url], r.end.MaxSize))
	}
	if more := len(lines) - maxNotes; more > 0 {
		lines = append(lines[:maxNotes], fmt.Sprintf("and %d more\n", more))
	}
	return strings.Join(lines, "")
}

// failures returns the error message of each request that failed.
func (p pass) failures() []string {
	var messages []string
	for _, o := range p.outcomes {
		if o.err != nil {
			messages = append(messages, o.err.Error())
		}
	}
	return messages
}

// percentile formats the least latency that n percent of the successful
// requests did not exceed (the nearest rank). Failures are left out, as quick
// ones would flatter the figure.
func (p pass) percentile(n int) string {
	var latencies []time.Duration
	for _, o := range p.outcomes {
		if o.err == nil {
			latencies = append(latencies, o.latency)
		}
	}
	if len(latencies) == 0 {
		return "-"
	}
	slices.Sort(latencies)
	rank := (n*len(latencies) + 99) / 100
	return fmt.Sprintf("%.3f ms", latencies[rank-1].Seconds()*1000)
}
