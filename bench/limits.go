package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// maxEntries bounds a limit in entries, for which some peers allocate at once.
const maxEntries = 100_000_000

// knownLimits are the limits for the public traces, by name.
var knownLimits = map[string]string{
	"web07":        "300,1200,3000",
	"orm-busy":     "625,2500,10000",
	"oltp":         "1000,5000,15000",
	"cloudphysics": "128MiB,512MiB,1024MiB",
	"p3":           "16MiB,128MiB",
	"p6":           "16MiB,64MiB",
	"multi2":       "600,1800,3000",
	"glimpse":      "500,1000,1500",
}

var units = map[string]int64{"": 1, "B": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}

// limits returns, in rising order, the limits in list or, if that is empty, the
// known ones for t, or else 1%, 5% and 25% of its footprint.
func (t *trace) limits(list string) ([]int64, error) {
	if list == "" {
		list = knownLimits[t.name]
	}
	if list == "" {
		return slices.Compact([]int64{max(1, t.footprint/100), max(1, t.footprint/20), max(1, t.footprint/4)}), nil
	}
	var limits []int64
	for text := range strings.SplitSeq(list, ",") {
		text = strings.TrimSpace(text)
		suffix := strings.TrimLeft(text, "0123456789")
		n, err := strconv.ParseInt(strings.TrimSuffix(text, suffix), 10, 64)
		unit, known := units[strings.TrimSpace(suffix)]
		switch {
		case err != nil || !known || n < 1 || n > math.MaxInt64/unit:
			return nil, fmt.Errorf("limit %q: want a positive whole number, alone or with B, KiB, MiB or GiB", text)
		case !t.sized && suffix != "":
			return nil, fmt.Errorf("limit %q is in bytes, but trace %s has no sizes", text, t.name)
		case !t.sized && n > maxEntries:
			return nil, fmt.Errorf("limit %q: want at most %d entries", text, maxEntries)
		}
		limits = append(limits, n*unit)
	}
	slices.Sort(limits)
	return slices.Compact(limits), nil
}

// limitName writes a limit as limits would read it.
func (t *trace) limitName(limit int64) string {
	switch {
	case !t.sized:
		return strconv.FormatInt(limit, 10)
	case limit%units["MiB"] == 0:
		return fmt.Sprintf("%dMiB", limit/units["MiB"])
	}
	return fmt.Sprintf("%dB", limit)
}
