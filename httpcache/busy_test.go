package httpcache_test

import (
	"context"
	"fmt"
	"net/http"
	"runtime"
	"slices"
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

// hang makes some kinds of call to the disk wait until resume, and counts those that wait.
func (r *rig) hang(calls ...string) (waiting *atomic.Int64, resume func()) {
	waiting, resumed := new(atomic.Int64), make(chan struct{})
	r.BeforeDisk(func(call string) {
		if slices.Contains(calls, call) {
			waiting.Add(1)
			<-resumed
		}
	})
	resume = sync.OnceFunc(func() { close(resumed); <-time.After(time.Second) })
	r.t.Cleanup(resume)
	return waiting, resume
}

// goroutines returns how many goroutines are inside the cache.
func goroutines() (n int) {
	stacks := make([]byte, 4<<20)
	for stack := range strings.SplitSeq(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		if strings.Contains(stack, "lrumap/httpcache.") || strings.Contains(stack, "httpcache/internal/") {
			n++
		}
	}
	return n
}

// together calls f on n goroutines, and waits for them.
func together(n int, f func(i int)) {
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { f(i) })
	}
	wg.Wait()
}

// in sends req with a deadline. It may be called on any goroutine.
func (r *rig) in(d time.Duration, req *http.Request) reply {
	ctx, cancel := context.WithTimeout(req.Context(), d)
	defer cancel()
	got := r.try(req.WithContext(ctx))
	assert.NoError(r.t, got.err)
	return got
}

// inBubble runs test with a program whose disk takes none of the bubble's time.
func inBubble(t *testing.T, handler http.HandlerFunc, test func(*testing.T, *program)) {
	synctest.Test(t, func(t *testing.T) {
		p := newProgram(t, handler)
		p.maxBytes = 1 << 30
		test(t, p)
	})
}

func sized(n int) http.HandlerFunc {
	body := strings.Repeat("x", n)
	return func(w http.ResponseWriter, _ *http.Request) { write(w, body, fresh) }
}

func TestADiskThatFallsBehindHoldsOnlyItsBudget(t *testing.T) {
	const budget, callers, each = 4 << 20, 100, 20
	inBubble(t, sized(16<<10), func(t *testing.T, p *program) {
		r := p.run(0, httpcache.WithMaxBytes(budget))
		_, resume := r.hang("create")
		heap := memory().HeapAlloc
		together(callers, func(caller int) {
			for i := range each {
				r.in(200*ms, r.page("/", caller*each+i))
			}
		})
		synctest.Wait()
		assert.Less(t, memory().HeapAlloc, heap+2*budget)
		assert.Equal(t, 1, goroutines(), "the writer")

		resume()
		written := len(responseFiles(t, p.dir))
		assert.InDelta(t, budget/2/(20<<10), written, 15)
		assert.EqualValues(t, callers*each-written, r.Stats().DiskErrors)
	})
}

func TestAnEmptyQueueKeepsAnyWrite(t *testing.T) {
	inBubble(t, sized(700<<10), func(t *testing.T, p *program) {
		r := p.run(0, httpcache.WithMaxBytes(2<<20), httpcache.WithMaxBodyBytes(2<<20))
		_, resume := r.hang("create")
		for i := range 3 { // one is being written, one is kept, and one is dropped
			r.in(time.Second, r.page("/", i))
		}
		resume()
		assert.Len(t, responseFiles(t, p.dir), 2)
		assert.EqualValues(t, 1, r.Stats().DiskErrors)
	})
}

func TestRequestsThatWaitLoseNoWrite(t *testing.T) {
	inBubble(t, sized(10), func(t *testing.T, p *program) {
		r := p.run(0, httpcache.WithMaxBytes(256<<10))
		r.BeforeDisk(func(string) { <-time.After(10 * ms) })
		together(400, func(i int) { assert.NoError(t, r.try(r.page("/", i)).err) })
		assert.Len(t, responseFiles(t, p.dir), 400)
		assert.Zero(t, r.Stats().DiskErrors)
	})
}

// fillQueue leaves the writer hanging, with no room for another write.
func (r *rig) fillQueue() (resume func()) {
	_, resume = r.hang("create")
	for i := 0; r.Stats().DiskErrors == 0; i++ {
		require.Less(r.t, i, 1000)
		r.in(time.Second, r.page("/filler", i))
	}
	return resume
}

