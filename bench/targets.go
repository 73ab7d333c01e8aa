package main

import (
	"fmt"
	"math"
	"strconv"
)

// A target is a figure with the bound that its median should keep.
type target struct {
	cache, row, measure string
	samples             samples
	bound               float64
	atLeast             bool // the bound is a floor
}

// exactPeer stands for the fastest exact peer on a row.
const exactPeer = "exact peer"

var ratioTargets = []struct {
	cache, row, peer string
	atMost           float64
}{
	{nameLRU, "hit", exactPeer, 0.8},
	{nameLRU, "hit/age", exactPeer, 0.8},
	{nameLRU, "insert", exactPeer, 1.15}, // only lrumap reads the clock
	{nameLRU, "insert/age", exactPeer, 0.8},
	{nameLRU, "aside", exactPeer, 1},
	{nameLRU, "aside/age", exactPeer, 0.8},
	{nameLRU, "hit/age/x8", exactPeer, 0.9},
	{nameLRU, "aside/age/x8", exactPeer, 0.9},
	{nameScan, "hit/x8", nameOtter, 0.7},
	{nameScan, "hit/age/x8", nameOtter, 0.9},
	{nameScan, "aside/age/x8", nameOtter, 0.9},
	{nameScan, "mixed/age/x8", nameOtter, 1.2},
	{nameLRU, "miss", nameOtter, 1.6},
	{nameLRU, "miss/x8", nameOtter, 1.6},
	{nameLRU, "through", nameOtter, 1.2},
	{nameLRU, "through/x8", nameOtter, 1.8},
	{nameScan, "miss", nameOtter, 1.6},
	{nameScan, "miss/x8", nameOtter, 1.6},
	{nameScan, "through/x8", nameOtter, 1.8},
	{nameLRU, "memory/age", nameFreeLRU, 1.15},
	{nameLRU, "collect", nameFreeLRU, 1.5},
	{nameHashLRU, "hit", exactPeer, 1},
	{nameHashLRU, "aside", exactPeer, 1},
}

// targets lists every target, measured or not.
func (r *results) targets(s scale) (all []target) {
	atMost := func(cache, row, measure string, figure samples, bound float64) {
		all = append(all, target{cache: cache, row: row, measure: measure, samples: figure, bound: bound})
	}
	for _, t := range ratioTargets {
		if t.peer == exactPeer {
			t.peer = r.fastestExact(t.row)
		}
		atMost(t.cache, t.row, "ratio to "+t.peer, r.of(t.row, t.cache).over(r.of(t.row, t.peer)), t.atMost)
	}
	for _, policy := range []string{nameLRU, nameScan} {
		calls := []string{"Get", "Peek", "Has", "GetOrLoad"}
		if policy == nameLRU {
			calls = append(calls, "Set", "Set+hook")
		}
		for _, call := range calls {
			row := "allocs/" + call
			worse := r.of(row, policy).with(r.of(row+"/age", policy), math.Max)
			atMost(policy, row, "per call, worse of with and without age", worse, 0)
		}
		atMost(policy, "allocs/miss/age", "per call", r.of("allocs/miss/age", policy), 6)
		atMost(policy, "sliding/x8", "ratio to LRU's hit/age/x8", r.of("sliding/x8", policy).over(r.of("hit/age/x8", nameLRU)), 1.5)
		for _, workload := range []string{"hit", "insert"} {
			small, large := growthName(workload, 10*s.limit), growthName(workload, 100*s.limit)
			growth := func(cache string) samples { return r.of(large, cache).over(r.of(small, cache)) }
			peer := r.fastestExact(large)
			atMost(policy, "growth/"+workload, "last tenfold step, ratio to "+peer, growth(policy).over(growth(peer)), 1)
		}
		for _, row := range []string{"stale/Get", "stale/Set"} {
			atMost(policy, row, "slowest call, ms", r.of(row, policy), 5)
		}
	}
	lead := r.meanHits(nameScan).minus(r.meanHits(nameOtter))
	worstRow, worst := r.worstAgainstLRU()
	return append(all,
		target{nameScan, "trace/mean", "points above otter", lead, 0, true},
		target{nameScan, worstRow, "points above LRU, at worst", worst, -1.5, true})
}

// fastestExact goes by the median. The best of each round would pick out the
// peers' lucky turns.
func (r *results) fastestExact(row string) string {
	name, best := exactPeer, math.Inf(1)
	for _, c := range contenders {
		if s := r.of(row, c.name); c.exact && s != nil && s.median() < best {
			name, best = c.name, s.median()
		}
	}
	return name
}

// meanHits is the mean over all traces and limits; nil if cache lacks one.
func (r *results) meanHits(cache string) (mean samples) {
	rows := r.rows["hitratio"]
	for i, row := range rows {
		if i == 0 {
			mean = make(samples, len(r.of(row, cache)))
		}
		mean = mean.with(r.of(row, cache), func(sum, hits float64) float64 { return sum + hits/float64(len(rows)) })
	}
	return mean
}

func (r *results) worstAgainstLRU() (worstRow string, worst samples) {
	worstRow = "trace/worst"
	for _, row := range r.rows["hitratio"] {
		lead := r.of(row, nameScan).minus(r.of(row, nameLRU))
		if lead != nil && (worst == nil || lead.median() < worst.median()) {
			worstRow, worst = row, lead
		}
	}
	return worstRow, worst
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
