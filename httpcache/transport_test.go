package httpcache_test

import (
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache"
)

// handled is a cache in front of a handler, with no network between them.
func handled(t *testing.T, handler http.HandlerFunc, opts ...httpcache.Option) *rig {
	return newRig(t, "http://api.test", recorded(handler), opts...)
}

func recorded(handler http.HandlerFunc) transportFunc {
	return func(req *http.Request) (*http.Response, error) {
		w := httptest.NewRecorder()
		handler(w, req)
		return w.Result(), nil
	}
}

func TestAZeroTransportSaysToCallNew(t *testing.T) {
	for _, zero := range []*httpcache.Transport{{}, nil} {
		r := &rig{Transport: zero, t: t, url: "http://api.test"}
		require.ErrorContains(t, r.try(r.request(http.MethodGet, "/")).err, "call New")
		post := r.request(http.MethodPost, "/")
		post.Body = countedBody{http.NoBody, &r.bodies}
		require.ErrorContains(t, r.try(post).err, "call New")
		assert.EqualValues(t, -1, r.bodies.Load(), "the request's body is closed")
		require.ErrorContains(t, zero.Invalidate(r.url), "call New")
		zero.Clear()
		zero.CloseIdleConnections()
		assert.Zero(t, zero.Stats())
	}
}

func TestTheCacheCanBeTheDefaultTransport(t *testing.T) {
	defer func(old http.RoundTripper) { http.DefaultTransport = old }(http.DefaultTransport)
	http.DefaultTransport = recorded(numbered(fresh))
	cache, err := httpcache.New()
	require.NoError(t, err)
	http.DefaultTransport = cache
	for range 2 {
		assert.Equal(t, "1", read(http.Get("http://api.test")).body) //nolint:bodyclose // read closes it
	}
}

func TestAResponseAgesAndIsRevalidated(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		var n atomic.Int64
		r := serve(func(w http.ResponseWriter, req *http.Request) {
			call := n.Add(1)
			setFields(w, fmt.Sprint("X-Call: ", call), fmt.Sprint("Set-Cookie: n=", call))
			if call == 1 {
				setFields(w, "Age: 10", "Cache-Status: edge; hit")
			}
			content(w, req)
		})
		for _, step := range []struct {
			wait                      time.Duration
			status, age, call, cookie string
		}{
			{0, "fwd=uri-miss; ttl=50", "10", "1", "n=1"},
			{49 * time.Second, "hit; ttl=1", "59", "1", ""},
			{time.Second, "fwd=stale; fwd-status=304; ttl=60", "", "2", "n=2"},
			{0, "hit; ttl=60", "0", "2", ""},
		} {
			r.clock.Add(step.wait)
			got := r.get()
			assert.Equal(t, "0123456789", got.body)
			assert.Equal(t, "edge; hit, lrumap; "+step.status, got.status)
			assert.Equal(t, step.age, got.Header.Get("Age"))
			assert.Equal(t, step.call, got.Header.Get("X-Call"))
			assert.Equal(t, step.cookie, got.Header.Get("Set-Cookie"))
		}
		stats := r.Stats()
		assert.Equal(t, httpcache.Stats{Hits: 2, Misses: 2, Revalidated: 1, Store: stats.Store}, stats)
		assert.Equal(t, 1, stats.Store.Len)
		assert.EqualValues(t, 64<<20, stats.Store.MaxSize)
	})
}

