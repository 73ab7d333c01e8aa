package httpcache_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache"
)

// A stage is a rig in a synctest bubble, where the test plays the origin. The
// cache's real time is the bubble's, so waits are exact and take none.
type stage struct {
	*rig
	inbox chan *call
}

// A call is a request that has reached the origin.
type call struct {
	*http.Request
	answer chan func() (*http.Response, error)
}

func staged(t *testing.T, test func(*testing.T, *stage), opts ...httpcache.Option) {
	synctest.Test(t, func(t *testing.T) {
		s := &stage{inbox: make(chan *call, 100)}
		s.rig = newRig(t, "http://api.test", transportFunc(func(req *http.Request) (*http.Response, error) {
			c := &call{req, make(chan func() (*http.Response, error), 1)}
			s.inbox <- c
			select {
			case answer := <-c.answer:
				return answer()
			case <-req.Context().Done():
				return nil, req.Context().Err()
			}
		}), opts...)
		test(t, s)
		synctest.Wait()
		assert.Empty(t, s.inbox, "requests that were not expected")
	})
}

// next returns the one request that has reached the origin since the last.
func (s *stage) next() *call {
	s.t.Helper()
	synctest.Wait()
	require.Len(s.t, s.inbox, 1)
	return <-s.inbox
}

// join starts a GET, and checks that it sends nothing.
func (s *stage) join(ctx context.Context, lines ...string) <-chan reply {
	s.t.Helper()
	got := s.start(ctx, lines...)
	synctest.Wait()
	require.Empty(s.t, s.inbox)
	return got
}

// stream answers with the given fields, and returns the way to write the body.
func (c *call) stream(lines ...string) *io.PipeWriter {
	r, w := io.Pipe()
	c.answer <- func() (*http.Response, error) {
		return &http.Response{StatusCode: http.StatusOK, Header: httpcache.Fields(lines...), Body: r, ContentLength: -1}, nil
	}
	return w
}

func (c *call) reply(body string, lines ...string) {
	w := c.stream(lines...)
	go finish(w, body)
	synctest.Wait()
}

func finish(w *io.PipeWriter, body string) {
	_, _ = io.WriteString(w, body)
	_ = w.Close()
}

// send sends a GET that the origin answers with fresh headers, and returns both
// ends of its body.
func (s *stage) send(ctx context.Context, path string) (io.ReadCloser, *io.PipeWriter) {
	body := make(chan io.ReadCloser)
	go func() { body <- s.open(ctx, path) }()
	w := s.next().stream(fresh)
	return <-body, w
}

func TestConcurrentMissesMakeOneRequest(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		sender, c := s.start(t.Context()), s.next()
		var waiters []<-chan reply
		for i := range 50 {
			waiters = append(waiters, s.join(t.Context(), fmt.Sprint("X-Request-Id: ", i)))
		}
		c.reply("body", fresh, "Set-Cookie: a=b")
		assert.Equal(t, "a=b", (<-sender).Header.Get("Set-Cookie"))
		for _, waiter := range waiters {
			got := <-waiter
			assert.Equal(t, "body", got.body)
			assert.Equal(t, "fwd=uri-miss; collapsed; ttl=60", got.status)
			assert.Empty(t, got.Header["Set-Cookie"])
		}
		assert.EqualValues(t, 50, s.Stats().Coalesced)

		s.clock.Add(time.Hour)
		sender, c = s.start(t.Context()), s.next()
		waiter := s.join(t.Context())
		c.reply("newer", fresh)
		assert.Equal(t, "newer", (<-sender).body)
		assert.Equal(t, "fwd=stale; collapsed; ttl=60", (<-waiter).status)
	})
}

