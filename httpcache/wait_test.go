package httpcache_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/httpcache"
)

const (
	ms           = time.Millisecond
	staleIfError = "Cache-Control: max-age=60, stale-if-error=600"
)

// elapse lets time pass in a synctest bubble, unless ctx ends first.
func elapse(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// slow is an origin in a bubble that takes d to answer.
func slow(d time.Duration, handler http.HandlerFunc) transportFunc {
	return func(req *http.Request) (*http.Response, error) {
		if err := elapse(req.Context(), d); err != nil {
			return nil, err
		}
		return recorded(handler)(req)
	}
}

// within sends req through a client that has a timeout, and reads the reply.
func within(timeout time.Duration, transport http.RoundTripper, req *http.Request) reply {
	return read((&http.Client{Transport: transport, Timeout: timeout}).Do(req)) //nolint:bodyclose // read closes it
}

// burst sends n GETs at once.
func (r *rig) burst(n int, timeout time.Duration) []reply {
	replies := make([]reply, n)
	var wg sync.WaitGroup
	for i := range replies {
		wg.Go(func() { replies[i] = within(timeout, r, r.request(http.MethodGet, "/")) })
	}
	wg.Wait()
	return replies
}

func timeout(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// respond answers with a status and no body.
func (c *call) respond(code int, lines ...string) {
	c.answer <- func() (*http.Response, error) {
		return &http.Response{StatusCode: code, Header: httpcache.Fields(lines...), Body: http.NoBody}, nil
	}
	synctest.Wait()
}

// stale stores "old", and lets it go stale.
func (s *stage) stale(lines ...string) {
	got := s.start(s.t.Context())
	s.next().reply("old", lines...)
	require.NoError(s.t, (<-got).err)
	s.clock.Add(90 * time.Second)
}

var uncacheable = [][]string{
	{"Cache-Control: no-store"},
	{"Cache-Control: no-cache"},
	{"Cache-Control: no-cache", `Etag: "a"`},
	{"Cache-Control: max-age=0"},
	{"X-States: nothing"},
}

func TestABurstOnASlowUncacheableOriginDoesNotTimeOut(t *testing.T) {
	for _, lines := range uncacheable {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, "http://api.test", slow(300*ms, numbered(lines...)))
			for _, want := range []time.Duration{425 * ms, 300 * ms} {
				start := time.Now()
				for _, got := range r.burst(10, 500*ms) {
					require.NoError(t, got.err, lines)
				}
				assert.Equal(t, want, time.Since(start), lines)
			}
		})
	}
}

func TestAnUncacheableOriginKeepsItsThroughput(t *testing.T) {
	for _, lines := range uncacheable {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, "http://api.test", slow(300*ms, numbered(lines...)))
			r.get()
			start := time.Now()
			var wg sync.WaitGroup
			for range 8 {
				wg.Go(func() {
					for range 10 {
						assert.NoError(t, r.try(r.request(http.MethodGet, "/")).err)
					}
				})
			}
			wg.Wait()
			assert.Equal(t, 10*300*ms, time.Since(start), lines)
		})
	}
}

func TestNobodyWaitsForAnotherUsersPrivatePage(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		const private = "Cache-Control: private, max-age=60"
		s.start(t.Context(), "Cookie: a")
		s.next().reply("a", private)
		s.start(t.Context(), "Cookie: slow")
		held, got := s.next(), s.start(t.Context(), "Cookie: b")
		s.next().reply("b", private)
		assert.Equal(t, "b", (<-got).body)
		held.reply("slow", private)
	}, httpcache.WithShared())
}

func TestRequestsWaitAgainOnceSharingMayWork(t *testing.T) {
	for name, act := range map[string]func(*stage){
		"a minute later": func(s *stage) { s.clock.Add(time.Minute + 1) },
		"after Clear":    func(s *stage) { s.Clear() },
		"after a response that can be shared": func(s *stage) {
			s.start(s.t.Context())
			s.next().reply("shared", "Cache-Control: max-age=1")
			s.clock.Add(time.Second)
		},
	} {
		t.Run(name, func(t *testing.T) {
			staged(t, func(t *testing.T, s *stage) {
				s.start(t.Context())
				s.next().reply("own", "Cache-Control: no-store")
				act(s)
				s.start(t.Context())
				c, waiter := s.next(), s.join(t.Context())
				c.reply("body", fresh)
				assert.Equal(t, "body", (<-waiter).body)
			})
		})
	}
}

func TestSomeResponsesSayNothingAboutSharing(t *testing.T) {
	for line, code := range map[string]int{"Range: bytes=0-0": 206, `If-None-Match: "a"`: 304, "Accept: */*": 0} {
		staged(t, func(t *testing.T, s *stage) {
			s.start(t.Context(), line)
			if c := s.next(); code == 0 {
				c.answer <- func() (*http.Response, error) { return nil, errors.New("refused") }
			} else {
				c.respond(code, fresh)
			}
			s.start(t.Context())
			c, waiter := s.next(), s.join(t.Context())
			c.reply("body", fresh)
			assert.Equal(t, "body", (<-waiter).body)
		})
	}
}

