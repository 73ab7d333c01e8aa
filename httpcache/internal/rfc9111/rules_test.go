package rfc9111

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// header reads lines that are split by |, with CC for Cache-Control.
func header(s string) http.Header {
	h := http.Header{}
	for line := range strings.SplitSeq(strings.ReplaceAll(s, "CC:", "Cache-Control:"), "|") {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h.Add(name, value)
		}
	}
	return h
}

var (
	noon = time.Date(2020, 1, 1, 12, 0, 0, 0, time.UTC)

	private   = Policy{MaxAge: longest, MaxHeuristicAge: longest}
	shared    = Policy{MaxAge: longest, MaxHeuristicAge: longest, Shared: true}
	defaulted = Policy{MaxAge: longest, MaxHeuristicAge: longest, DefaultMaxAge: time.Minute}
	capped    = Policy{MaxAge: 20 * time.Second}
	forced    = Policy{MaxAge: longest, ForcedMaxAge: 10 * time.Second}
	lenient   = Policy{MaxAge: longest, StaleIfError: 20 * time.Second}
	guessing  = Policy{MaxAge: longest, MaxHeuristicAge: 5 * time.Second}
)

// at returns the date that is some seconds after noon.
func at(seconds time.Duration) string { return noon.Add(seconds * time.Second).Format(http.TimeFormat) }

// atNoon returns the freshness of a response that arrives then, and whether it is storable.
func (p Policy) atNoon(code int, request, response string) (*Freshness, bool) {
	h := header(response)
	cc := ParseDirectives(h)
	f := p.Freshness(code, h, &cc, noon, noon)
	return &f, p.Storable(header(request), code, h, &cc, &f)
}

func TestLifetime(t *testing.T) {
	for _, tt := range []struct {
		policy   Policy
		response string
		seconds  time.Duration
	}{
		{private, "CC: MAX-AGE=007", 7},
		{private, `CC: max-age="7"`, 7},
		{private, `CC: x="a, max-age=9", max-age=7`, 7},
		{private, "CC: max-age=99999999999999999999999", 1 << 31},
		{private, "CC: max-age=7, s-maxage=9|Expires: " + at(100), 7},
		{shared, "CC: max-age=7, s-maxage=9", 9},
		{private, "Expires: " + at(100), 100},
		{private, "Expires: " + at(100) + "|Date: " + at(90), 10},
		{private, "CC: max-age=7|Date: today", 7},
		{private, "Last-Modified: " + at(-100), 10},
		{private, "Last-Modified: " + at(100), 0},
		{defaulted, "Last-Modified: " + at(-100), 60},
		{defaulted, "CC: s-maxage=9", 60},
		{defaulted, "CC: max-age=-1", 0},
		{defaulted, "CC: max-age=1.5", 0},
		{defaulted, "CC: max-age", 0},
		{defaulted, "CC: max-age=7|CC: max-age=7", 0},
		{defaulted, "Expires: 0", 0},
		{defaulted, "Expires: " + at(100) + "|Expires: " + at(100), 0},
		{defaulted, "Expires: " + at(100) + "|Date: today", 0},
		{capped, "CC: max-age=100", 20},
		{guessing, "Last-Modified: " + at(-100), 5},
		{guessing, "CC: max-age=100", 100},
		{forced, "CC: no-store, max-age=100|Expires: 0", 10},
	} {
		f, _ := tt.policy.atNoon(200, "", tt.response)
		assert.Equal(t, tt.seconds*time.Second, f.Lifetime, tt.response)
	}
	f, _ := defaulted.atNoon(404, "", "")
	assert.Zero(t, f.Lifetime, "the default is for a 200")
}

func TestAge(t *testing.T) {
	for response, seconds := range map[string]time.Duration{
		"":                         2,
		"Age: 10":                  12,
		"Age: 10, 50|Age: 70":      12,
		"Age: -10":                 2,
		"Age: 10.0":                2,
		"Age: 9999999999999999999": 1 << 31,
		"Date: " + at(1e9):         2,
		"Age: 10|Date: " + at(-30): 30,
		"Age: 40|Date: " + at(-30): 42,
	} {
		f := private.Freshness(200, header(response), &None, noon.Add(-2*time.Second), noon)
		assert.Equal(t, seconds*time.Second, f.Age(noon), response)
		assert.Equal(t, seconds*time.Second, f.Age(noon.Add(-time.Hour)), "on a clock that went back")
		assert.Equal(t, longest, f.Age(noon.AddDate(1000, 0, 0)))
	}
}

// A program cannot put the machine to sleep. But time.Now reads the two clocks one
// after the other, so some pairs of readings differ in the way that a sleep makes them.
func TestAgeFollowsTheClockThatMovedFurther(t *testing.T) {
	wallAhead, monotonicAhead := 0, 0
	for range 100_000 {
		from, to := time.Now(), time.Now()
		wall, monotonic := to.Round(0).Sub(from.Round(0)), to.Sub(from)
		switch f := (Freshness{ResponseTime: from}); {
		case wall > monotonic:
			wallAhead++
			require.Equal(t, wall, f.Age(to))
		case wall < monotonic:
			monotonicAhead++
			require.Equal(t, monotonic, f.Age(to))
		}
		if min(wallAhead, monotonicAhead) >= 10 {
			return
		}
	}
	t.Skip("the two clocks of this system tick together")
}

