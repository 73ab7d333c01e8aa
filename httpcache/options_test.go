package httpcache_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache"
)

func TestBadOptionsAreNamed(t *testing.T) {
	for want, opt := range map[string]httpcache.Option{
		"WithMaxBytes(0)":           httpcache.WithMaxBytes(0),
		"WithMaxBodyBytes(-1)":      httpcache.WithMaxBodyBytes(-1),
		"WithDefaultMaxAge(0s)":     httpcache.WithDefaultMaxAge(0),
		"WithMaxAge(-1s)":           httpcache.WithMaxAge(-time.Second),
		"WithTransport(nil)":        httpcache.WithTransport(nil),
		"WithClock(nil)":            httpcache.WithClock((*clock.Mock)(nil)),
		`WithIgnoredHeaders("")`:    httpcache.WithIgnoredHeaders(""),
		`WithIgnoredHeaders("a: ")`: httpcache.WithIgnoredHeaders("ok", "a: "),
		`WithDir("", 1)`:            httpcache.WithDir("", 1),
		`WithDir("cache", 0)`:       httpcache.WithDir("cache", 0),
		"WithForcedMaxAge(0s)":      httpcache.WithForcedMaxAge(0),
		"WithStaleIfError(0s)":      httpcache.WithStaleIfError(0),
		"WithMaxHeuristicAge(-1s)":  httpcache.WithMaxHeuristicAge(-time.Second),
		"WithUser(nil)":             httpcache.WithUser(nil),
		`WithIgnoredParams("")`:     httpcache.WithIgnoredParams(""),
		`WithIgnoredParams("t=1")`:  httpcache.WithIgnoredParams("ok", "t=1"),
		"option 1 is nil":           nil,
	} {
		cache, err := httpcache.New(httpcache.WithShared(), opt)
		require.ErrorIs(t, err, lrumap.ErrInvalidOption)
		require.ErrorContains(t, err, want)
		assert.Nil(t, cache)
	}
}

// byToken takes what comes before the dot in Authorization for the user's name.
var byToken = httpcache.WithUser(func(req *http.Request) string {
	name, _, _ := strings.Cut(req.Header.Get("Authorization"), ".")
	return name
})

func TestSomeOptionsAreForAPrivateCache(t *testing.T) {
	for name, opt := range map[string]httpcache.Option{"WithUser": byToken, "WithForcedMaxAge": httpcache.WithForcedMaxAge(1)} {
		for _, opts := range [][]httpcache.Option{{opt, httpcache.WithShared()}, {httpcache.WithShared(), opt}} {
			_, err := httpcache.New(opts...)
			require.ErrorIs(t, err, lrumap.ErrInvalidOption)
			require.ErrorContains(t, err, name+" cannot be combined with WithShared")
		}
	}
}

func TestAForcedMaxAgeOverridesTheOrigin(t *testing.T) {
	for _, line := range []string{
		"Cache-Control: no-store", "Cache-Control: no-cache, must-revalidate", "Cache-Control: max-age=9999",
		`Cache-Control: "broken`, "Pragma: no-cache", "Expires: 0", "Age: 9999", "Date: Mon, 01 Jan 1900 00:00:00 GMT",
	} {
		r := handled(t, func(w http.ResponseWriter, req *http.Request) {
			setFields(w, line, `Etag: "a"`)
			http.ServeContent(w, req, "", time.Time{}, strings.NewReader("body"))
		}, httpcache.WithForcedMaxAge(time.Minute))
		for _, step := range []struct {
			wait            time.Duration
			request, status string
		}{
			{0, "", "fwd=uri-miss; ttl=60"},
			{59 * time.Second, "", "hit; ttl=1"},
			{time.Second, "", "fwd=stale; fwd-status=304; ttl=60"},
			{0, "", "hit; ttl=60"},
			{0, "Cache-Control: no-cache", "fwd=request; fwd-status=304; ttl=60"},
			{0, "Cache-Control: no-store", "fwd=bypass"},
			{90 * time.Second, "Cache-Control: max-stale", "hit; ttl=-30"},
		} {
			r.clock.Add(step.wait)
			assert.Equal(t, step.status, r.get(step.request).status, line)
		}
	}
}

func TestWhatAForcedMaxAgeLeavesAlone(t *testing.T) {
	force := httpcache.WithForcedMaxAge(time.Minute)
	r := handled(t, numbered("Vary: Accept"), force, httpcache.WithMaxAge(10*time.Second))
	assert.Equal(t, "fwd=uri-miss; ttl=10", r.get("Accept: a").status)
	assert.Equal(t, "2", r.get("Accept: b").body)
	r.do(r.request(http.MethodPost, "/"))
	assert.Equal(t, "4", r.get("Accept: a").body)

	for _, handler := range []http.HandlerFunc{numbered("Vary: *"), http.NotFound} {
		r = handled(t, handler, force)
		r.get()
		assert.Zero(t, r.Stats().Store.Len)
	}
}