func TestNobodyWaitsForABodyThatWasTooLarge(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		s.start(t.Context())
		s.next().reply(strings.Repeat("x", 101), fresh)
		s.start(t.Context())
		first := s.next()
		s.start(t.Context())
		s.next().reply("")
		first.reply("")
	}, httpcache.WithMaxBodyBytes(100))
}

func TestAWaiterWithADeadlineSendsItsOwnRequestAndGoesOnListening(t *testing.T) {
	for _, tt := range []struct {
		stored         bool
		timeout, hedge time.Duration
		status         string
	}{
		{false, time.Second, 250 * ms, "fwd=uri-miss; collapsed; ttl=60"},
		{true, time.Second, 500 * ms, "fwd=stale; collapsed; ttl=60"},
		{false, time.Hour, 5 * time.Second, "fwd=uri-miss; collapsed; ttl=60"},
	} {
		staged(t, func(t *testing.T, s *stage) {
			if tt.stored {
				s.stale(fresh)
			}
			s.start(t.Context())
			first, waiter, joined := s.next(), s.join(timeout(t, tt.timeout)), time.Now()
			own := <-s.inbox
			assert.Equal(t, tt.hedge, time.Since(joined))
			first.reply("first", fresh)
			got := <-waiter
			assert.Equal(t, "first", got.body)
			assert.Equal(t, tt.status, got.status)
			require.ErrorIs(t, own.Context().Err(), context.Canceled)
		})
	}
}

func TestASlowCacheableOriginMakesNoWaiterTimeOut(t *testing.T) {
	for _, tt := range []struct {
		latency time.Duration
		calls   int64
	}{{200 * ms, 1}, {300 * ms, 10}, {990 * ms, 10}} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, "http://api.test", slow(tt.latency, numbered(fresh)))
			for _, got := range r.burst(10, time.Second) {
				assert.Equal(t, "1", got.body, got.err)
			}
			assert.Equal(t, tt.calls, r.calls.Load())
		})
	}
}

func TestSendingEarlyCostsAWaiterNothing(t *testing.T) {
	for name, answer := range map[string]func(own *call){
		"its own body is further behind": func(own *call) { own.stream(fresh) },
		"its own request is refused":     func(own *call) { own.respond(http.StatusTooManyRequests) },
	} {
		t.Run(name, func(t *testing.T) {
			staged(t, func(t *testing.T, s *stage) {
				body, w := s.send(t.Context(), "/")
				waiter := s.join(timeout(t, time.Second))
				answer(<-s.inbox)
				require.NoError(t, elapse(t.Context(), 700*ms))
				finish(w, "first")
				assert.Equal(t, "first", (<-waiter).body)
				require.NoError(t, body.Close())
			})
		})
	}
}

func TestASlowCacheableBodyMakesNoWaiterTimeOut(t *testing.T) {
	for _, s := range []script{
		{timeout: 2 * time.Second, bodyIn: 1900 * ms},
		{timeout: 10 * time.Second, bodyIn: 9500 * ms, hasLength: true},
	} {
		synctest.Test(t, func(t *testing.T) {
			s.code, s.control = http.StatusOK, "max-age=60"
			r := newRig(t, "http://api.test", transportFunc(func(req *http.Request) (*http.Response, error) { return s.answer(req, false) }))
			for _, got := range r.burst(10, s.timeout) {
				require.NoError(t, got.err)
			}
		})
	}
}

func TestAWaiterWithTimeToSpareGetsItsOwnStream(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		first, _ := s.send(t.Context(), "/")
		start := time.Now()
		go func() { (<-s.inbox).stream(fresh) }()
		second := s.open(timeout(t, time.Minute), "/")
		assert.Equal(t, time.Second, time.Since(start))
		require.NoError(t, errors.Join(first.Close(), second.Close()))
	})
}

func TestAWaiterGetsItsOwnFailureBeforeItsDeadline(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		s.start(t.Context())
		hung, waiter := s.next(), s.join(timeout(t, time.Second))
		(<-s.inbox).respond(http.StatusServiceUnavailable)
		got := <-waiter
		require.NoError(t, got.err)
		assert.Equal(t, http.StatusServiceUnavailable, got.StatusCode)
		hung.reply("")
	})
}

func TestAFetchThatWasOvertakenHoldsUpNobodyElse(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		s.start(t.Context())
		hung, waiter := s.next(), s.join(timeout(t, time.Second))
		(<-s.inbox).reply("own", fresh)
		assert.Equal(t, "own", (<-waiter).body)
		s.clock.Add(time.Hour)
		s.start(t.Context())
		s.next().reply("")
		hung.reply("")
	})
}

// The waiter's own request may take long, and the sender's stream must end with its sender.
func TestAWaiterLetsGoOfAResponseThatItCannotUse(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		ctx, cancel := context.WithCancel(t.Context())
		sender, first := s.start(ctx), s.next()
		s.join(t.Context())
		first.stream("Cache-Control: no-store")
		own := s.next()
		cancel()
		require.ErrorIs(t, (<-sender).err, context.Canceled)
		own.reply("")
	})
}