func TestRequestsAgainstAStoredResponse(t *testing.T) {
	const whole, hit = "0123456789", "hit; ttl=60"
	for _, tt := range []struct {
		lines        string
		stale        bool
		code         int
		body, status string
	}{
		{`If-None-Match: "b", W/"a"`, false, 304, "", hit},
		{`If-None-Match: *`, false, 304, "", hit},
		{`If-None-Match: "b"|If-Modified-Since: Mon, 01 Jan 2001 00:00:00 GMT`, false, 200, whole, hit},
		{`If-Modified-Since: Mon, 01 Jan 2001 00:00:00 GMT`, false, 304, "", hit},
		{`If-Modified-Since: Sun, 31 Dec 2000 23:59:59 GMT`, false, 200, whole, hit},
		{`If-Modified-Since: soon`, false, 200, whole, hit},
		{`If-None-Match: "a"`, true, 304, "", "fwd=stale"},
		{`If-None-Match: "b"`, true, 200, whole, "fwd=stale; ttl=60"},
		{`If-Match: "a"`, false, 200, whole, "fwd=bypass"},
		{`If-Unmodified-Since: Sun, 31 Dec 2000 23:59:59 GMT`, false, 412, "", "fwd=bypass"},
		{`Range: bytes=2-4`, false, 206, "234", hit},
		{`Range: bytes=-2|If-Range: "a"`, false, 206, "89", hit},
		{`Range: bytes=-2|If-Range: "b"`, false, 200, whole, "fwd=request; ttl=60"},
		{`Range: bytes=2-4`, true, 206, "234", "fwd=stale; fwd-status=304; ttl=60"},
		{`Cache-Control: no-cache`, false, 200, whole, "fwd=request; fwd-status=304; ttl=60"},
		{`cache-control: max-age=0`, false, 200, whole, "fwd=request; fwd-status=304; ttl=60"},
		{`Cache-Control: no-store`, false, 200, whole, "fwd=bypass"},
		{`Cache-Control: max-stale`, true, 200, whole, "hit; ttl=-30"},
		{`Cache-Control: only-if-cached`, false, 200, whole, hit},
		{`Cache-Control: only-if-cached`, true, 504, "", "detail=only-if-cached"},
		{`Cache-Control: only-if-cached, no-store`, false, 504, "", "detail=only-if-cached"},
	} {
		t.Run(tt.lines, func(t *testing.T) {
			r := handled(t, content)
			r.get()
			if tt.stale {
				r.clock.Add(90 * time.Second)
			}
			got := r.get(strings.Split(tt.lines, "|")...)
			assert.Equal(t, tt.code, got.StatusCode)
			assert.Equal(t, tt.body, got.body)
			assert.Equal(t, tt.status, got.status)
			assert.Equal(t, strings.HasPrefix(tt.status, "fwd"), r.calls.Load() == 2)
			if tt.code == http.StatusPartialContent {
				assert.EqualValues(t, len(tt.body), got.ContentLength)
				assert.Equal(t, fmt.Sprintf("bytes %c-%c/10", tt.body[0], tt.body[len(tt.body)-1]), got.Header.Get("Content-Range"))
			}
			assert.Equal(t, whole, r.get().body)
		})
	}
}

func TestHeadIsAnsweredFromAGetAndUpdatesIt(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		var body atomic.Value
		body.Store("old")
		r := serve(func(w http.ResponseWriter, _ *http.Request) { write(w, body.Load().(string), fresh) })
		head := func(status string, length int64) {
			got := r.do(r.request(http.MethodHead, "/"))
			assert.Equal(t, status, got.status)
			assert.Equal(t, length, got.ContentLength)
			assert.Empty(t, got.body)
		}
		head("fwd=uri-miss", 3)
		assert.Equal(t, "old", r.get().body)
		head("hit; ttl=60", 3)

		r.clock.Add(time.Hour)
		head("fwd=stale", 3)
		assert.Equal(t, "hit; ttl=60", r.get().status)

		r.clock.Add(time.Hour)
		body.Store("newer")
		head("fwd=stale", 5)
		assert.Equal(t, "newer", r.get("Cache-Control: max-stale").body)
	})
}