func TestWaitersWhoCannotShareSendTheirOwnAtOnce(t *testing.T) {
	for name, lines := range map[string][]string{
		"no-store":        {"Cache-Control: no-store"},
		"no-cache":        {"Cache-Control: no-cache", `Etag: "a"`},
		"stale at once":   {"Cache-Control: max-age=0"},
		"another variant": {fresh, "Vary: Accept"},
		"private":         {"Cache-Control: private, max-age=60"},
		"a default age":   {},
	} {
		t.Run(name, func(t *testing.T) {
			staged(t, func(t *testing.T, s *stage) {
				sender, c := s.start(t.Context(), "Accept: a", "Cookie: a"), s.next()
				waiters := []<-chan reply{s.join(t.Context(), "Accept: b"), s.join(t.Context(), "Accept: b")}
				w := c.stream(lines...)
				synctest.Wait()
				require.Len(t, s.inbox, 2, "they wait for neither the body nor each other")
				for range waiters {
					(<-s.inbox).reply("own")
				}
				for _, waiter := range waiters {
					assert.Equal(t, "own", (<-waiter).body)
				}
				finish(w, "sender's")
				assert.Equal(t, "sender's", (<-sender).body)
			}, httpcache.WithShared(), httpcache.WithDefaultMaxAge(time.Minute))
		})
	}
}

func TestSomeRequestsNeverWait(t *testing.T) {
	for _, line := range []string{"Cache-Control: no-cache", "Range: bytes=0-1", "X-Key: another"} {
		staged(t, func(t *testing.T, s *stage) {
			sender, c := s.start(t.Context()), s.next()
			other := s.start(t.Context(), line)
			s.next().reply("own")
			assert.Equal(t, "own", (<-other).body)
			c.reply("sender's")
			assert.Equal(t, "sender's", (<-sender).body)
		})
	}
}

func TestASenderWhoLeavesFailsNobody(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		ctx, cancel := context.WithCancel(t.Context())
		sender, c := s.start(ctx), s.next()
		waiter := s.join(t.Context())
		cancel()
		require.ErrorIs(t, (<-sender).err, context.Canceled)
		c.reply("body", fresh)
		assert.Equal(t, "body", (<-waiter).body)
		require.ErrorIs(t, (<-s.start(ctx)).err, context.Canceled, "not even a hit is for a caller who has left")
	})
}

func TestAClientsTimeoutFailsNobodyElse(t *testing.T) {
	for _, headers := range []bool{false, true} {
		staged(t, func(t *testing.T, s *stage) {
			failed := make(chan error)
			go func() {
				resp, err := (&http.Client{Transport: s, Timeout: time.Millisecond}).Get(s.url)
				if err == nil {
					_, err = io.ReadAll(resp.Body)
					_ = resp.Body.Close()
				}
				failed <- err
			}()
			c, waiter := s.next(), s.join(t.Context())
			var w *io.PipeWriter
			if headers {
				w = c.stream(fresh)
			}
			require.ErrorIs(t, <-failed, context.DeadlineExceeded)
			assert.Nil(t, c.Cancel)
			if !headers {
				w = c.stream(fresh)
			}
			finish(w, "body")
			assert.Equal(t, "body", (<-waiter).body)
		})
	}
}

func TestTheCancelChannelEndsABody(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		req, cancel, got := s.request(http.MethodGet, "/"), make(chan struct{}), make(chan reply)
		req.Cancel = cancel //nolint:staticcheck // deprecated, but net/http honours it
		go func() { got <- s.try(req) }()
		c := s.next()
		c.stream(fresh)
		synctest.Wait()
		close(cancel)
		require.ErrorIs(t, (<-got).err, context.Canceled)
		synctest.Wait()
		require.Error(t, c.Context().Err())
	})
}

func TestASendersBodyStallsNobody(t *testing.T) {
	for name, act := range map[string]func(io.Closer, context.CancelFunc){
		"unread":    func(io.Closer, context.CancelFunc) {},
		"closed":    func(body io.Closer, _ context.CancelFunc) { _ = body.Close() },
		"cancelled": func(_ io.Closer, cancel context.CancelFunc) { cancel() },
	} {
		t.Run(name, func(t *testing.T) {
			staged(t, func(t *testing.T, s *stage) {
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				body, w := s.send(ctx, "/")
				waiter := s.join(t.Context())
				act(body, cancel)
				synctest.Wait()
				text := strings.Repeat("long", 100_000)
				finish(w, text)
				assert.Equal(t, text, (<-waiter).body)
				read, err := io.ReadAll(body)
				assert.Equal(t, name == "unread", err == nil && string(read) == text)
			})
		})
	}
}

