package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTargets(t *testing.T) {
	r := newResults()
	add := func(table, row, cache string, values ...float64) {
		for _, v := range values {
			r.add(table, cell{row, cache}, v)
		}
	}
	add("time", "hit", nameLRU, 10, 30, 18)
	add("time", "hit", "freelru", 20, 40, 20)
	add("time", "hit", "golang-lru", 1, 50, 50)
	add("time", "hit", "phuslu", 1, 1, 1)
	add("time", "hit", nameHashLRU, 30, 60, 30)
	add("growth", "growth/hit/100000", nameLRU, 10)
	add("growth", "growth/hit/1000000", nameLRU, 30)
	add("growth", "growth/hit/100000", "freelru", 20)
	add("growth", "growth/hit/1000000", "freelru", 40)
	add("allocs", "allocs/Get", nameLRU, 0)
	add("allocs", "allocs/Get/age", nameLRU, 0.002)
	for row, hits := range map[string][3]float64{"trace/a/1": {50, 48, 40}, "trace/b/1": {10, 30, 32}} {
		for i, cache := range []string{nameLRU, nameScan, nameOtter} {
			add("hitratio", row, cache, hits[i])
		}
	}
	var lines []string
	for _, target := range r.targets(fullScale) {
		lines = append(lines, strings.Join(target.cells(), "|"))
	}
	assert.Subset(t, lines, []string{
		"LRU|hit|ratio to freelru|0.750|0.62 to 0.82|0.50 to 0.90|<= 0.8|met",
		"hashlru|hit|ratio to freelru|1.500|1.50 to 1.50|1.50 to 1.50|<= 1|MISSED",
		"LRU|aside|ratio to exact peer||||<= 1|not run",
		"LRU|growth/hit|last tenfold step, ratio to freelru|1.500|||<= 1|MISSED",
		"LRU|allocs/Get|per call, worse of with and without age|0.002|||<= 0|MISSED",
		"ScanResistant|trace/mean|points above otter|3.000|||>= 0|met",
		"ScanResistant|trace/a/1|points above LRU, at worst|-2.000|||>= -1.5|MISSED",
	})
}