func TestAHeadWithAnEquivalentTagKeepsTheResponse(t *testing.T) {
	for _, tags := range [][2]string{{`W/"a"`, `"a"`}, {`"a"`, `W/"a"`}, {`"a-gzip"`, `"a"`}} {
		r := handled(t, func(w http.ResponseWriter, req *http.Request) {
			if setFields(w, fresh, "Etag: "+tags[0]); req.Method == http.MethodHead {
				setFields(w, "Etag: "+tags[1])
			}
			http.ServeContent(w, req, "", time.Time{}, strings.NewReader("body"))
		})
		r.get()
		r.do(r.request(http.MethodHead, "/", "Cache-Control: no-cache"))
		got := r.get()
		assert.Equal(t, "fwd=stale; fwd-status=304; ttl=60", got.status)
		assert.Equal(t, "body", got.body)
		assert.Equal(t, "hit; ttl=60", r.get().status)
	}
}

func TestStaleWhileRevalidate(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		turn, answer := make(chan struct{}, 1), numbered("Cache-Control: max-age=60, stale-while-revalidate=30")
		r := serve(func(w http.ResponseWriter, req *http.Request) {
			<-turn
			assert.Empty(t, req.Header.Get("Range"))
			answer(w, req)
		})
		turn <- struct{}{}
		r.get()
		r.clock.Add(90 * time.Second)
		ctx, cancel := context.WithCancel(t.Context())
		assert.Equal(t, "hit; ttl=-30", (<-r.start(ctx, "Range: bytes=0-0")).status)
		cancel()
		assert.Equal(t, "1", r.get().body)
		turn <- struct{}{}
		r.settle()
		assert.Equal(t, "2", r.get().body)
		assert.EqualValues(t, 2, r.calls.Load())
		assert.EqualValues(t, 2, r.Stats().StaleServed)

		r.clock.Add(91 * time.Second)
		turn <- struct{}{}
		assert.Equal(t, "3", r.get().body)
	})
}

func TestStaleIfError(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		var code atomic.Int64
		r := serve(func(w http.ResponseWriter, _ *http.Request) {
			switch code := int(code.Load()); code {
			case 0:
				write(w, "good", "Cache-Control: max-age=60, stale-if-error=30")
			case -1:
				panic(http.ErrAbortHandler)
			default:
				http.Error(w, "bad", code)
			}
		})
		r.get()
		r.clock.Add(90 * time.Second)
		code.Store(503)
		assert.Equal(t, "fwd=stale; fwd-status=503; ttl=-30", r.get().status)
		code.Store(-1)
		got := r.get()
		assert.Equal(t, "good", got.body)
		assert.Equal(t, "90", got.Header.Get("Age"))
		assert.Equal(t, "fwd=stale; detail=unreachable; ttl=-30", got.status)
		assert.EqualValues(t, 2, r.Stats().StaleServed)

		r.clock.Add(time.Second)
		require.Error(t, (<-r.start(t.Context())).err)
		code.Store(503)
		assert.Equal(t, 503, r.get().StatusCode)
		assert.Equal(t, "good", r.get("Cache-Control: stale-if-error=100").body)

		code.Store(404)
		assert.Equal(t, 404, r.get().StatusCode)
		code.Store(503)
		assert.Equal(t, 503, r.get("Cache-Control: stale-if-error=100").StatusCode, "the 404 outdated it")
	})
}

func TestWhoSharesAResponse(t *testing.T) {
	for _, tt := range []struct {
		shared            bool
		response, request string
		want              string // the bodies that users A, B and A get
	}{
		{false, fresh, "X-Key", "121"},
		{false, fresh, "Accept", "111"},
		{false, fresh, "traceparent", "111"},
		{false, fresh, "X-Stamp", "111"},
		{false, "Vary: x-stamp", "X-Stamp", "121"},
		{false, "Cache-Control: private, max-age=60", "Authorization", "121"},
		{true, fresh, "X-Key", "111"},
		{true, "X-States: nothing", "X-Key", "121"},
		{true, "Cache-Control: public", "X-Key", "121"},
		{true, "Cache-Control: private, max-age=60", "X-Key", "123"},
		{true, fresh, "Authorization", "123"},
		{true, fresh, "authorization", "123"},
		{true, "Cache-Control: s-maxage=60", "Authorization", "111"},
	} {
		opts := []httpcache.Option{httpcache.WithDefaultMaxAge(time.Minute), httpcache.WithIgnoredHeaders("x-stamp")}
		if tt.shared {
			opts = append(opts, httpcache.WithShared())
		}
		r, got := handled(t, numbered(tt.response), opts...), ""
		for _, user := range []string{"A", "B", "A"} {
			got += r.get(tt.request + ": " + user).body
		}
		assert.Equal(t, tt.want, got, "%+v", tt)
	}
}

