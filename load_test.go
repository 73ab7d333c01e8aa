package lrumap_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestAWriteWinsOverALoad(t *testing.T) {
	for name, tc := range map[string]struct {
		write func(*intMap)
		want  string
	}{
		"Set":           {func(m *intMap) { _ = m.Set("a", 2) }, "a:2"},
		"SetIfAbsent":   {func(m *intMap) { _, _, _ = m.SetIfAbsent("a", 2) }, "a:2"},
		"Delete":        {func(m *intMap) { m.Delete("a") }, ""},
		"Clear":         {func(m *intMap) { m.Clear() }, ""},
		"Assign":        {func(m *intMap) { _ = m.Assign(entries("b:2")) }, "b:2"},
		"another key":   {func(m *intMap) { _ = m.Set("b", 2) }, "b:2 < a:1"},
		"refused Set":   {func(m *intMap) { _ = m.Set("a", 11) }, "a:1"},
		"failed Assign": {func(m *intMap) { _ = m.Assign(entries("a:11")) }, "a:1"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				m, g := t.sized(10), newGate()
				f := m.SetIfNull(t.Context(), "a", g.load)
				tc.write(m)
				g.open(1, nil)
				t.gets(f, 1)
				assert.Equal(t, tc.want, m.String())
				t.heard()
			})
		})
	}
}

func TestSupersededLoadLeavesItsSuccessor(t *testing.T) {
	run(t, func(t *rig) {
		m, first, second := t.new(), newGate(), newGate()
		f1 := m.SetIfNull(t.Context(), "a", first.load)
		m.Delete("a")
		f2 := m.SetIfNull(t.Context(), "a", second.load)
		first.open(1, nil)
		f3 := m.SetIfNull(t.Context(), "a", give(3, nil))
		second.open(2, nil)
		t.gets(f1, 1)
		t.gets(f2, 2)
		t.gets(f3, 2)
		assert.Equal(t, "a:2", m.String())
	})
}

func TestEvictionDoesNotTouchLoads(t *testing.T) {
	run(t, func(t *rig) {
		m, ga, gb := t.new(lrumap.WithMaxSize(1)), newGate(), newGate()
		a, b := m.SetIfNull(t.Context(), "a", ga.load), m.SetIfNull(t.Context(), "b", gb.load)
		gb.open(2, nil)
		ga.open(1, nil)
		t.gets(a, 1)
		t.gets(b, 2)
		t.heard("evicted b:2")
	})
}

func TestTimeout(t *testing.T) {
	for name, tc := range map[string]struct {
		setting lrumap.Setting
		opts    []lrumap.LoadOption
		want    time.Duration
	}{
		"default":   {lrumap.WithMaxSize(9), nil, 10 * time.Second},
		"of a map":  {lrumap.WithLoadTimeout(time.Hour), nil, time.Hour},
		"of a load": {lrumap.WithLoadTimeout(lrumap.Forever), []lrumap.LoadOption{lrumap.Timeout(time.Minute)}, time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				m, g := t.new(tc.setting), newGate()
				f := m.SetIfNull(t.Context(), "a", g.load, tc.opts...)
				joiner := m.SetIfNull(t.Context(), "a", g.load, lrumap.Timeout(1))
				t.pass(tc.want - 1)
				derived, cancel := context.WithCancel(g.ctx)
				defer cancel()
				assert.False(t, isDone(joiner))
				t.pass(1)
				t.fails(f, lrumap.ErrTimeout)
				t.fails(joiner, context.DeadlineExceeded)
				assert.Equal(t, context.DeadlineExceeded, g.ctx.Err())
				assert.Equal(t, context.DeadlineExceeded, derived.Err())
				assert.Equal(t, lrumap.ErrTimeout, context.Cause(derived))

				t.gets(m.SetIfNull(t.Context(), "a", give(2, nil)), 2)
				g.open(1, nil)
				assert.Equal(t, "a:2", m.String())
			})
		})
	}
}

func TestARequestThatRunsIntoTheTimeoutFailsAsUnderContextWithTimeout(t *testing.T) {
	mock, arrived, failed := clock.NewMock(), make(chan struct{}), make(chan error)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { close(arrived); <-r.Context().Done() }))
	defer server.Close()
	m := lrumap.Must(lrumap.New[string, int](lrumap.WithClock(mock)))
	f := m.SetIfNull(t.Context(), server.URL, func(ctx context.Context, url string) (int, error) {
		_, err := server.Client().Do(must(http.NewRequestWithContext(ctx, http.MethodGet, url, nil))) //nolint:bodyclose // there is no response
		failed <- err
		return 0, err
	})
	<-arrived
	mock.Add(10 * time.Second)
	_, callers := f.Wait(t.Context())
	for _, err := range []error{<-failed, callers} {
		var netError net.Error
		require.ErrorAs(t, err, &netError)
		assert.Equal(t, "true true", text(os.IsTimeout(err), netError.Timeout()))
		require.ErrorIs(t, err, context.DeadlineExceeded)
	}
	assert.EqualError(t, callers, "lrumap: load timed out: context deadline exceeded")
}

func TestForeverDoesNotTimeOutButASupersededLoadDoes(t *testing.T) {
	run(t, func(t *rig) {
		m, ga, gb := t.new(), newGate(), newGate()
		a := m.SetIfNull(t.Context(), "a", ga.load, lrumap.Timeout(lrumap.Forever))
		b := m.SetIfNull(t.Context(), "b", gb.load)
		m.Delete("b")
		t.pass(100 * year)
		ga.open(1, nil)
		t.gets(a, 1)
		t.fails(b, lrumap.ErrTimeout)
		gb.open(2, nil)
	})
}

