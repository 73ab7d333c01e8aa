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
	add("loads", "miss/inline", nameLRU, 10, 30, 18)
	add("loads", "miss/inline", nameScan, 30, 60, 30)
	add("loads", "miss/inline", nameOtter, 20, 40, 20)
	add("time", "hit", nameLRU, 21)
	add("time", "hit", released+nameLRU, 20)
	add("compile", "compile", nameLRU, 21)
	add("compile", "compile", released+nameLRU, 20)
	var lines []string
	for _, target := range r.targets() {
		lines = append(lines, strings.Join(target.cells(), "|"))
	}
	assert.Subset(t, lines, []string{
		"LRU|miss/inline|ratio to otter|0.750|0.62 to 0.82|0.50 to 0.90|<= 0.8|met",
		"ScanResistant|miss/inline|ratio to otter|1.500|1.50 to 1.50|1.50 to 1.50|<= 1|MISSED",
		"ScanResistant|sliding/x8|ratio to otter||||<= 1|not run",
		"LRU|hit|ratio to released-LRU|1.050|||<= 1.1|met",
		"LRU|compile|ratio to released-LRU|1.050|||<= 1|MISSED",
	})
}