func TestStorable(t *testing.T) {
	for _, tt := range []struct {
		policy            Policy
		code              int
		request, response string
		want              bool
	}{
		{private, 200, "", "", false},
		{private, 200, "", `Etag: "a"`, true},
		{private, 500, "", `Etag: "a"`, false},
		{private, 500, "", `Etag: "a"|CC: public`, true},
		{private, 599, "", "CC: max-age=9", true},
		{private, 101, "", "CC: max-age=9", false},
		{private, 206, "", "CC: max-age=9", false},
		{private, 304, "", "CC: max-age=9", false},
		{private, 416, "Range: bytes=9-", "CC: max-age=9", false},
		{private, 599, "", "CC: max-age=9, must-understand", false},
		{private, 200, "", "CC: max-age=9, must-understand, no-store", true},
		{private, 200, "Authorization: a", "CC: max-age=9, private", true},
		{defaulted, 200, "", "", true},
		{defaulted, 200, "", "CC: no-cache", false},
		{defaulted, 200, "", "Pragma: no-cache", false},
		{defaulted, 200, "", "CC: no-store|Connection: cache-control", false},
		{defaulted, 200, "", "CC: max-age=9; no-store", false},
		{defaulted, 200, "", `CC: x="y, no-store`, false},
		{defaulted, 200, "", "CC: max-age =9, must-understand", false},
		{forced, 200, "", "CC: no-store", true},
		{forced, 404, "", "CC: no-store", false},
		{lenient, 200, "", "", true},
		{shared, 200, "", `CC: max-age=9, private="X"`, false},
		{shared, 200, "Authorization: a", "CC: max-age=9", false},
		{shared, 200, "Authorization: a", "CC: max-age=9, public", true},
		{shared, 200, "Authorization: a", "CC: max-age=9, must-revalidate", true},
	} {
		_, got := tt.policy.atNoon(tt.code, tt.request, tt.response)
		assert.Equal(t, tt.want, got, "%+v", tt)
	}
}

func TestOnlyStatedFreshnessIsShared(t *testing.T) {
	for response, want := range map[string]bool{
		"CC: max-age=9":                           true,
		"Expires: " + at(9):                       true,
		"CC: max-age=0, public":                   true,
		"CC: max-age=0, stale-while-revalidate=9": true,
		"Expires: 0":                              false,
		"Last-Modified: " + at(-900):              false,
	} {
		f, _ := shared.atNoon(200, "", response)
		assert.Equal(t, want, f.ForAll, response)
	}
}

func TestDecide(t *testing.T) {
	const swr, sie = ", stale-while-revalidate=20", ", stale-if-error=20"
	for _, tt := range []struct {
		policy            Policy
		response, request string // after max-age=10
		age               time.Duration
		want              Decision
		onError           bool
	}{
		{private, "", "", 9, Reuse, false},
		{private, "", "", 10, Forward, false},
		{private, ", no-cache" + swr + sie, "CC: max-stale", 0, Forward, false},
		{private, `, no-cache="X"`, "", 0, Forward, false},
		{private, sie, "CC: no-cache", 0, Forward, false},
		{private, "", "CC: no-cache" + sie, 0, Forward, true},
		{private, "", "Pragma: no-cache", 0, Forward, false},
		{private, "", "Pragma: no-cache|CC: x", 0, Reuse, false},
		{private, "", "CC: max-age=0", 0, Forward, false},
		{private, "", "CC: max-age=5", 5, Reuse, false},
		{private, "", "CC: max-age=5", 6, Forward, false},
		{private, "", "CC: min-fresh=5", 5, Reuse, false},
		{private, "", "CC: min-fresh=5", 6, Forward, false},
		{private, "", "CC: min-fresh=x", 0, Forward, false},
		{private, "", "CC: max-stale=5", 15, Reuse, false},
		{private, swr, "CC: max-stale=5", 16, Forward, false},
		{private, "", "CC: max-stale", 1e6, Reuse, false},
		{private, swr + sie, "", 30, ReuseAndRefresh, true},
		{private, swr + sie, "", 31, Forward, false},
		{private, swr + sie, "CC: max-age=100", 11, Forward, false},
		{private, ", must-revalidate", "", 9, Reuse, false},
		{private, ", must-revalidate" + swr + sie, "CC: max-stale", 11, Forward, false},
		{private, ", proxy-revalidate" + swr + sie, "", 11, ReuseAndRefresh, true},
		{shared, ", proxy-revalidate" + swr + sie, "", 11, Forward, false},
		{shared, ", s-maxage=10" + swr + sie, "", 11, Forward, false},
		{forced, ", no-cache, must-revalidate", "", 9, Reuse, false},
		{forced, ", no-cache, must-revalidate" + sie, "CC: max-stale", 30, Reuse, true},
		{lenient, "", "", 30, Forward, true},
		{lenient, "", "", 31, Forward, false},
		{lenient, ", stale-if-error=0", "", 11, Forward, false},
		{lenient, ", must-revalidate", "", 11, Forward, false},
		{capped, swr + sie, "", 20, ReuseAndRefresh, true},
		{capped, swr + sie, "CC: max-stale", 21, Forward, false},
	} {
		f, _ := tt.policy.atNoon(200, "", "CC: max-age=10"+tt.response)
		cc, age := ParseDirectives(header(tt.request)), tt.age*time.Second
		assert.Equal(t, tt.want, tt.policy.Decide(f, age, &cc), "%+v", tt)
		assert.Equal(t, tt.onError, tt.policy.ReusableOnError(f, age, &cc), "%+v", tt)
	}
}

func TestAnUpdateKeepsWhatDescribesTheBytes(t *testing.T) {
	stored := header(`Etag: W/"a"|Content-Length: 5|Content-Encoding: br|Age: 9|A: 1|B: 1|B: 2`)
	Update(stored, header(`Etag: "a"|Content-Length: 0|Content-Encoding: gzip|B: 3`))
	assert.Equal(t, header(`Etag: W/"a"|Content-Length: 5|Content-Encoding: br|A: 1|B: 3`), stored)
}