func TestAFailureDoesNotReplaceAGoodResponse(t *testing.T) {
	for _, tt := range []struct{ stored, request, failure string }{
		{"max-age=60, stale-while-revalidate=600", "Accept: */*", "max-age=0"},
		{"max-age=60, stale-while-revalidate=600", "Accept: */*", "max-age=10"},
		{"max-age=60, stale-while-revalidate=600, stale-if-error=600", "Accept: */*", "max-age=0"},
		{"max-age=60", "Cache-Control: max-stale", "max-age=0"},
		{"max-age=60", "Cache-Control: stale-if-error=600", "max-age=0"},
		{"max-age=600", "Accept: */*", "max-age=10"},
	} {
		for _, code := range []int{http.StatusServiceUnavailable, http.StatusTooManyRequests} {
			var failing atomic.Int64
			r := handled(t, func(w http.ResponseWriter, _ *http.Request) {
				if failing.Load() == 0 {
					write(w, "good", "Cache-Control: "+tt.stored)
					return
				}
				setFields(w, "Cache-Control: "+tt.failure)
				w.WriteHeader(int(failing.Load()))
			})
			r.get()
			r.clock.Add(90 * time.Second)
			failing.Store(int64(code))
			r.get() // perhaps with a refresh in the background
			r.settle()
			assert.Equal(t, code, r.get("Cache-Control: no-cache").StatusCode)
			failing.Store(http.StatusServiceUnavailable)
			assert.Equal(t, "good", r.get(tt.request).body, "%+v", tt)
		}
	}
}

func TestAFailureThatMayBeReusedReplacesWhatMayNot(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		s.stale(fresh)
		s.start(t.Context())
		s.next().respond(http.StatusServiceUnavailable, "Cache-Control: max-age=10")
		got := s.get()
		assert.Equal(t, http.StatusServiceUnavailable, got.StatusCode)
		assert.Equal(t, "hit; ttl=10", got.status)
	})
}

func TestAFailureDoesNotReplaceWhatWasStoredMeanwhile(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		s.start(t.Context())
		first := s.next()
		s.start(t.Context(), "Cache-Control: no-cache")
		second := s.next()
		first.reply("good", fresh)
		second.respond(http.StatusServiceUnavailable, "Cache-Control: max-age=10")
		assert.Equal(t, "good", (<-s.start(timeout(t, time.Second))).body)
	})
}

func TestADeadlineCountsForStaleIfError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		latency := time.Duration(0)
		r := newRig(t, "http://api.test", transportFunc(func(req *http.Request) (*http.Response, error) {
			return slow(latency, func(w http.ResponseWriter, _ *http.Request) { write(w, "old", staleIfError) })(req)
		}))
		r.get()
		r.clock.Add(90 * time.Second)
		latency = time.Hour
		for _, got := range r.burst(3, time.Second) {
			require.NoError(t, got.err)
			assert.Equal(t, "old", got.body)
			assert.Equal(t, "fwd=stale; detail=unreachable; ttl=-30", got.status)
		}
		assert.EqualValues(t, 3, r.Stats().StaleServed)

		ctx, stop := context.WithTimeoutCause(t.Context(), time.Second, errors.New("too slow"))
		defer stop()
		assert.Equal(t, "old", (<-r.start(ctx)).body)

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		time.AfterFunc(time.Second, cancel)
		require.ErrorIs(t, (<-r.start(ctx)).err, context.Canceled)

		r.clock.Add(time.Hour)
		require.ErrorIs(t, (<-r.start(timeout(t, time.Second))).err, context.DeadlineExceeded)
	})
}

func TestWaitersShareAFailureIfTheyMayBeStale(t *testing.T) {
	for outcome, fail := range map[string]func(*call){
		"fwd-status=503":     func(c *call) { c.respond(http.StatusServiceUnavailable) },
		"detail=unreachable": func(c *call) { c.answer <- func() (*http.Response, error) { return nil, io.ErrUnexpectedEOF } },
	} {
		staged(t, func(t *testing.T, s *stage) {
			s.stale(staleIfError)
			for range 2 {
				sender, c := s.start(timeout(t, 500*ms)), s.next()
				var waiters []<-chan reply
				for range 49 {
					waiters = append(waiters, s.join(timeout(t, 500*ms)))
				}
				strict := s.join(t.Context(), "Cache-Control: max-age=10")
				require.NoError(t, elapse(t.Context(), 200*ms))
				fail(c)
				s.next().respond(http.StatusBadGateway)
				assert.Equal(t, http.StatusBadGateway, (<-strict).StatusCode)
				assert.Equal(t, fmt.Sprintf("fwd=stale; %s; ttl=-30", outcome), (<-sender).status)
				for _, waiter := range waiters {
					got := <-waiter
					assert.Equal(t, "old", got.body)
					assert.Equal(t, fmt.Sprintf("fwd=stale; %s; collapsed; ttl=-30", outcome), got.status)
				}
			}
		})
	}
}
