package rfc9111

import (
	"bytes"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestParseDate(t *testing.T) {
	for s, valid := range map[string]bool{
		"Sun, 06 Nov 1994 08:49:37 GMT":   true,
		"Sunday, 06-Nov-94 08:49:37 GMT":  true,
		"Sun Nov  6 08:49:37 1994":        true,
		"Sun Nov 06 08:49:37 1994":        true,
		"sUN, 06 nov 1994 08:49:37 gmt":   true,
		"Sun, 06 Nov 1994 08:49:37 UTC":   false,
		"Sunday, 06-Nov-94 08:49:37 PST":  false,
		"Sun, 06 Nov 1994 8:49:37 GMT":    false,
		"Sun, 06 Nov 1994 08:49:37.5 GMT": false,
		"Sun, 31 Nov 1994 08:49:37 GMT":   false,
		"0":                               false,
	} {
		got, ok := parseDate([]string{s})
		assert.Equal(t, valid, ok, s)
		assert.Equal(t, valid, got.Equal(time.Date(1994, 11, 6, 8, 49, 37, 0, time.UTC)), s)
	}
}

func TestParseRange(t *testing.T) {
	for s, want := range map[string]string{
		"bytes=0-0": "0", "Bytes=7-": "789", "bytes=8-99999999999999999999": "89", "bytes=-2": "89", "bytes=-99": "0123456789",
		"bytes=10-": "", "bytes=3-2": "", "bytes=-0": "", "bytes=-": "", "bytes=3": "", "bytes=0-1,3-4": "", "lines=0-1": "", "0-1": "",
	} {
		from, to, ok := parseRange([]string{s}, 10)
		if assert.Equal(t, want != "", ok, s) && ok {
			assert.Equal(t, want, "0123456789"[from:to])
		}
	}
}

func seed(f *testing.F, seeds ...string) {
	for _, s := range seeds {
		f.Add(s)
	}
}

func FuzzDirectives(f *testing.F) {
	seed(f, "", "max-age=60, public", `a="b\", c", s-maxage="5"`, `x="open`, "max-age=1,,max-age=2", "max-stale, must-understand")
	f.Fuzz(func(t *testing.T, s string) {
		parse := func(lines ...string) Directives { return ParseDirectives(http.Header{"Cache-Control": lines}) }
		d := parse(s)
		for _, n := range []time.Duration{d.MaxAge, d.SMaxAge, d.MinFresh, d.MaxStale, d.StaleWhileRevalidate, d.StaleIfError} {
			require.True(t, n == absent || n >= 0 && n <= longest && n%time.Second == 0, n)
		}
		require.True(t, parse(s+", No-Store").NoStore, "nothing hides a later no-store")
		require.LessOrEqual(t, parse(s, "max-age=5").MaxAge, 5*time.Second, "nor outbids a max-age")
		require.Equal(t, d, parse(append(slices.Collect(members([]string{s})), "")...), "members may be lines of their own")
	})
}

func FuzzAge(f *testing.F) {
	seed(f, "0", "007", "2147483649", "99999999999999999999", "-1", "+1", "1.0", " 5 ,6", "")
	first := regexp.MustCompile(`^[ \t,]*([0-9]+)[ \t]*(,|$)`)
	f.Fuzz(func(t *testing.T, s string) {
		want := new(big.Int)
		if match := first.FindStringSubmatch(s); match != nil {
			want.SetString(match[1], 10)
		}
		if want.BitLen() > 31 {
			want.SetInt64(1 << 31)
		}
		require.Equal(t, time.Duration(want.Int64())*time.Second, parseAge([]string{s}))
	})
}

func FuzzDate(f *testing.F) {
	seed(f, "Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 gmt", "Sun Nov  6 08:49:37 1994", "0")
	f.Fuzz(func(t *testing.T, s string) {
		reference, err := http.ParseTime(strings.ToUpper(trim(s)))
		if got, ok := parseDate([]string{s}); ok {
			require.NoError(t, err)
			require.True(t, got.Equal(reference))
		}
		if err == nil && reference.Location() == time.UTC {
			got, ok := parseDate([]string{reference.Format(http.TimeFormat)})
			require.True(t, ok && got.Equal(reference.Truncate(time.Second)))
		}
	})
}

func FuzzVary(f *testing.F) {
	seed(f, "", "accept, ACCEPT,x-a", "a, *", `"a,b"`, "a b")
	f.Fuzz(func(t *testing.T, s string) {
		_, ok := ParseVary([]string{s + ",*"})
		require.False(t, ok)
		names, ok := ParseVary([]string{s})
		if !ok {
			return
		}
		for name := range strings.SplitSeq(s, ",") {
			if name = trim(name); name != "" {
				require.Contains(t, strings.Split(names, ","), http.CanonicalHeaderKey(name))
			}
		}
		again, _ := ParseVary([]string{strings.ToLower(s), names})
		require.Equal(t, names, again)
	})
}

// A range that the cache serves is the one that net/http would.
func FuzzRange(f *testing.F) {
	seed(f, "0-0", "5-", "-3", "3-99", "9-3", "0-1,4-5", "-")
	f.Fuzz(func(t *testing.T, s string) {
		from, to, ok := parseRange([]string{"bytes=" + s}, 20)
		if !ok || len(s) > 18 { // net/http refuses a number that overflows
			return
		}
		w, req := httptest.NewRecorder(), &http.Request{Header: http.Header{"Range": {"bytes=" + s}}}
		http.ServeContent(w, req, "", time.Time{}, bytes.NewReader(make([]byte, 20)))
		require.Equal(t, fmt.Sprintf("bytes %d-%d/20", from, to-1), w.Header().Get("Content-Range"))
	})
}