func TestTheRequestEndsWithItsLastCaller(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		type key struct{}
		first, leave := context.WithCancel(context.WithValue(t.Context(), key{}, "value"))
		second, follow := context.WithCancel(t.Context())
		sender, c := s.start(first), s.next()
		waiter := s.join(second)
		assert.Equal(t, "value", c.Context().Value(key{}))
		leave()
		require.Error(t, (<-sender).err)
		require.NoError(t, c.Context().Err())
		follow()
		require.ErrorIs(t, (<-waiter).err, context.Canceled)
		require.Error(t, c.Context().Err())

		later := s.start(t.Context())
		s.next().reply("body")
		assert.Equal(t, "body", (<-later).body)
	})
}

func TestAnUncachedStreamEndsWithItsCallersDeadline(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		sender := s.start(ctx)
		s.next().stream("Cache-Control: no-store")
		require.ErrorIs(t, (<-sender).err, context.DeadlineExceeded)
	})
}

func TestWaitersGiveUp(t *testing.T) {
	for _, tt := range []struct{ headers, want time.Duration }{
		{time.Hour, 5 * time.Second},
		{time.Second, 2 * time.Second},
		{4500 * time.Millisecond, 5 * time.Second},
	} {
		staged(t, func(t *testing.T, s *stage) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			s.start(ctx)
			slow, waiter, joined := s.next(), s.join(t.Context()), time.Now()
			defer time.AfterFunc(tt.headers, func() { slow.stream(fresh) }).Stop()
			own := <-s.inbox
			assert.Equal(t, tt.want, time.Since(joined))
			own.reply("own")
			assert.Equal(t, "own", (<-waiter).body)

			later := s.start(t.Context())
			s.next().reply("not held up")
			assert.Equal(t, "not held up", (<-later).body)
		})
	}
}

func TestAFailedFetchFailsOnlyItsSender(t *testing.T) {
	broken := errors.New("broken")
	fail := func(f func() (*http.Response, error)) func(*call) { return func(c *call) { c.answer <- f } }
	for name, tt := range map[string]struct {
		act  func(*call)
		want string
	}{
		"error":       {fail(func() (*http.Response, error) { return nil, broken }), "broken"},
		"panic":       {fail(func() (*http.Response, error) { panic(broken) }), "broken"},
		"Goexit":      {fail(func() (*http.Response, error) { runtime.Goexit(); return nil, nil }), "Goexit"},
		"cut":         {func(c *call) { _ = c.stream(fresh).CloseWithError(broken) }, "broken"},
		"wrapped EOF": {func(c *call) { _ = c.stream(fresh).CloseWithError(fmt.Errorf("cut: %w", io.EOF)) }, "cut"},
		"oversize":    {func(c *call) { c.reply(strings.Repeat("x", 5000), fresh) }, ""},
		"short": {fail(func() (*http.Response, error) {
			body := io.NopCloser(strings.NewReader(strings.Repeat("x", 5)))
			return &http.Response{StatusCode: http.StatusOK, Header: httpcache.Fields(fresh), Body: body, ContentLength: 6}, nil
		}), ""},
	} {
		t.Run(name, func(t *testing.T) {
			staged(t, func(t *testing.T, s *stage) {
				sender, c := s.start(t.Context()), s.next()
				waiter := s.join(t.Context())
				tt.act(c)
				s.next().reply("own")
				assert.Equal(t, "own", (<-waiter).body)
				got := <-sender
				if tt.want == "" {
					require.NoError(t, got.err)
				} else {
					require.ErrorContains(t, got.err, tt.want)
				}
				var p *lrumap.PanicError
				assert.Equal(t, name == "panic" || name == "Goexit", errors.As(got.err, &p))
			}, httpcache.WithMaxBodyBytes(100))
		})
	}
}

func TestAnotherRequestsCancellationFailsNobody(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		got := s.start(t.Context())
		s.next().answer <- func() (*http.Response, error) { return nil, context.Canceled }
		s.next().reply("body")
		assert.Equal(t, "body", (<-got).body)
	})
}