func TestADefaultForStaleIfError(t *testing.T) {
	lenient, force := httpcache.WithStaleIfError(time.Minute), httpcache.WithForcedMaxAge(time.Minute)
	for _, tt := range []struct {
		opts    []httpcache.Option
		control string
		age     time.Duration
		code    int
		stale   bool
	}{
		{[]httpcache.Option{lenient}, "max-age=60", 120, 503, true},
		{[]httpcache.Option{lenient}, "max-age=60", 121, 503, false},
		{[]httpcache.Option{lenient}, "max-age=60", 90, 429, true},
		{[]httpcache.Option{lenient}, "max-age=60", 90, 404, false},
		{[]httpcache.Option{lenient}, "max-age=60, stale-if-error=10", 90, 503, false},
		{[]httpcache.Option{lenient}, "max-age=60, stale-if-error=600", 500, 503, true},
		{[]httpcache.Option{lenient}, "max-age=60, must-revalidate", 90, 503, false},
		{[]httpcache.Option{lenient}, "no-cache", 0, 503, false},
		{[]httpcache.Option{lenient, httpcache.WithMaxAge(80 * time.Second)}, "max-age=60", 90, 503, false},
		{[]httpcache.Option{lenient, force}, "no-store, no-cache, must-revalidate", 90, 503, true},
		{nil, "max-age=60, stale-if-error=600", 90, 429, false},
	} {
		var calls atomic.Int64
		r := handled(t, func(w http.ResponseWriter, _ *http.Request) {
			if calls.Add(1) > 1 {
				w.WriteHeader(tt.code)
				return
			}
			write(w, "good", "Cache-Control: "+tt.control, `Etag: "a"`)
		}, tt.opts...)
		r.get()
		r.clock.Add(tt.age * time.Second)
		assert.Equal(t, tt.stale, r.get().body == "good", "%+v", tt)
		assert.EqualValues(t, 2, calls.Load())
	}
}

func TestAnOldFailureNeverStandsInForANewOne(t *testing.T) {
	answer := numbered()
	r := handled(t, func(w http.ResponseWriter, req *http.Request) {
		setFields(w, "Cache-Control: max-age=0")
		w.WriteHeader(http.StatusServiceUnavailable)
		answer(w, req)
	}, httpcache.WithStaleIfError(time.Hour))
	assert.Equal(t, "12", r.get().body+r.get().body)
}

func TestAGuessedLifetimeHasACap(t *testing.T) {
	for want, opts := range map[string][]httpcache.Option{
		"ttl=3153600": nil,
		"ttl=3600":    {httpcache.WithMaxHeuristicAge(time.Hour)},
		"ttl=0":       {httpcache.WithMaxHeuristicAge(0)},
		"ttl=60":      {httpcache.WithMaxHeuristicAge(0), httpcache.WithDefaultMaxAge(time.Minute)},
	} {
		r := handled(t, numbered("Last-Modified: Wed, 01 Jan 1969 00:00:00 GMT"), opts...)
		assert.Equal(t, "fwd=uri-miss; "+want, r.get().status)
	}
}

func TestANamedUserKeepsTheirHits(t *testing.T) {
	for _, vary := range []string{"X-Varies: not", "Vary: Authorization, Cookie"} {
		r := handled(t, numbered(fresh, vary), byToken)
		for _, step := range [][2]string{
			{"Authorization: ada.1|Cookie: a", "1"},
			{"Authorization: ada.2", "1"},
			{"Authorization: bob.1|Cookie: a", "2"},
			{"Authorization: ada.1|X-Tenant: t", "3"},
			{"Authorization: .1", "4"},
			{"Authorization: .2", "5"},
			{"Authorization: .1", "4"},
			{"Cookie: a", "6"},
			{"", "7"},
		} {
			assert.Equal(t, step[1], r.get(strings.Split(step[0], "|")...).body, step[0])
		}
	}
}

func TestARefusedTokenDoesNotLockItsUserOut(t *testing.T) {
	r := handled(t, func(w http.ResponseWriter, req *http.Request) {
		if setFields(w, fresh); req.Header.Get("Authorization") == "ada.expired" {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}, byToken)
	assert.Equal(t, http.StatusUnauthorized, r.get("Authorization: ada.expired").StatusCode)
	assert.Equal(t, http.StatusOK, r.get("Authorization: ada.renewed").StatusCode)
	assert.Equal(t, http.StatusUnauthorized, r.get("Authorization: ada.expired", "Cache-Control: no-cache").StatusCode)
	assert.Equal(t, "hit; ttl=60", r.get("Authorization: ada.newer").status)
}

func TestIgnoredParams(t *testing.T) {
	for _, tt := range []struct {
		a, b string
		same bool
	}{
		{"?a=1&t=1&b=2", "?t=2&a=1&utm&b=2&t=3", true},
		{"?t=1", "", true},
		{"?t=1", "?", false},
		{"?t=1&", "?", true},
		{"?a=1&b=2", "?b=2&a=1", false},
		{"?a=%31&t=1", "?a=1&t=1", false},
		{"?tt=1", "?tt=2", false},
		{"?T=1", "?T=2", false},
		{"?%74=1", "?%74=2", false},
		{"?a=t=1", "?a=t=2", false},
		{"?a=1;t=1", "?a=1;t=2", false},
		{"?t=1;user=a", "?t=1;user=b", false},
	} {
		r := handled(t, func(w http.ResponseWriter, req *http.Request) { write(w, req.URL.RequestURI(), fresh) },
			httpcache.WithIgnoredParams("t"), httpcache.WithIgnoredParams("utm"))
		assert.Equal(t, "/"+tt.a, r.do(r.request(http.MethodGet, "/"+tt.a)).body, "they are sent")
		require.NoError(t, r.Invalidate(r.url+"/"+tt.b))
		assert.Equal(t, tt.same, r.Stats().Store.Len == 0, "%+v", tt)
		r.do(r.request(http.MethodGet, "/"+tt.a))
		assert.Equal(t, tt.same, r.do(r.request(http.MethodGet, "/"+tt.b)).body == "/"+tt.a, "%+v", tt)
	}
}