func TestADroppedWriteStillRemovesWhatItReplaces(t *testing.T) {
	inBubble(t, numbered(fresh), func(t *testing.T, p *program) {
		p.run(0).get("X-Key: a")
		other := p.run(0).get("X-Key: b").body
		r := p.run(0, httpcache.WithMaxBytes(16<<10))
		resume := r.fillQueue()
		r.in(time.Second, r.request(http.MethodGet, "/", "X-Key: a", "Cache-Control: no-cache"))
		for i := range 50 { // these take its place in memory
			r.in(time.Second, r.page("/", i))
		}
		const cached = "Cache-Control: only-if-cached"
		check := func(r *rig) {
			assert.Equal(t, "detail=only-if-cached", r.get("X-Key: a", cached).status)
			assert.Equal(t, other, r.get("X-Key: b", cached).body)
		}
		check(r)
		resume()
		check(p.run(0))
	})
}

func TestAFileThatWasNotReadIsStillReplaced(t *testing.T) {
	for name, tt := range map[string]struct {
		hung []string
		code int
	}{
		"the read hangs, and the write is dropped": {[]string{"read", "create"}, http.StatusOK},
		"the read hangs, and the page is gone":     {[]string{"has read"}, http.StatusGone},
		"the file is still being written":          {[]string{"create"}, http.StatusOK},
	} {
		t.Run(name, func(t *testing.T) {
			var changed atomic.Bool
			inBubble(t, func(w http.ResponseWriter, req *http.Request) {
				switch {
				case req.URL.Path != "/" || !changed.Load():
					write(w, "old", fresh)
				case tt.code == http.StatusOK:
					write(w, "new", fresh)
				default:
					w.WriteHeader(tt.code)
				}
			}, func(t *testing.T, p *program) {
				r := p.run(0, httpcache.WithMaxBytes(16<<10))
				_, resume := r.hang(tt.hung...)
				if tt.hung[0] == "create" {
					r.in(time.Second, r.request(http.MethodGet, "/"))
				} else {
					p.run(0).get()
				}
				for i := range 50 { // these fill memory and the queue
					r.in(time.Second, r.page("/filler", i))
				}
				changed.Store(true)
				require.NotEqual(t, "old", r.in(time.Second, r.request(http.MethodGet, "/")).body)
				resume()
				assert.NotEqual(t, "old", r.get("Cache-Control: only-if-cached").body)
				assert.NotEqual(t, "old", p.run(0).get().body)
			})
		})
	}
}

func TestAnEvictedResponseStandsInAtTheDeadline(t *testing.T) {
	for _, invalidated := range []bool{false, true} {
		staged(t, func(t *testing.T, s *stage) {
			s.stale(staleIfError)
			got := s.start(timeout(t, time.Second))
			s.next()
			for i := range 10 {
				go s.try(s.page("/", i))
				s.next().reply("other", fresh)
			}
			if invalidated {
				require.NoError(t, s.Invalidate(s.url))
			}
			assert.Equal(t, !invalidated, (<-got).body == "old")
		}, httpcache.WithDir(t.TempDir(), 1<<20), httpcache.WithMaxBytes(8<<10))
	}
}

func TestABurstOfPutsCostsNoOtherResponse(t *testing.T) {
	inBubble(t, numbered(fresh), func(t *testing.T, p *program) {
		p.run(0).getPages("/kept", 100)
		p.run(0).getPages("/changed", 10)
		r := p.run(0)
		_, resume := r.hang("remove")
		together(3000, func(i int) { r.in(time.Second, r.request(http.MethodPut, fmt.Sprint("/changed", i))) })
		assert.Equal(t, 50, r.getPages("/kept", 50))
		assert.Zero(t, r.getPages("/changed", 10, "Cache-Control: only-if-cached"))
		resume()
		assert.Equal(t, 100, r.getPages("/kept", 100))
		assert.Len(t, responseFiles(t, p.dir), 100)
		assert.Zero(t, r.Stats().DiskErrors)
	})
}

func TestALateRemovalOfOneUsersResponseLeavesTheOthers(t *testing.T) {
	inBubble(t, numbered(fresh), func(t *testing.T, p *program) {
		p.run(0).get("X-Key: a")
		p.run(0).get("X-Key: b")
		gone := p.handler
		p.handler = func(w http.ResponseWriter, req *http.Request) {
			if req.Header.Get("Cache-Control") != "" {
				w.WriteHeader(http.StatusGone)
			} else {
				gone(w, req)
			}
		}
		r := p.run(0)
		_, resume := r.hang("remove")
		r.in(time.Second, r.request(http.MethodGet, "/", "X-Key: a", "Cache-Control: no-cache"))
		assert.Equal(t, "2", r.in(time.Second, r.request(http.MethodGet, "/", "X-Key: b")).body)
		resume()
		assert.Equal(t, "3", r.get("X-Key: c").body)
		assert.Equal(t, "24", p.run(0).get("X-Key: b").body+p.run(0).get("X-Key: a").body)
	})
}