func TestHostAndUserinfoKeepEvenASharedCacheApart(t *testing.T) {
	r := handled(t, numbered(fresh), httpcache.WithShared())
	for range 2 {
		for i, change := range []func(*http.Request){
			func(*http.Request) {},
			func(req *http.Request) { req.Host = "other.test" },
			func(req *http.Request) { req.URL.User = url.UserPassword("u", "1") },
			func(req *http.Request) { req.URL.User = url.UserPassword("u", "2") },
			func(req *http.Request) { req.URL.RawQuery = "key=1" },
			func(req *http.Request) { req.URL.Scheme = "https" },
		} {
			req := r.request(http.MethodGet, "/")
			change(req)
			assert.Equal(t, fmt.Sprint(i+1), r.do(req).body)
		}
	}
}

func TestAnOriginThatKeepsChangingVary(t *testing.T) {
	r := handled(t, func(w http.ResponseWriter, req *http.Request) {
		write(w, req.Header.Get("X-Key"), fresh, "Vary: X-"+req.Header.Get("X-Key"))
	})
	for user := range 20 {
		assert.Equal(t, fmt.Sprint(user), r.get(fmt.Sprint("X-Key: ", user)).body)
	}
	assert.Equal(t, 8, r.Stats().Store.Len)
	assert.Equal(t, "hit; ttl=60", r.get("X-Key: 12").status)
}

func TestTheMostRecentOfTwoMatchesIsServed(t *testing.T) {
	const older, newer = "Thu, 01 Jan 1970 00:00:01 GMT", "Thu, 01 Jan 1970 00:00:02 GMT"
	for _, dates := range []map[string]string{{"X-A": older, "X-B": newer}, {"X-A": newer, "X-B": older}} {
		r := handled(t, func(w http.ResponseWriter, req *http.Request) {
			vary := req.Header.Get("X-Vary")
			write(w, dates[vary], "Cache-Control: public, max-age=60", "Vary: "+vary, "Date: "+dates[vary])
		}, httpcache.WithShared())
		r.clock.Add(2 * time.Second)
		r.get("X-Vary: X-A", "X-A: 1", "X-B: 1")
		r.get("X-Vary: X-B", "X-A: 2", "X-B: 2")
		assert.Equal(t, newer, r.get("X-A: 1", "X-B: 2").body)
	}
}

func TestInvalidateDropsEveryVariantOfOneURL(t *testing.T) {
	for _, target := range []string{"http://api.test/", "HTTP://API.test", "http://u:p@api.test:80/#top"} {
		r := handled(t, numbered(fresh, "Vary: Accept"))
		r.get("Accept: a")
		r.get("Accept: b")
		r.get("Accept: a", "X-Key: 1")
		r.do(r.request(http.MethodGet, "/?other"))
		require.NoError(t, r.Invalidate("http://api.test:443/"))
		assert.Equal(t, 4, r.Stats().Store.Len)
		require.NoError(t, r.Invalidate(target))
		assert.Equal(t, 1, r.Stats().Store.Len)
		assert.Equal(t, "5", r.get("Accept: a").body)
		r.Clear()
		assert.Zero(t, r.Stats().Store.Size)
		assert.Equal(t, "6", r.get("Accept: a").body)
	}
	r := handled(t, numbered())
	for _, bad := range []string{"", "/users", "api.test/users", "http://[::1"} {
		require.ErrorContains(t, r.Invalidate(bad), fmt.Sprintf("%q", bad))
	}
}

