package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/lrumap/lrumap"
)

func TestPercentile(t *testing.T) {
	for _, tc := range []struct {
		requests    int
		median, p99 string
	}{
		{0, "-", "-"},
		{1, "1.000 ms", "1.000 ms"},
		{2, "1.000 ms", "2.000 ms"},
		{3, "2.000 ms", "3.000 ms"},
		{100, "50.000 ms", "99.000 ms"},
		{101, "51.000 ms", "100.000 ms"},
	} {
		p := pass{outcomes: []outcome{{time.Hour, errors.New("left out")}}}
		for ms := tc.requests; ms > 0; ms-- {
			p.outcomes = append(p.outcomes, outcome{latency: time.Duration(ms) * time.Millisecond})
		}
		assert.Equal(t, tc.median, p.percentile(50), "%d requests", tc.requests)
		assert.Equal(t, tc.p99, p.percentile(99), "%d requests", tc.requests)
	}
}

func TestTable(t *testing.T) {
	r := comparison{
		direct:    pass{[]outcome{{latency: time.Second}, {err: assert.AnError}}, 11},
		cached:    pass{[]outcome{{latency: time.Microsecond}, {latency: time.Millisecond}}, 12},
		warmCalls: 13,
		heap:      23,
		start:     lrumap.Stats{Len: 20},
		warm:      lrumap.Stats{Hits: 100},
		end: lrumap.Stats{Hits: 114, Misses: 45, Coalesced: 15, Loads: 50, Pending: 1, LoadErrors: 22,
			Evicted: 16, Stale: 17, Size: 18, MaxSize: 19},
	}
	assert.Equal(t, `
                            without cache           with cache
requests                                2                    2
failed requests                         1                    0
calls that reached the API             11                   12
  of them, to warm up                   -                   13
entries from the snapshot               -                   20
hits                                    -                   14
coalesced calls                         -                   15
refreshes started                       -                   21
failed loads and refreshes              -                   22
evictions                               -                   16
stale entries                           -                   17
bytes held / budget                     -              18 / 19
heap measured / budget                  -              23 / 19
median latency                1000.000 ms             0.001 ms
99th-percentile latency       1000.000 ms             1.000 ms
`, "\n"+r.table())
}

func TestNotesAreBounded(t *testing.T) {
	r := comparison{tooLarge: map[string]int{}}
	for i := range maxNotes + 5 {
		r.tooLarge[fmt.Sprint("/", i)] = 1
	}
	assert.Equal(t, maxNotes+1, strings.Count(r.notes(), "\n"))
	assert.Contains(t, r.notes(), "and 5 more")
}