func TestAReadThatHangsFailsNoRequest(t *testing.T) {
	inBubble(t, sized(10), func(t *testing.T, p *program) {
		p.run(0).getPages("/", 3)
		r := p.run(0)
		waiting, resume := r.hang("read")
		start := time.Now()
		assert.Equal(t, "fwd=uri-miss; ttl=60", r.in(time.Second, r.page("/", 0)).status)
		assert.Equal(t, 750*ms, time.Since(start), "half for the read, and half of the rest for the write")

		ctx := timeout(t, time.Second)
		for i := range 20 {
			require.NoError(t, r.try(r.page("/shared", i).WithContext(ctx)).err, "a series with one deadline")
		}
		together(1000, func(i int) {
			req := r.page("/many", i, "Accept: a")
			r.in(time.Second, req)
			req.Header.Set("Accept", "b") // the race detector sees if a read still has the request
		})
		assert.LessOrEqual(t, waiting.Load(), int64(256))
		assert.Positive(t, r.Stats().DiskErrors)
		resume()
		assert.Equal(t, "hit; ttl=60", r.in(time.Second, r.page("/", 1)).status)
	})
}

func TestOneFileThatHangsHoldsOneGoroutine(t *testing.T) {
	inBubble(t, numbered("Cache-Control: no-store"), func(t *testing.T, p *program) {
		r := p.run(0)
		waiting, _ := r.hang("read")
		together(300, func(int) { r.in(time.Second, r.page("/", 0)) })
		assert.EqualValues(t, 2, waiting.Load(), "one read, and the writer")
	})
}

func TestATouchThatHangsStillServesTheHit(t *testing.T) {
	inBubble(t, sized(10), func(t *testing.T, p *program) {
		p.run(0).getPages("/", 300)
		r := p.run(0)
		waiting, _ := r.hang("touch")
		ctx := timeout(t, time.Second)
		for i := range 300 {
			require.Equal(t, "hit; ttl=60", r.do(r.page("/", i).WithContext(ctx)).status)
		}
		assert.Less(t, waiting.Load(), int64(256))
	})
}

func TestABurstOfReadsLosesNoHit(t *testing.T) {
	for _, kind := range [][]httpcache.Option{nil, {httpcache.WithShared()}} {
		inBubble(t, numbered(fresh, "Vary: X-Key"), func(t *testing.T, p *program) {
			request := func(r *rig, i int) *http.Request { return r.page("/", i%2*i, fmt.Sprint("X-Key: ", i)) }
			r := p.run(0, kind...)
			for i := range 600 { // half of them are for one URL
				r.do(request(r, i))
			}
			r = p.run(0, append(kind, httpcache.WithMaxBytes(256<<10))...)
			var touches atomic.Int64
			r.BeforeDisk(func(call string) {
				if <-time.After(5 * ms); call == "touch" {
					touches.Add(1)
				}
			})
			together(600, func(i int) { assert.Equal(t, "hit; ttl=60", r.in(time.Second, request(r, i)).status) })
			assert.EqualValues(t, 600, touches.Load())
		})
	}
}

func TestAResponseThatIsEvictedAsItIsReadStillAnswers(t *testing.T) {
	inBubble(t, sized(1000), func(t *testing.T, p *program) {
		p.run(0).getPages("/", 300)
		r := p.run(0, httpcache.WithMaxBytes(16<<10))
		r.BeforeDisk(func(string) { <-time.After(ms) })
		together(300, func(i int) { assert.Equal(t, "hit; ttl=60", r.in(time.Second, r.page("/", i)).status) })
	})
}

func TestAReadThatIsOvertakenIsNotKept(t *testing.T) {
	for name, overtake := range map[string]func(*rig){
		"Invalidate": func(r *rig) { require.NoError(t, r.Invalidate(r.url)) },
		"Clear":      func(r *rig) { r.Clear() },
		"a newer response that is evicted": func(r *rig) {
			r.in(time.Second, r.request(http.MethodGet, "/"))
			r.getPages("/", 50)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, numbered(fresh), func(t *testing.T, p *program) {
				p.run(0).get()
				r, resumed := p.run(0, httpcache.WithMaxBytes(16<<10)), make(chan struct{})
				var reads atomic.Int64
				r.BeforeDisk(func(call string) {
					if call == "has read" && reads.Add(1) == 1 {
						<-resumed
					}
				})
				first := r.start(t.Context())
				synctest.Wait()
				overtake(r)
				close(resumed)
				assert.NotEqual(t, "1", (<-first).body)
				assert.NotEqual(t, "1", r.get().body)
			})
		})
	}
}