func TestUnsafeMethodsInvalidate(t *testing.T) {
	for _, tt := range []struct {
		method, path, field string
		code                int
		dropped             bool
	}{
		{"POST", "/", "X: y", 200, true},
		{"PURGE", "/", "X: y", 303, true},
		{"DELETE", "/", "X: y", 403, false},
		{"OPTIONS", "/", "X: y", 200, false},
		{"PROPFIND", "/", "X: y", 207, false},
		{"REPORT", "/", "X: y", 207, false},
		{"SEARCH", "/", "X: y", 207, false},
		{"QUERY", "/", "X: y", 200, false},
		{"PROPPATCH", "/", "X: y", 207, true},
		{"PUT", "/other", "X: y", 200, false},
		{"POST", "/other", "Location: /", 201, true},
		{"POST", "/other", "Content-Location: http://API.test:80", 200, true},
		{"POST", "/other", "Location: http://public.test/", 201, true},
		{"POST", "/other", "Location: http://elsewhere.test/", 201, false},
		{"POST", "/other", "Location: https://api.test/", 201, false},
	} {
		r := handled(t, func(w http.ResponseWriter, req *http.Request) {
			if setFields(w, fresh, tt.field); req.Method != http.MethodGet {
				w.WriteHeader(tt.code)
			}
		})
		r.get("X-Key: 1")
		req := r.request(tt.method, tt.path, "X-Key: 2")
		req.Host = "public.test"
		assert.Equal(t, "fwd=method", r.do(req).status)
		assert.Equal(t, tt.dropped, r.Stats().Store.Len == 0, "%+v", tt)
	}
}

func TestCallersShareNothingThatTheyCanChange(t *testing.T) {
	r := handled(t, func(w http.ResponseWriter, req *http.Request) {
		setFields(w, "X-List: a", "Connection: x-hop", "X-Hop: 1")
		content(w, req)
	})
	for i, wait := range []time.Duration{0, 0, time.Hour, 0} {
		r.clock.Add(wait)
		req := r.request(http.MethodGet, "/", "x-key: 1")
		got := r.do(req)
		assert.Equal(t, httpcache.Fields("x-key: 1"), req.Header)
		assert.Same(t, req, got.Request)
		assert.Equal(t, []string{"a"}, got.Header["X-List"])
		assert.Equal(t, i == 0, got.Header.Get("X-Hop") != "")
		got.Header["X-List"][0] = "changed"
	}
}

func TestGzipIsAsTransparentAsWithoutTheCache(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		r := serve(func(w http.ResponseWriter, _ *http.Request) {
			setFields(w, fresh, "Content-Encoding: gzip") // and no Vary
			zipper := gzip.NewWriter(w)
			_, _ = io.WriteString(zipper, "plain")
			_ = zipper.Close()
		})
		for range 2 {
			got := r.get("Accept-Encoding: gzip")
			assert.True(t, strings.HasPrefix(got.body, "\x1f\x8b"))
			assert.Equal(t, "gzip", got.Header.Get("Content-Encoding"))
			got = r.get()
			assert.Equal(t, "plain", got.body)
			assert.True(t, got.Uncompressed)
		}
		assert.EqualValues(t, 2, r.calls.Load())
	})
}

func TestTrailersArrive(t *testing.T) {
	for _, control := range []string{fresh, "Cache-Control: no-store"} {
		for _, declared := range []string{"Trailer: X-Sum", "X-Declares: nothing"} {
			overHTTP(t, func(t *testing.T, serve origin) {
				r := serve(func(w http.ResponseWriter, _ *http.Request) {
					write(w, "body", control, declared)
					flush(w)
					w.Header().Set(http.TrailerPrefix+"X-Sum", "7")
				})
				for range 3 {
					got := r.get()
					assert.Equal(t, http.Header{"X-Sum": {"7"}}, got.Trailer)
					got.Trailer["X-Sum"][0] = "changed"
				}
				assert.Equal(t, control == fresh, r.calls.Load() == 1)
			})
		}
	}
}

