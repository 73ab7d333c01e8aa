package main

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func runArgs(t *testing.T, args ...string) (code int, stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	code = run(t.Context(), args, &out, &errs)
	return code, out.String(), errs.String()
}

// serve starts a server, and counts the requests that reach it.
func serve(t *testing.T, handler http.HandlerFunc) (string, *atomic.Int64) {
	t.Helper()
	var calls atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		handler(w, r)
	}))
	t.Cleanup(server.Close)
	return server.URL, &calls
}

func bodyOf(size int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, size)) }
}

func TestDemoAddsUp(t *testing.T) {
	const requests, budget = 300, 128 << 10
	base, stop, err := startAPI(0)
	require.NoError(t, err)
	defer stop()

	l := demoLoad(base, requests)
	behind := newClient(base, l.workers)
	c, err := newCache(behind.get, budget, time.Hour, lrumap.Forever, l.popular)
	require.NoError(t, err)
	r, err := compare(t.Context(), l, newClient(base, l.workers), behind, c)
	require.NoError(t, err)
	assert.Empty(t, r.notes())
	assert.EqualValues(t, requests, r.direct.calls)
	assert.EqualValues(t, demoPopular, r.warmCalls)
	assert.EqualValues(t, requests, int64(r.hits()+r.end.Coalesced)+r.cached.calls-r.warmCalls)
	assert.Positive(t, r.hits())
	assert.Zero(t, r.refreshes())
	assert.Positive(t, r.end.Evicted)
	assert.Zero(t, r.end.Stale)
	assert.Positive(t, r.end.Size)
	assert.LessOrEqual(t, r.end.Size, int64(budget))
}

func TestDemoHeapIsAboutItsBudget(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs the whole demo")
	}
	code, stdout, _ := runArgs(t, "-max-age", "1h") // however slowly the test runs
	require.Zero(t, code)
	row := regexp.MustCompile(`heap measured / budget +- +(\d+) / 1048576\n`).FindStringSubmatch(stdout)
	require.NotNil(t, row, stdout)
	heap, err := strconv.ParseFloat(row[1], 64)
	require.NoError(t, err)
	assert.InDelta(t, 0.95, heap/(1<<20), 0.25, stdout)
}

func TestOtherBodiesAreKeptAsTheyCame(t *testing.T) {
	for _, body := range []string{"", "<html>", "\xff\x00", "null", "[1]", `{"id":"x"}`, `{"id":1,"more":2}`} {
		url, _ := serve(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(body)) })
		got, err := newClient("", 1).get(t.Context(), url+usersPath+"1")
		require.NoError(t, err)
		assert.Equal(t, response{Body: []byte(body)}, got)
	}
}

func TestDemoAPI(t *testing.T) {
	base, stop, err := startAPI(0)
	require.NoError(t, err)
	defer stop()
	c := newClient(base, 1)

	body, err := c.fetch(t.Context(), usersPath+"42")
	require.NoError(t, err)
	var user struct {
		ID int `json:"id"`
	}
	require.NoError(t, json.Unmarshal(body, &user))
	assert.Equal(t, 42, user.ID)
	want := madeUpUser(42)
	assert.Equal(t, response{User: &want}, decode(usersPath+"42", body))

	_, err = c.fetch(t.Context(), usersPath+"-1")
	assert.ErrorContains(t, err, "404")
}

func TestURLsAreFetchedAFewTimes(t *testing.T) {
	url, calls := serve(t, bodyOf(100))
	code, stdout, stderr := runArgs(t, url+"/a", url+"/b", url+"/a")
	assert.Zero(t, code)
	assert.Empty(t, stderr)
	assert.Regexp(t, `reached the API +6 +2\n`, stdout)
	assert.Regexp(t, `hits +- +4\n`, stdout)
	assert.NotContains(t, stdout, "not cached")
	assert.EqualValues(t, 6+2, calls.Load())
}

func TestRefreshFlag(t *testing.T) {
	url, _ := serve(t, bodyOf(100))
	// The miss on b is the time that passes between storing a and hitting it.
	code, stdout, _ := runArgs(t, "-refresh", "1ns", url+"/a", url+"/b")
	assert.Zero(t, code)
	assert.Regexp(t, `hits +- +4\n`, stdout)
	assert.Regexp(t, `refreshes started +- +[1-4]\n`, stdout)
}

func TestBodyOverBudgetIsServedAndNotCached(t *testing.T) {
	url, calls := serve(t, bodyOf(2000))
	code, stdout, _ := runArgs(t, "-budget", "1KiB", url)
	assert.Zero(t, code)
	assert.Contains(t, stdout, "served, not cached: "+url+": 2000 bytes")
	assert.Contains(t, stdout, " 0 / 1024\n")
	assert.EqualValues(t, 2*rounds, calls.Load())
}

func TestFailuresAreReportedAndNotCached(t *testing.T) {
	for want, handler := range map[string]http.HandlerFunc{
		"status 404 Not Found": http.NotFound,
		"status 204":           func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) },
		"status 302 Found, to": http.RedirectHandler("/elsewhere", http.StatusFound).ServeHTTP,
		"unexpected EOF":       func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "10") },
		"EOF":                  func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		t.Run(want, func(t *testing.T) {
			url, calls := serve(t, handler)
			code, stdout, stderr := runArgs(t, url)
			assert.Equal(t, 1, code)
			assert.Regexp(t, "failed 6x, not cached: .*"+url+".*"+want, stdout)
			assert.Equal(t, "apicache: 6 of 6 requests failed\n", stderr)
			assert.EqualValues(t, 2*rounds, calls.Load())
		})
	}
}

func TestBodiesAreBounded(t *testing.T) {
	url, _ := serve(t, bodyOf(maxBody+1))
	_, err := newClient("", 1).fetch(t.Context(), url)
	assert.ErrorContains(t, err, url+": the body is over the limit")
}

func TestUsage(t *testing.T) {
	code, stdout, _ := runArgs(t, "-h")
	assert.Zero(t, code)
	assert.Equal(t, usage, stdout)

	code, stdout, stderr := runArgs(t, "-budget", "lots")
	assert.Equal(t, 2, code)
	assert.Empty(t, stdout)
	assert.Contains(t, stderr, `"lots"`)
}
