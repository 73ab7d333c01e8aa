package httpcache_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/httpcache"
)

// benchOrigin serves size bytes on loopback, over HTTP/1.1 with keep-alive.
func benchOrigin(b *testing.B, size int, lines ...string) *httptest.Server {
	body := []byte(strings.Repeat("x", size))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Content-Type", "application/json")
		if len(lines) > 0 {
			setFields(w, lines...)
		}
		_, _ = w.Write(body)
	}))
	b.Cleanup(server.Close)
	return server
}

func benchCache(b *testing.B, server *httptest.Server, opts ...httpcache.Option) *httpcache.Transport {
	cache, err := httpcache.New(append(opts, httpcache.WithTransport(server.Client().Transport))...)
	require.NoError(b, err)
	return cache
}

func benchRequest(b *testing.B, url string) *http.Request {
	ctx, cancel := context.WithCancel(context.Background())
	b.Cleanup(cancel)
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	require.NoError(b, err)
	req.Header.Set("Authorization", "Bearer 0")
	return req
}

func consume(tb testing.TB, send transportFunc, req *http.Request) {
	resp, err := send(req)
	if err == nil {
		_, err = io.Copy(io.Discard, resp.Body)
		_ = resp.Body.Close()
	}
	if err != nil {
		tb.Fatal(err)
	}
}

// BenchmarkGet sends one request for 1 KiB through an http.Client.
func BenchmarkGet(b *testing.B) {
	server := benchOrigin(b, 1<<10)
	distinct := func(b *testing.B, client *http.Client) {
		req := benchRequest(b, server.URL)
		for i := 0; b.Loop(); i++ {
			req.URL.Path = "/" + strconv.Itoa(i)
			consume(b, client.Do, req)
		}
	}
	b.Run("loopback", func(b *testing.B) { distinct(b, server.Client()) })
	b.Run("miss", func(b *testing.B) {
		cache := benchCache(b, server)
		distinct(b, cache.Client())
		require.Zero(b, cache.Stats().Hits)
	})
	b.Run("hit", func(b *testing.B) { hits(b, server, 1) })
	b.Run("miss with a folder", func(b *testing.B) {
		distinct(b, benchCache(b, server, httpcache.WithDir(b.TempDir(), 16<<20)).Client())
	})
}

// BenchmarkFolder compares a small and a large folder of responses of 4 KiB.
func BenchmarkFolder(b *testing.B) {
	b.Run("plain", func(b *testing.B) { folders(b, benchOrigin(b, 4<<10)) })
	b.Run("Vary", func(b *testing.B) { folders(b, benchOrigin(b, 4<<10, "Vary: Accept")) })
}

func folders(b *testing.B, server *httptest.Server) {
	req := benchRequest(b, server.URL)
	get := func(b *testing.B, client *http.Client, i int) {
		req.URL.Path = "/" + strconv.Itoa(i)
		consume(b, client.Do, req)
	}
	b.Run("loopback", func(b *testing.B) {
		for b.Loop() {
			get(b, server.Client(), 0)
		}
	})
	for _, responses := range []int{100, 100_000} {
		b.Run(strconv.Itoa(responses), func(b *testing.B) {
			// Memory holds fewer than 100 of them, so each hit reads a file.
			opts := []httpcache.Option{httpcache.WithDir(b.TempDir(), 1<<30), httpcache.WithMaxBytes(128 << 10)}
			writer := benchCache(b, server, opts...).Client()
			for i := range responses {
				get(b, writer, i)
			}
			b.Run("New", func(b *testing.B) {
				for b.Loop() {
					benchCache(b, server, opts...)
				}
			})
			b.Run("hit", func(b *testing.B) {
				cache := benchCache(b, server, opts...)
				for i, client := 0, cache.Client(); b.Loop(); i++ {
					get(b, client, i%responses)
				}
				require.EqualValues(b, b.N, cache.Stats().DiskHits)
			})
		})
	}
}