func TestARequestThatIsCancelledStopsWaitingForTheDisk(t *testing.T) {
	for _, method := range []string{http.MethodGet, http.MethodHead, http.MethodPut} {
		inBubble(t, content, func(t *testing.T, p *program) {
			r := p.run(0)
			r.get()
			r.hang("create", "remove")
			for _, path := range []string{"/", "/other"} {
				ctx, cancel := context.WithCancel(t.Context())
				time.AfterFunc(time.Second, cancel)
				start := time.Now()
				r.try(r.request(method, path, "Cache-Control: no-cache").WithContext(ctx))
				assert.LessOrEqual(t, time.Since(start), time.Second)
			}
		})
	}
}

func TestRequestsThatAreCancelledLeaveFewGoroutinesBehind(t *testing.T) {
	inBubble(t, sized(10), func(t *testing.T, p *program) {
		r := p.run(0)
		_, resume := r.hang("create")
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		together(500, func(i int) { r.try(r.page("/", i).WithContext(ctx)) })
		synctest.Wait()
		assert.LessOrEqual(t, goroutines(), 1+32)
		resume()
		assert.Len(t, responseFiles(t, p.dir), 500)
	})
}

func TestAWaiterWhoseSenderHasLeftWaitsForTheWrite(t *testing.T) {
	for _, timesOut := range []bool{false, true} {
		dir := t.TempDir()
		staged(t, func(t *testing.T, s *stage) {
			s.BeforeDisk(func(call string) {
				if call == "create" {
					<-time.After(time.Second)
				}
			})
			ctx, cancel := context.WithCancel(t.Context())
			if timesOut {
				ctx = timeout(t, ms)
			}
			sender, c := s.start(ctx), s.next()
			waiter := s.join(t.Context())
			cancel()
			<-sender
			c.reply("body", fresh)
			assert.Equal(t, "body", (<-waiter).body)
			assert.Len(t, responseFiles(t, dir), 1)
		}, httpcache.WithDir(dir, 1<<20))
	}
}

func TestARemovalIsOnDiskOnceItsCallerIsDone(t *testing.T) {
	for name, answer := range map[string]http.HandlerFunc{
		"a body": http.NotFound,
		"none":   func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGone) },
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, content, func(t *testing.T, p *program) {
				p.run(0).get()
				p.handler = answer
				r := p.run(0)
				r.BeforeDisk(func(string) { <-time.After(time.Second) })
				r.get("Cache-Control: no-cache")
				assert.Empty(t, responseFiles(t, p.dir))
			})
		})
	}
}

func TestRemovalsDoNotStarveWrites(t *testing.T) {
	inBubble(t, sized(10), func(t *testing.T, p *program) {
		p.run(0).getPages("/changed", 100)
		r := p.run(0)
		r.BeforeDisk(func(call string) {
			if call == "remove" {
				<-time.After(10 * ms)
			}
		})
		var wg sync.WaitGroup
		wg.Go(func() {
			for i := range 100 {
				r.in(10*ms, r.request(http.MethodPut, fmt.Sprint("/changed", i)))
				<-time.After(9 * ms)
			}
		})
		start := <-time.After(25 * ms)
		r.get()
		assert.Less(t, time.Since(start), 100*ms)
		wg.Wait()
		require.NoError(t, elapse(t.Context(), time.Minute))
	})
}

func TestResponsesThatStayInMemoryDoNotStarveWrites(t *testing.T) {
	inBubble(t, func(w http.ResponseWriter, req *http.Request) {
		write(w, "body", "Cache-Control: "+req.URL.Path[1:])
	}, func(t *testing.T, p *program) {
		r := p.run(0, httpcache.WithForcedMaxAge(time.Hour))
		r.BeforeDisk(func(string) { <-time.After(5 * ms) })
		together(9, func(caller int) {
			for i := range 20 {
				start, control := time.Now(), map[bool]string{true: "/public?", false: "/no-store?"}[caller == 0]
				assert.Equal(t, "body", r.try(r.page(control, caller*20+i)).body)
				assert.Less(t, time.Since(start), 300*ms)
			}
		})
	})
}
