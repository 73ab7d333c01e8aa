package httpcache_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/httpcache"
)

// A script is one request, and what the origin does if it gets that request.
type script struct {
	start, timeout    time.Duration
	page, user        int
	headerIn, bodyIn  time.Duration
	control           string
	code              int // 0 for a connection that fails
	tagged, hasLength bool
}

func randomScripts(random *rand.Rand, requests, pages int) []script {
	controls := []string{
		"max-age=1", "max-age=1, stale-if-error=5", "max-age=1, stale-while-revalidate=2",
		"private, max-age=1", "no-store", "no-cache", "max-age=0", "x",
	}
	upTo := func(d time.Duration) time.Duration { return time.Duration(random.Int64N(int64(d))) }
	latency := func() time.Duration {
		return upTo([]time.Duration{20 * ms, 400 * ms, 400 * ms, 8 * time.Second}[random.IntN(4)])
	}
	usual := []string{controls[random.IntN(len(controls))], controls[random.IntN(len(controls))]}
	scripts := make([]script, requests)
	for i := range scripts {
		s := script{
			start: time.Duration(random.IntN(4))*1500*ms + upTo(200*ms), timeout: 100*ms + latency()*3,
			page: random.IntN(pages), user: random.IntN(2), headerIn: latency(), bodyIn: latency() / 2,
			code:   []int{200, 200, 200, 200, 200, 503, 429, 0}[random.IntN(8)],
			tagged: random.IntN(2) == 0, hasLength: random.IntN(2) == 0,
		}
		if s.control = usual[s.page%2]; random.IntN(8) == 0 {
			s.control = controls[random.IntN(len(controls))]
		}
		scripts[i] = s
	}
	return scripts
}

// answer plays the origin. A page is the user's own, unless a shared cache may share it.
func (s script) answer(req *http.Request, shared bool) (*http.Response, error) {
	ctx := req.Context()
	if err := elapse(ctx, s.headerIn); err != nil {
		return nil, err
	}
	resp := &http.Response{StatusCode: s.code, Header: httpcache.Fields("Cache-Control: max-age=0"), Body: http.NoBody}
	if s.code == 0 {
		return nil, errors.New("connection refused")
	} else if s.code != http.StatusOK {
		return resp, nil
	}
	text := fmt.Sprint(s.page, " for ", req.Header.Get("Cookie"))
	if shared && strings.HasPrefix(s.control, "max-age=1") {
		text = fmt.Sprint(s.page, " for all")
	}
	if resp.Header.Set("Cache-Control", s.control); s.tagged {
		resp.Header.Set("Etag", strconv.Quote(text))
	}
	if req.Header.Get("If-None-Match") == strconv.Quote(text) {
		resp.StatusCode = http.StatusNotModified
		return resp, nil
	}
	r, w := io.Pipe()
	if resp.Body, resp.ContentLength = r, -1; s.hasLength {
		resp.ContentLength = int64(len(text))
	}
	go func() {
		if err := elapse(ctx, s.bodyIn); err != nil {
			_ = w.CloseWithError(err)
		}
		finish(w, text)
	}()
	return resp, nil
}

// play sends each script's request at its time, and returns the replies and how long they took.
func play(t *testing.T, scripts []script, transport http.RoundTripper) ([]reply, []time.Duration) {
	replies, took := make([]reply, len(scripts)), make([]time.Duration, len(scripts))
	var wg sync.WaitGroup
	for i, s := range scripts {
		req, err := http.NewRequest(http.MethodGet, fmt.Sprint("http://api.test/", s.page), nil)
		require.NoError(t, err)
		req.Header = httpcache.Fields(fmt.Sprint("Cookie: ", s.user), fmt.Sprint("X-Request-Id: ", i))
		wg.Go(func() {
			start := <-time.After(s.start)
			replies[i], took[i] = within(s.timeout, transport, req), time.Since(start)
		})
	}
	wg.Wait()
	require.NoError(t, elapse(t.Context(), 24*time.Hour)) // for refreshes and the disk
	return replies, took
}

func TestARequestThatWorksWithoutTheCacheWorksWithIt(t *testing.T) {
	t.Run("in memory", func(t *testing.T) { checkRule(t, 1000, 60, 2, false) })
	t.Run("on a slow disk", func(t *testing.T) { checkRule(t, 300, 60, 2, true) })
	t.Run("many callers on a slow disk", func(t *testing.T) { checkRule(t, 16, 2000, 200, true) })
}

// slowDisk makes each call to the disk take a random time, from nothing to half a minute.
func slowDisk(cache *httpcache.Transport, random *rand.Rand) {
	var mu sync.Mutex
	limits := []time.Duration{ms, 30 * ms, time.Second, 30 * time.Second}
	usual := limits[random.IntN(len(limits))]
	cache.BeforeDisk(func(string) {
		mu.Lock()
		limit := usual
		if random.IntN(10) == 0 {
			limit = limits[random.IntN(len(limits))]
		}
		d := 1 + time.Duration(random.Int64N(int64(limit)))
		mu.Unlock()
		<-time.After(d)
	})
}

func checkRule(t *testing.T, seeds uint64, requests, pages int, withFolder bool) {
	checked, coalesced := 0, uint64(0)
	if testing.Short() {
		seeds /= 16
	}
	succeeded := func(r reply) bool { return r.err == nil && r.StatusCode == http.StatusOK }
	for seed := range seeds {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			scripts, shared := randomScripts(random, requests, pages), seed%2 == 0
			origin := transportFunc(func(req *http.Request) (*http.Response, error) {
				i, _ := strconv.Atoi(req.Header.Get("X-Request-Id"))
				return scripts[i].answer(req, shared)
			})
			opts := []httpcache.Option{httpcache.WithTransport(origin)}
			if shared {
				opts = append(opts, httpcache.WithShared())
			}
			if seed%3 == 0 {
				opts = append(opts, httpcache.WithStaleIfError(time.Hour))
			}
			if withFolder { // memory is so small that responses are read back
				opts = append(opts, httpcache.WithDir(t.TempDir(), 1<<20), httpcache.WithMaxBytes(int64(pages)<<10))
			}
			cache, err := httpcache.New(opts...)
			require.NoError(t, err)
			if withFolder {
				slowDisk(cache, random)
			}

			direct, took := play(t, scripts, origin)
			cached, _ := play(t, scripts, cache)
			for i, s := range scripts {
				if succeeded(direct[i]) && took[i] < s.timeout/2 {
					checked++
					require.True(t, succeeded(cached[i]), "seed %d, request %d: %+v: %v", seed, i, s, cached[i].err)
				}
				if succeeded(cached[i]) {
					require.Contains(t, []string{fmt.Sprint(s.page, " for ", s.user), fmt.Sprint(s.page, " for all")}, cached[i].body)
				}
			}
			require.NoError(t, cache.Idle())
			coalesced += cache.Stats().Coalesced
		})
	}
	assert.Greater(t, checked, int(seeds)*10)
	assert.Greater(t, coalesced, seeds*10)
}