func TestAResponseOvertakenByAnInvalidationIsNotStored(t *testing.T) {
	for name, invalidate := range map[string]func(*stage){
		"Invalidate": func(s *stage) { require.NoError(s.t, s.Invalidate(s.url)) },
		"Clear":      func(s *stage) { s.Clear() },
		"PUT": func(s *stage) {
			go s.try(s.request(http.MethodPut, "/"))
			s.next().reply("")
		},
	} {
		t.Run(name, func(t *testing.T) {
			staged(t, func(t *testing.T, s *stage) {
				before, old := s.start(t.Context()), s.next()
				invalidate(s)
				after, next := s.start(t.Context()), s.next()
				old.reply("old", fresh)
				assert.Equal(t, "old", (<-before).body)
				assert.Zero(t, s.Stats().Store.Len)
				waiter := s.join(t.Context())
				next.reply("new", fresh)
				assert.Equal(t, "new", (<-after).body)
				assert.Equal(t, "new", (<-waiter).body)
			})
		})
	}
}

func TestASlowResponseDoesNotReplaceALaterOne(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		s.start(t.Context())
		slow := s.next()
		s.start(t.Context(), "Cache-Control: no-cache")
		s.next().reply("new", fresh)
		slow.reply("old", fresh)
		assert.Equal(t, "new", s.get().body)
	})
}

func TestCloseDrainsBriefly(t *testing.T) {
	for _, delay := range []time.Duration{0, 99 * time.Millisecond, 101 * time.Millisecond} {
		staged(t, func(t *testing.T, s *stage) {
			body, w := s.send(t.Context(), "/")
			defer time.AfterFunc(delay, func() { finish(w, "rest") }).Stop()
			start := time.Now()
			require.NoError(t, body.Close())
			assert.Equal(t, min(delay, 100*time.Millisecond), time.Since(start))
			assert.Equal(t, delay < 100*time.Millisecond, s.Stats().Store.Len == 1)
			require.NoError(t, body.Close())
			_, err := body.Read(make([]byte, 1))
			require.ErrorIs(t, err, http.ErrBodyReadAfterClose)
		})
	}
}

// A handler behind a pipe stops when its context does, and its body then ends
// like a whole one.
func TestABodyThatEndsBecauseItWasCalledOffIsNotStored(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		ctx, cancel := context.WithCancel(t.Context())
		sender, c := s.start(ctx), s.next()
		r, w := io.Pipe()
		context.AfterFunc(c.Context(), func() { _ = w.Close() })
		c.answer <- func() (*http.Response, error) {
			body := io.NopCloser(io.MultiReader(strings.NewReader("part"), r))
			return &http.Response{StatusCode: http.StatusOK, Header: httpcache.Fields(fresh), Body: body, ContentLength: -1}, nil
		}
		synctest.Wait()
		cancel()
		require.ErrorIs(t, (<-sender).err, context.Canceled)
		synctest.Wait()
		assert.Zero(t, s.Stats().Store.Len)
	})
}

func TestAHungRefreshIsGivenUp(t *testing.T) {
	staged(t, func(t *testing.T, s *stage) {
		s.start(t.Context())
		s.next().reply("old", "Cache-Control: max-age=0, stale-while-revalidate=60")
		assert.Equal(t, "old", s.get().body)
		<-s.next().Context().Done()
		assert.Equal(t, "old", s.get().body)
		s.next().reply("new", fresh)
		assert.Equal(t, "new", s.get().body)
	})
}

func TestBodiesInFlightShareOneBudget(t *testing.T) {
	const budget = 256 << 10
	staged(t, func(t *testing.T, s *stage) {
		text := strings.Repeat("x", 30_000)
		var bodies []io.ReadCloser
		for i := range 40 {
			body, w := s.send(t.Context(), fmt.Sprint("/", i))
			go finish(w, text)
			synctest.Wait()
			assert.LessOrEqual(t, s.ReadAhead(), int64(budget))
			bodies = append(bodies, body)
		}
		assert.Greater(t, s.ReadAhead(), int64(budget/2))
		for _, body := range bodies {
			read, err := io.ReadAll(body)
			require.NoError(t, err)
			assert.Len(t, read, len(text))
		}
	}, httpcache.WithMaxBytes(budget))
}
