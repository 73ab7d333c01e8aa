package httpcache

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/lrumap/lrumap"
)

func fields(lines ...string) http.Header {
	h := http.Header{}
	for _, line := range lines {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h[name] = append(h[name], value)
		}
	}
	return h
}

// header reads lines that are split by |, with CC for Cache-Control.
func header(s string) http.Header {
	return fields(strings.Split(strings.ReplaceAll(s, "CC:", "Cache-Control:"), "|")...)
}

var (
	noon = time.Date(2020, 1, 1, 12, 0, 0, 0, time.UTC)

	private   = policy{maxAge: lrumap.Forever}
	shared    = policy{maxAge: lrumap.Forever, shared: true}
	defaulted = policy{maxAge: lrumap.Forever, defaultMaxAge: time.Minute}
	capped    = policy{maxAge: 20 * time.Second}
)

// at returns the date that is some seconds after noon.
func at(seconds time.Duration) string { return noon.Add(seconds * time.Second).Format(http.TimeFormat) }

func (p policy) atNoon(code int, request, response string) (*entry, bool) {
	return p.newEntry(&query{header: header(request)}, &http.Response{StatusCode: code, Header: header(response)}, noon, noon)
}

func TestLifetime(t *testing.T) {
	for _, tt := range []struct {
		policy   policy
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
	} {
		e, _ := tt.policy.atNoon(200, "", tt.response)
		assert.Equal(t, tt.seconds*time.Second, e.lifetime, tt.response)
	}
	e, _ := defaulted.atNoon(404, "", "")
	assert.Zero(t, e.lifetime, "the default is for a 200")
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
		terms := private.assess(200, &directives{}, header(response), noon.Add(-2*time.Second), noon)
		assert.Equal(t, seconds*time.Second, terms.age(noon), response)
		assert.Equal(t, seconds*time.Second, terms.age(noon.Add(-time.Hour)), "on a clock that went back")
		assert.Equal(t, longest, terms.age(noon.AddDate(1000, 0, 0)))
	}
}

func TestStorable(t *testing.T) {
	for _, tt := range []struct {
		policy            policy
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
		{private, 200, "", "CC: max-age=9|Vary: a b", false},
		{private, 200, "Authorization: a", "CC: max-age=9, private", true},
		{defaulted, 200, "", "", true},
		{defaulted, 200, "", "CC: no-cache", false},
		{defaulted, 200, "", "Pragma: no-cache", false},
		{defaulted, 200, "", "CC: no-store|Connection: cache-control", false},
		{defaulted, 200, "", "CC: max-age=9; no-store", false},
		{defaulted, 200, "", `CC: x="y, no-store`, false},
		{defaulted, 200, "", "CC: max-age =9, must-understand", false},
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
		e, _ := shared.atNoon(200, "", response)
		assert.Equal(t, want, e.shape.forAll, response)
	}
}

func TestJudge(t *testing.T) {
	const swr, sie = ", stale-while-revalidate=20", ", stale-if-error=20"
	for _, tt := range []struct {
		policy            policy
		response, request string // after max-age=10
		age               time.Duration
		want              verdict
		onError           bool
	}{
		{private, "", "", 9, serve, false},
		{private, "", "", 10, forward, false},
		{private, ", no-cache" + swr + sie, "CC: max-stale", 0, forward, false},
		{private, `, no-cache="X"`, "", 0, forward, false},
		{private, sie, "CC: no-cache", 0, forward, false},
		{private, "", "CC: no-cache" + sie, 0, forward, true},
		{private, "", "Pragma: no-cache", 0, forward, false},
		{private, "", "Pragma: no-cache|CC: x", 0, serve, false},
		{private, "", "CC: max-age=0", 0, forward, false},
		{private, "", "CC: max-age=5", 5, serve, false},
		{private, "", "CC: max-age=5", 6, forward, false},
		{private, "", "CC: min-fresh=5", 5, serve, false},
		{private, "", "CC: min-fresh=5", 6, forward, false},
		{private, "", "CC: min-fresh=x", 0, forward, false},
		{private, "", "CC: max-stale=5", 15, serve, false},
		{private, swr, "CC: max-stale=5", 16, forward, false},
		{private, "", "CC: max-stale", 1e6, serve, false},
		{private, swr + sie, "", 30, serveAndRefresh, true},
		{private, swr + sie, "", 31, forward, false},
		{private, swr + sie, "CC: max-age=100", 11, forward, false},
		{private, ", must-revalidate", "", 9, serve, false},
		{private, ", must-revalidate" + swr + sie, "CC: max-stale", 11, forward, false},
		{private, ", proxy-revalidate" + swr + sie, "", 11, serveAndRefresh, true},
		{shared, ", proxy-revalidate" + swr + sie, "", 11, forward, false},
		{shared, ", s-maxage=10" + swr + sie, "", 11, forward, false},
		{capped, swr + sie, "", 20, serveAndRefresh, true},
		{capped, swr + sie, "CC: max-stale", 21, forward, false},
	} {
		e, _ := tt.policy.atNoon(200, "", "CC: max-age=10"+tt.response)
		cc, now := parseDirectives(header(tt.request)), noon.Add(tt.age*time.Second)
		assert.Equal(t, tt.want, tt.policy.judge(&e.terms, &cc, now), "%+v", tt)
		assert.Equal(t, tt.onError, tt.policy.servesOnError(&e.terms, &cc, now), "%+v", tt)
	}
}

func TestVaryMatching(t *testing.T) {
	for _, tt := range []struct {
		a, b string
		want bool
	}{
		{"A: 1|C: 1", "A: 1|C: 2", true},
		{"A: 1, 2", "A: 1|A: 2", true},
		{"Accept-Language: en, DE", "Accept-Language: EN,de", true},
		{"Accept-Language: en, de", "Accept-Language: de, en", false},
		{"A: x", "A: X", false},
		{"A: ", "", false},
		{"A: 1", "B: 1", false},
		{"A: 12|B: 3", "A: 1|B: 23", false},
	} {
		a, b, s := query{header: header(tt.a)}, query{header: header(tt.b)}, shape{vary: "A,Accept-Language,B"}
		assert.Equal(t, tt.want, a.key(s) == b.key(s), "%+v", tt)
	}
}

func TestAnUpdateKeepsWhatDescribesTheBytes(t *testing.T) {
	e, _ := private.atNoon(200, "", `Etag: W/"a"|Content-Length: 5|Content-Encoding: br|Age: 9|A: 1|B: 1|B: 2`)
	resp := e.updated(&query{}, header(`Etag: "a"|Content-Length: 0|Content-Encoding: gzip|B: 3`))
	assert.Equal(t, header(`Etag: W/"a"|Content-Length: 5|Content-Encoding: br|A: 1|B: 3`), resp.Header)
	assert.NoError(t, resp.Body.Close())
}