func TestEachHopOfARedirectIsCached(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		r := serve(func(w http.ResponseWriter, req *http.Request) {
			if setFields(w, fresh); req.URL.Path == "/" {
				w.Header().Set("Location", "/moved")
				w.WriteHeader(http.StatusFound)
			}
		})
		for range 2 {
			resp, err := r.Client().Get(r.url)
			require.NoError(t, err)
			require.NoError(t, resp.Body.Close())
			assert.Equal(t, "/moved", resp.Request.URL.Path)
			r.settle()
		}
		assert.EqualValues(t, 2, r.calls.Load())
	})
}

func TestAnUpgradeGetsItsConnection(t *testing.T) {
	r := serve(t, false, func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if assert.NoError(t, err) {
			_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n")
			_, _ = io.CopyN(conn, conn, 4)
			_ = conn.Close()
		}
	})
	resp, err := r.RoundTrip(r.request(http.MethodGet, "/", "Connection: Upgrade", "Upgrade: echo"))
	require.NoError(t, err)
	_, err = io.WriteString(resp.Body.(io.Writer), "ping")
	require.NoError(t, err)
	echo, err := io.ReadAll(resp.Body)
	require.NoError(t, err)
	require.NoError(t, resp.Body.Close())
	assert.Equal(t, "ping", string(echo))
}

func TestTheBodyLimitIsExact(t *testing.T) {
	overHTTP(t, func(t *testing.T, serve origin) {
		r := serve(func(w http.ResponseWriter, req *http.Request) {
			var size int
			_, _ = fmt.Sscan(req.Header.Get("X-Size"), &size)
			if setFields(w, fresh); req.Header.Get("X-Declare") == "true" {
				w.Header().Set("Content-Length", fmt.Sprint(size))
			}
			flush(w)
			write(w, strings.Repeat("x", size))
		}, httpcache.WithMaxBytes(80_000))
		for _, size := range []int{0, 1, 10_000, 10_001, 100_000} {
			for _, declare := range []bool{true, false} {
				before := r.calls.Load()
				for range 2 {
					assert.Len(t, r.get(fmt.Sprint("X-Size: ", size), fmt.Sprint("X-Declare: ", declare)).body, size)
				}
				assert.Equal(t, size <= 10_000, r.calls.Load() == before+1, "%d bytes, declared: %v", size, declare)
			}
		}
	})
}

func TestAResponseLargerThanTheBudgetStillArrives(t *testing.T) {
	for _, budget := range []int64{1, 100} {
		r := handled(t, numbered(fresh), httpcache.WithMaxBytes(budget), httpcache.WithMaxBodyBytes(lrumap.Unlimited))
		assert.Equal(t, "1", r.get().body)
		assert.Equal(t, "2", r.get().body)
	}
}

type idleCloser struct {
	transportFunc
	closed bool
}

func (c *idleCloser) CloseIdleConnections() { c.closed = true }

func TestASloppyInnerTransport(t *testing.T) {
	inner := &idleCloser{transportFunc: func(req *http.Request) (*http.Response, error) {
		if req.URL.Path == "/nothing" {
			return nil, nil
		}
		return &http.Response{StatusCode: http.StatusOK}, nil
	}}
	cache, err := httpcache.New(httpcache.WithTransport(inner), httpcache.WithDefaultMaxAge(lrumap.Forever))
	require.NoError(t, err)
	r := &rig{Transport: cache, t: t, url: "http://api.test"}
	bare := &http.Request{URL: &url.URL{Scheme: "http", Host: "api.test"}}
	assert.Contains(t, r.do(bare).status, "fwd=uri-miss")
	assert.Contains(t, r.get().status, "hit")
	require.ErrorContains(t, r.try(r.request(http.MethodGet, "/nothing")).err, "neither a response nor an error")
	cache.Client().CloseIdleConnections()
	assert.True(t, inner.closed)
}