func TestTheClockDecidesATimeoutNotTheTimer(t *testing.T) {
	run(t, func(t *rig) {
		clk := newHandClock()
		m, ga, gb := t.new(lrumap.WithClock(clk)), newGate(), newGate()
		a, b := m.SetIfNull(t.Context(), "a", ga.load), m.SetIfNull(t.Context(), "b", gb.load)
		clk.now.Add(int64(10 * time.Second))
		t.gets(m.SetIfNull(t.Context(), "a", give(3, nil)), 3)
		ga.open(1, nil)
		gb.open(2, nil)
		t.fails(a, lrumap.ErrTimeout)
		t.fails(b, lrumap.ErrTimeout)
		assert.Equal(t, "a:3", m.String())
	})
}

func TestPanicOrGoexitFreesTheKey(t *testing.T) {
	for want, die := range map[string]func(){"boom": func() { panic(errBoom) }, "Goexit": runtime.Goexit} {
		t.Run(want, func(t *testing.T) {
			run(t, func(t *rig) {
				m := t.new(lrumap.WithCalcSize(func(_ string, value int) int64 {
					if value == 0 {
						die()
					}
					return 1
				}))
				for _, reply := range []func() (int, error){
					func() (int, error) { die(); return 1, nil },
					func() (int, error) { return 0, nil },
				} {
					g := newGate()
					futures := []*lrumap.Future[int]{m.SetIfNull(t.Context(), "a", g.load), m.SetIfNull(t.Context(), "a", g.load)}
					g.reply <- reply
					for _, f := range futures {
						_, err := f.Wait(t.Context())
						var p *lrumap.PanicError
						require.ErrorAs(t, err, &p)
						require.ErrorContains(t, p, want)
						assert.Contains(t, string(p.Stack), "TestPanicOrGoexitFreesTheKey")
					}
				}
				t.gets(m.SetIfNull(t.Context(), "a", give(1, nil)), 1)
			})
		})
	}
}

func TestHookPanicDuringALoadIsLogged(t *testing.T) {
	run(t, func(t *rig) {
		logged := t.captureLog()
		m := t.new(lrumap.WithMaxSize(1), lrumap.WithOnEvict(func(string, int) { panic(errBoom) }))
		t.set(m, "x:1")
		t.gets(m.SetIfNull(t.Context(), "a", give(2, nil)), 2)
		t.heard("evicted x:1")
		assert.Contains(t, logged.String(), "hook panicked panic=boom")
	})
}

func TestClose(t *testing.T) {
	run(t, func(t *rig) {
		m, ga, gb := t.new(), newGate(), newGate()
		a, b := m.SetIfNull(t.Context(), "a", ga.load), m.SetIfNull(t.Context(), "b", gb.load)
		t.set(m, "b:2")
		require.NoError(t, m.Close())
		require.NoError(t, m.Close())
		t.fails(a, lrumap.ErrClosed)
		t.fails(b, lrumap.ErrClosed)
		assert.Equal(t, "context canceled context canceled", text(ga.ctx.Err(), gb.ctx.Err()))
		ga.open(1, nil)
		gb.open(1, nil)

		t.fails(m.SetIfNull(t.Context(), "c", give(3, nil)), lrumap.ErrClosed)
		t.gets(m.SetIfNull(t.Context(), "b", give(3, nil)), 2)
		t.set(m, "d:4")
		assert.Equal(t, "b:2 < d:4", m.String())
	})
}

func TestCloseRacesWithUse(t *testing.T) {
	run(t, func(t *rig) {
		untilCancelled := func(ctx context.Context, _ string) (int, error) { <-ctx.Done(); return 0, ctx.Err() }
		for range 50 {
			m := t.new()
			var wg sync.WaitGroup
			for i := range 4 {
				wg.Go(func() {
					_, err := m.GetOrLoad(t.Context(), strconv.Itoa(i/2), untilCancelled)
					assert.ErrorIs(t, err, lrumap.ErrClosed)
				})
				wg.Go(func() { t.set(m, "a:1"); assert.True(t, m.Has("a")) })
				wg.Go(func() { assert.NoError(t, m.Close()) })
			}
			wg.Wait()
		}
	})
}

// A mock of a loader formats its arguments.
func TestALoadersContextCanBePrintedWhileItEnds(t *testing.T) {
	run(t, func(t *rig) {
		m, printed := t.new(), make(chan string)
		m.SetIfNull(t.Context(), "a", func(ctx context.Context, _ string) (int, error) { printed <- fmt.Sprint(ctx); return 1, nil })
		require.NoError(t, m.Close())
		assert.Equal(t, "lrumap.loadContext", <-printed)
	})
}

// A clockWithoutTimers panics when it is asked for one.
type clockWithoutTimers struct{ clock.Clock }

func (clockWithoutTimers) Now() time.Time { return time.Time{} }

func TestAClockThatPanicsLeavesTheMapUnlocked(t *testing.T) {
	m := lrumap.Must(lrumap.New[string, int](lrumap.WithClock(clockWithoutTimers{})))
	assert.Panics(t, func() { m.SetIfNull(t.Context(), "a", give(1, nil)) })
	assert.Zero(t, m.Len())
}
