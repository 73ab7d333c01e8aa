package main

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"unicode/utf8"
)

// figureTables have a line for each row, and a column of medians for each cache.
var figureTables = []struct{ name, unit, format string }{
	{"time", "ns per call", "%.1f"},
	{"parallel", "ns per call", "%.1f"},
	{"loads", "ns per call", "%.0f"},
	{"growth", "ns per call", "%.1f"},
	{"memory", "bytes per entry", "%.1f"},
	{"allocs", "allocations per call", "%.2f"},
	{"stale", "slowest call, ms", "%.3f"},
	{"pauses", "ms", "%.1f"},
	{"compile", "seconds of CPU", "%.2f"},
	{"hitratio", "hits, %", "%.2f"},
	{"bytehits", "bytes that hit, %", "%.2f"},
}

// meanRows names the last line of each table of hits.
var meanRows = map[string]string{"hitratio": "trace/mean", "bytehits": "trace/mean/bytes"}

// tableNames returns the name of every table, in the order of the report.
func tableNames() []string {
	names := []string{"machine"}
	for _, t := range figureTables {
		names = append(names, t.name)
	}
	return append(names, "targets")
}

// tables returns, by name, the Markdown of each table that has figures.
func (r *results) tables(o *options) map[string]string {
	tables := map[string]string{"machine": machine(o)}
	for _, t := range figureTables {
		if rows := r.rows[t.name]; rows != nil {
			tables[t.name] = r.figures(t.name, t.unit, t.format)
		}
	}
	lines := [][]string{targetHeader}
	for _, t := range r.targets() {
		if t.samples != nil || !o.partial() {
			lines = append(lines, t.cells())
		}
	}
	if len(lines) > 1 {
		tables["targets"] = markdown(lines, 3)
	}
	return tables
}

// cachesIn returns the contenders that have a figure in one of the rows.
func (r *results) cachesIn(rows []string) []contender {
	return slices.DeleteFunc(slices.Clone(contenders), func(c contender) bool {
		return !slices.ContainsFunc(rows, func(row string) bool { return r.of(row, c.name) != nil })
	})
}

// hitsAsLRU reports whether a cache has just the hits of our LRU on each trace that it ran.
func (r *results) hitsAsLRU(table, cache string) bool {
	return !slices.ContainsFunc(r.rows[table], func(row string) bool {
		return r.of(row, cache) != nil && !slices.Equal(r.of(row, cache), r.of(row, nameLRU))
	})
}

func (r *results) figures(table, unit, format string) string {
	caches := r.cachesIn(r.rows[table])
	if meanRows[table] != "" {
		caches = slices.DeleteFunc(caches, func(c contender) bool { return c.name != nameLRU && r.hitsAsLRU(table, c.name) })
	}
	lines := [][]string{{unit}}
	for _, c := range caches {
		lines[0] = append(lines[0], c.name)
	}
	add := func(name string, of func(cache string) samples) {
		line := []string{name}
		for _, c := range caches {
			text := ""
			if s := of(c.name); s != nil {
				text = fmt.Sprintf(format, s.median())
			}
			line = append(line, text)
		}
		lines = append(lines, line)
	}
	for _, row := range r.rows[table] {
		add(row, func(cache string) samples { return r.of(row, cache) })
	}
	if mean, ok := meanRows[table]; ok {
		add(mean, func(cache string) samples { return r.meanHits(table, cache) })
	}
	return markdown(lines, 1)
}

var peerModule = regexp.MustCompile(`/(golang-lru|ttlcache|go-freelru|phuslu|otter|theine-go)(/|$)`)

func machine(o *options) string {
	cpu := "unknown"
	if info, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if match := regexp.MustCompile(`model name\s*: (.+)`).FindSubmatch(info); match != nil {
			cpu = string(match[1])
		}
	}
	lines := [][]string{
		{"measured with", ""},
		{"Go", fmt.Sprintf("%s %s/%s", runtime.Version(), runtime.GOOS, runtime.GOARCH)},
		{"CPU", cpu},
		{"cores", fmt.Sprintf("%d (GOMAXPROCS %d)", runtime.NumCPU(), runtime.GOMAXPROCS(0))},
		{"rounds", fmt.Sprintf("%d; %d for growth, stale, pauses and compile, %d for hit ratios", o.rounds, o.largeRounds(), o.traceRounds())},
	}
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, module := range build.Deps {
			if peerModule.MatchString(module.Path) {
				lines = append(lines, []string{module.Path, module.Version})
			}
		}
	}
	return markdown(lines, 2)
}

// markdown lays out a table so that it also reads well on a terminal. The first
// line is the header, and all but the first left columns are aligned right.
func markdown(lines [][]string, left int) string {
	text := make([]string, len(lines))
	var rule strings.Builder
	for column := range lines[0] {
		width := 0
		for _, line := range lines {
			width = max(width, utf8.RuneCountInString(line[column]))
		}
		format, end := "| %*s ", ":"
		if column < left {
			format, end = "| %-*s ", "-"
		}
		rule.WriteString("|" + strings.Repeat("-", width+1) + end)
		for i, line := range lines {
			text[i] += fmt.Sprintf(format, width, line[column])
		}
	}
	return strings.Join(slices.Insert(text, 1, rule.String()), "|\n") + "|\n"
}
