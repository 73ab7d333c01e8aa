package main

import (
	"fmt"
	"strconv"
)

// A target is a figure with the bound that its median should keep.
type target struct {
	cache, row, measure string
	samples             samples
	bound               float64
	atLeast             bool // the bound is a floor
}

// otterTargets bound our time over otter's.
var otterTargets = []struct {
	cache, row string
	atMost     float64
}{
	{nameLRU, "miss/inline", 0.8},
	{nameScan, "miss/inline", 1},
	{nameLRU, "through/inline", 0.8},
	{nameScan, "through/inline", 1},
	{nameLRU, "miss/inline/x8", 1.3},
	{nameScan, "miss/inline/x8", 1.3},
	{nameLRU, "through/inline/x8", 1.3},
	{nameScan, "through/inline/x8", 1.3},
	{nameScan, "sliding/x8", 1},
}

// released starts the name of a contender that release.sh adds.
const released = "released-"

// targets lists every target against otter, measured or not, and those against a release
// that was measured.
func (r *results) targets() (all []target) {
	atMost := func(cache, row, peer string, bound float64) {
		all = append(all, target{cache, row, "ratio to " + peer, r.of(row, cache).over(r.of(row, peer)), bound, false})
	}
	for _, t := range otterTargets {
		atMost(t.cache, t.row, nameOtter, t.atMost)
	}
	for _, table := range figureTables {
		for _, row := range r.rows[table.name] {
			for _, policy := range []string{nameLRU, nameScan} {
				switch was := r.of(row, released+policy); {
				case was == nil || meanRows[table.name] != "" || table.name == "allocs": // these show any change at a glance
				case row == "compile":
					atMost(policy, row, released+policy, 1)
				default:
					atMost(policy, row, released+policy, 1.1)
				}
			}
		}
	}
	return all
}

// meanHits is the mean over a table's traces and limits; nil if cache lacks one.
func (r *results) meanHits(table, cache string) (mean samples) {
	rows := r.rows[table]
	for i, row := range rows {
		if i == 0 {
			mean = make(samples, len(r.of(row, cache)))
		}
		mean = mean.with(r.of(row, cache), func(sum, hits float64) float64 { return sum + hits/float64(len(rows)) })
	}
	return mean
}

var targetHeader = []string{"cache", "row", "measure", "median", "middle half", "range", "target", "verdict"}

// cells gives the columns of targetHeader.
func (t target) cells() []string {
	bound := "<= "
	if t.atLeast {
		bound = ">= "
	}
	bound += strconv.FormatFloat(t.bound, 'f', -1, 64)
	if t.samples == nil {
		return []string{t.cache, t.row, t.measure, "", "", "", bound, "not run"}
	}
	spread := func(q float64) string {
		if len(t.samples) == 1 {
			return ""
		}
		return fmt.Sprintf("%.2f to %.2f", t.samples.quantile(q), t.samples.quantile(1-q))
	}
	median, verdict := t.samples.median(), "MISSED"
	if (t.atLeast && median >= t.bound) || (!t.atLeast && median <= t.bound) {
		verdict = "met"
	}
	return []string{t.cache, t.row, t.measure, fmt.Sprintf("%.3f", median), spread(0.25), spread(0), bound, verdict}
}