// BenchmarkWrites stores new responses of 2 kB in one folder, from an origin that takes no time.
func BenchmarkWrites(b *testing.B) {
	for _, goroutines := range []int{1, 64} {
		b.Run(strconv.Itoa(goroutines), func(b *testing.B) {
			cache, err := httpcache.New(httpcache.WithDir(b.TempDir(), 1<<30), httpcache.WithTransport(echoOrigin{}))
			require.NoError(b, err)
			together(goroutines, func(first int) {
				for i := first; i < b.N; i += goroutines {
					consume(b, cache.RoundTrip, httptest.NewRequest(http.MethodGet, "http://api.test/"+strconv.Itoa(i), nil))
				}
			})
			b.StopTimer()
			require.Zero(b, cache.Stats().DiskErrors)
		})
	}
}

// BenchmarkOverload has 500 callers with deadlines of 200 ms miss new responses of 16 KiB, which
// take 20 ms. It reports what the cache holds once they have returned, with a budget of 8 MiB.
func BenchmarkOverload(b *testing.B) {
	for _, name := range []string{"memory", "folder"} {
		b.Run(name, func(b *testing.B) {
			opts := []httpcache.Option{httpcache.WithMaxBytes(8 << 20), httpcache.WithTransport(slow(20*ms, sized(16<<10)))}
			if name == "folder" {
				opts = append(opts, httpcache.WithDir(b.TempDir(), 256<<20))
			}
			cache, err := httpcache.New(opts...)
			require.NoError(b, err)
			var failed atomic.Int64
			heap := memory().HeapAlloc
			together(500, func(first int) {
				for i := first; i < b.N; i += 500 {
					req, _ := http.NewRequest(http.MethodGet, "http://api.test/"+strconv.Itoa(i), nil)
					if within(200*ms, cache, req).err != nil {
						failed.Add(1)
					}
				}
			})
			b.StopTimer()
			b.ReportMetric(float64(runtime.NumGoroutine()), "goroutines")
			b.ReportMetric((float64(memory().HeapAlloc)-float64(heap))/(1<<20), "MiB")
			b.ReportMetric(100*float64(failed.Load())/float64(b.N), "%failed")
			b.ReportMetric(100*float64(cache.Stats().DiskErrors)/float64(b.N), "%dropped")
			cache.Clear()
		})
	}
}

// takeTurns sends requests through two clients in turn, so that a busy machine slows
// both alike, and returns the ratio of their times.
func takeTurns(b *testing.B, base, other *http.Client, next func(i int) *http.Request) float64 {
	var spent [2]time.Duration
	for i := 0; b.Loop(); i++ {
		turn, req, start := i/100%2, next(i), time.Now()
		consume(b, [2]*http.Client{base, other}[turn].Do, req)
		spent[turn] += time.Since(start)
	}
	return float64(spent[1]) / float64(spent[0])
}

// The two clients share the collector's work, most of which is the cache's.
func BenchmarkMissOverLoopback(b *testing.B) {
	server := benchOrigin(b, 1<<10)
	req := benchRequest(b, server.URL)
	b.ReportMetric(takeTurns(b, server.Client(), benchCache(b, server).Client(), func(i int) *http.Request {
		req.URL.Path = "/" + strconv.Itoa(i)
		return req
	}), "miss/loopback")
}

func BenchmarkHitWithAFolder(b *testing.B) {
	server := benchOrigin(b, 1<<10)
	req, withDir := benchRequest(b, server.URL), benchCache(b, server, httpcache.WithDir(b.TempDir(), 1<<20))
	b.ReportMetric(takeTurns(b, benchCache(b, server).Client(), withDir.Client(), func(int) *http.Request { return req }), "with/without")
}

func BenchmarkHitAmongUsers(b *testing.B) {
	server := benchOrigin(b, 1<<10)
	for _, users := range []int{1, 10_000} {
		b.Run(strconv.Itoa(users), func(b *testing.B) { hits(b, server, users) })
	}
}

func BenchmarkHitOfOneMiB(b *testing.B) { hits(b, benchOrigin(b, 1<<20), 1) }

// hits stores one URL for each of the users, and times the last one's hits.
func hits(b *testing.B, server *httptest.Server, users int) {
	cache, req := benchCache(b, server), benchRequest(b, server.URL+"/0")
	client := cache.Client()
	for user := range users {
		req.Header.Set("Authorization", "Bearer "+strconv.Itoa(user))
		consume(b, client.Do, req)
	}
	for b.Loop() {
		consume(b, client.Do, req)
	}
	require.EqualValues(b, users, cache.Stats().Misses)
}
