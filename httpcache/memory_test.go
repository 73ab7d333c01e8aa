package httpcache_test

import (
	"fmt"
	"io"
	"net/http"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/httpcache"
)

func memory() (stats runtime.MemStats) {
	runtime.GC()
	runtime.GC() // the first leaves sync.Pool's victims
	runtime.ReadMemStats(&stats)
	return stats
}

func canned(header http.Header, body string) *http.Response {
	return &http.Response{
		StatusCode: http.StatusOK, Header: header,
		Body: io.NopCloser(strings.NewReader(body)), ContentLength: int64(len(body)),
	}
}

func TestTheBudgetBoundsTheHeap(t *testing.T) {
	const budget = 1 << 20
	// For speed: so small a heap would be collected all the time, and a second
	// thread woken for each request.
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	requests := 100_000
	if testing.Short() {
		requests = 2000
	}
	for name, tt := range map[string]struct {
		urls, users   bool
		body, headers int
	}{
		"URLs":         {urls: true, body: 1 << 10},
		"users":        {users: true, body: 1 << 10},
		"empty bodies": {urls: true, users: true},
		"many headers": {urls: true, headers: 25},
	} {
		t.Run(name, func(t *testing.T) {
			header := httpcache.Fields(fresh, "Date: Sun, 06 Nov 1994 08:49:37 GMT")
			for i := range tt.headers {
				header.Set(fmt.Sprint("X-Field-", i), strings.Repeat("v", i+2))
			}
			body := strings.Repeat("x", tt.body)
			r := newRig(t, "http://api.test", transportFunc(func(*http.Request) (*http.Response, error) {
				header["Set-Cookie"] = []string{strings.Repeat("c", 2000)} // new each time, so that keeping it would show
				return canned(header, body), nil
			}), httpcache.WithMaxBytes(budget))
			req, long := r.request(http.MethodGet, "/"), strings.Repeat("k", 500)
			before := memory().HeapAlloc
			grown := func() float64 { return (float64(memory().HeapAlloc) - float64(before)) / budget }
			for i := range requests {
				distinct := long + strconv.Itoa(i)
				if tt.urls {
					req.URL.RawQuery = distinct
				}
				if tt.users {
					req.Header.Set("X-Key", distinct)
				}
				consume(t, r.RoundTrip, req)
			}
			full := grown()
			t.Logf("%d requests: %d entries, heap %.2f of the budget", requests, r.Stats().Store.Len, full)
			assert.EqualValues(t, requests, r.calls.Load())
			assert.InDelta(t, 1, full, 0.3)
			r.Clear()
			assert.Less(t, grown(), 0.1)
		})
	}
}

func TestUncacheableURLsAreRememberedWithinTheBudget(t *testing.T) {
	const budget = 256 << 10
	r := newRig(t, "http://api.test", transportFunc(func(req *http.Request) (*http.Response, error) {
		return canned(httpcache.Fields("Cache-Control: "+req.URL.Path[1:]), "body"), nil
	}), httpcache.WithMaxBytes(budget))
	fill := func(control string, n int) int64 {
		for i := range n {
			consume(t, r.RoundTrip, r.request(http.MethodGet, fmt.Sprint("/", control, "?", i)))
		}
		assert.EqualValues(t, budget, r.Stats().Store.MaxSize)
		return r.Stats().Store.Size
	}
	const oneEntry = 2000
	assert.InDelta(t, budget, fill("max-age=60", 500), oneEntry)
	assert.InDelta(t, budget*15/16, fill("no-store", 2000), oneEntry)
	r.clock.Add(time.Hour)
	assert.InDelta(t, budget, fill("max-age=60", 500), oneEntry)
}

// API clients hand their callers the response, long after closing its body.
func TestAClosedResponseHoldsNoBody(t *testing.T) {
	const size = 1 << 20
	text := strings.Repeat("x", size)
	r := newRig(t, "http://api.test", transportFunc(func(*http.Request) (*http.Response, error) {
		return canned(httpcache.Fields(fresh), text), nil
	}))
	var kept []io.ReadCloser
	before := memory().HeapAlloc
	for _, wait := range []time.Duration{0, 0, time.Hour, 0} { // a miss and a hit, then the same over a stale one
		r.clock.Add(wait)
		body := r.open(t.Context(), "/")
		_, err := io.CopyN(io.Discard, body, size-1)
		require.NoError(t, err)
		require.NoError(t, body.Close())
		_, err = body.Read(make([]byte, 1))
		require.ErrorIs(t, err, http.ErrBodyReadAfterClose)
		r.settle()
		kept = append(kept, body)
	}
	assert.EqualValues(t, 2, r.Stats().Hits)
	r.Clear()
	assert.Less(t, memory().HeapAlloc, before+size/2)
	runtime.KeepAlive(kept)
}

func TestAForgottenBodyGivesItsBudgetBack(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		r := serve(func(w http.ResponseWriter, _ *http.Request) { write(w, strings.Repeat("x", 10_000), fresh) })
		body := r.open(t.Context(), "/")
		require.Eventually(t, func() bool { return r.Stats().Store.Len == 1 }, longEnough, poll)
		runtime.GC()
		assert.Positive(t, r.ReadAhead())
		runtime.KeepAlive(body)
		require.Eventually(t, func() bool { runtime.GC(); return r.ReadAhead() == 0 }, longEnough, poll)
	})
}

func TestAHitDoesNotCopyTheBody(t *testing.T) {
	r := handled(t, func(w http.ResponseWriter, _ *http.Request) { write(w, strings.Repeat("x", 4<<20), fresh) })
	r.get()
	before := memory().TotalAlloc
	require.NoError(t, r.open(t.Context(), "/").Close())
	assert.Less(t, memory().TotalAlloc-before, uint64(1<<20))
	assert.EqualValues(t, 1, r.Stats().Hits)
}
