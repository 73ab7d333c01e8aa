package refcount_test

import (
	"context"
	"errors"
	"io"
	"log"
	"math/rand/v2"
	"reflect"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/refcount"
)

var (
	policies = []lrumap.Policy{lrumap.LRU, lrumap.ScanResistant}
	errBoom  = errors.New("boom")
)

type file struct {
	key             string
	holders, closes atomic.Int32
}

// A rig is a cache of files on the bubble's clock. When its test ends, it checks that every
// file has been closed once.
type rig struct {
	*testing.T
	*refcount.Cache[string, *file]
	onClose func(*file) // or nil

	mu    sync.Mutex
	files []*file
}

func run(t *testing.T, test func(*rig), opts ...lrumap.Setting) {
	t.Helper()
	for _, policy := range policies {
		t.Run(policy.String(), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r, err := &rig{T: t}, error(nil)
				r.Cache, err = refcount.New(r.closeFile, append([]lrumap.Setting{lrumap.WithPolicy(policy), lrumap.WithStats()}, opts...)...)
				require.NoError(t, err)
				test(r)
				require.NoError(t, r.Close())
				<-time.After(time.Hour) // for the last loaders
				for i, f := range r.opened() {
					require.EqualValues(t, 1, f.closes.Load(), "file %d", i)
				}
			})
		})
	}
}

func (t *rig) open(_ context.Context, key string) (*file, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.files = append(t.files, &file{key: key})
	return t.files[len(t.files)-1], nil
}

func (t *rig) opened() []*file {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.files
}

func (t *rig) openSlowly(d time.Duration) lrumap.Loader[string, *file] {
	return func(ctx context.Context, key string) (*file, error) { pass(d); return t.open(ctx, key) }
}

func (t *rig) closeFile(key string, f *file) {
	assert.Equal(t, f.key, key)
	assert.Zero(t, f.holders.Load(), "a file was closed while it was held")
	f.closes.Add(1)
	t.Stats() // it may call the cache
	if t.onClose != nil {
		t.onClose(f)
	}
}

// tryHold is Acquire, and keeps the count of holders.
func (t *rig) tryHold(ctx context.Context, key string, open lrumap.Loader[string, *file]) (*file, func(), error) {
	f, release, err := t.Acquire(ctx, key, open)
	if err != nil {
		assert.Nil(t, f)
		return nil, release, err
	}
	f.holders.Add(1)
	assert.Zero(t, f.closes.Load(), "Acquire returned a closed file")
	assert.Equal(t, key, f.key)
	return f, func() { f.holders.Add(-1); release(); release() }, nil
}

func (t *rig) hold(key string) (*file, func()) {
	t.Helper()
	f, release, err := t.tryHold(t.Context(), key, t.open)
	require.NoError(t, err)
	return f, release
}

func (f *file) closed() bool { synctest.Wait(); return f.closes.Load() > 0 }

func TestAValueIsClosedWhenItHasLeftAndItsLastHolderReleasesIt(t *testing.T) {
	for name, remove := range map[string]func(*rig){
		"evicted": func(t *rig) { _, release := t.hold("b"); release() },
		"stale":   func(*rig) { <-time.After(time.Hour) },
		"Delete":  func(t *rig) { assert.True(t, t.Delete("a")); assert.False(t, t.Delete("a")) },
		"Clear":   func(t *rig) { t.Clear() },
		"Close":   func(t *rig) { assert.NoError(t, t.Close()) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				f, first := t.hold("a")
				first()
				assert.False(t, f.closed())
				same, second := t.hold("a")
				_, third := t.hold("a")
				assert.Same(t, f, same)
				remove(t)
				second()
				assert.False(t, f.closed())
				third()
				assert.True(t, f.closed())
			}, lrumap.WithMaxSize(1), lrumap.WithMaxAge(time.Minute), lrumap.WithReapInterval(time.Minute))
		})
	}
}

func TestAValueThatIsNotStoredIsOpenedOnceAndClosedAtItsRelease(t *testing.T) {
	for _, opt := range []lrumap.Setting{lrumap.WithMaxAge(lrumap.NoStore), refcount.WithCalcSize(func(string, *file) int64 { return 2 })} {
		run(t, func(t *rig) {
			f, release := t.hold("a")
			assert.False(t, f.closed())
			release()
			assert.True(t, f.closed())
			assert.Len(t, t.opened(), 1)
		}, opt, lrumap.WithMaxSize(1))
	}
}

// joinTooLate starts an Acquire that joins a load whose starter leaves. The value of that load
// is closed after a second, before anybody has it.
func (t *rig) joinTooLate(ctx context.Context, open lrumap.Loader[string, *file]) <-chan error {
	starter, leave := context.WithTimeout(t.Context(), time.Millisecond)
	defer leave()
	_, _, err := t.tryHold(starter, "a", t.openSlowly(time.Second))
	require.ErrorIs(t, err, context.DeadlineExceeded)
	done := make(chan error, 1)
	go func() {
		_, release, err := t.tryHold(ctx, "a", open)
		release()
		done <- err
	}()
	return done
}

func TestASecondLoadSucceedsTimesOutOrIsLeft(t *testing.T) {
	for want, tc := range map[error]struct{ takes, patience, ends time.Duration }{
		nil:                      {2 * time.Second, time.Hour, 3 * time.Second},
		lrumap.ErrTimeout:        {time.Minute, time.Hour, 11 * time.Second},
		context.DeadlineExceeded: {5 * time.Second, 2 * time.Second, 2 * time.Second},
	} {
		run(t, func(t *rig) {
			ctx, cancel := context.WithTimeout(t.Context(), tc.patience)
			defer cancel()
			began := time.Now()
			assert.Equal(t, want, <-t.joinTooLate(ctx, t.openSlowly(tc.takes)))
			assert.Equal(t, tc.ends, time.Since(began))
			assert.True(t, t.opened()[0].closed())
		}, lrumap.WithMaxAge(lrumap.NoStore))
	}
}

func TestThousandsOfCallersShareTheirSecondLoad(t *testing.T) {
	run(t, func(t *rig) {
		began, done := time.Now(), t.joinTooLate(t.Context(), t.openSlowly(time.Second))
		var callers sync.WaitGroup
		for range 2000 {
			callers.Go(func() {
				_, release, err := t.tryHold(t.Context(), "a", t.openSlowly(time.Second))
				release()
				assert.NoError(t, err)
			})
		}
		callers.Wait()
		require.NoError(t, <-done)
		assert.Equal(t, 2*time.Second, time.Since(began))
		assert.Len(t, t.opened(), 2)
		assert.True(t, t.opened()[1].closed())
	}, lrumap.WithMaxAge(lrumap.NoStore), lrumap.WithMaxPendingLoads(1))
}

// A stalledContext holds up its caller, who has joined a load, until resume is closed.
type stalledContext struct {
	context.Context
	resume chan struct{}
}

func (c stalledContext) Done() <-chan struct{} { <-c.resume; return c.Context.Done() }

func TestACallerWhoLeavesASecondLoadMayReuseTheBytesOfItsKey(t *testing.T) {
	run(t, func(t *rig) {
		stalled := stalledContext{t.Context(), make(chan struct{})}
		done := t.joinTooLate(stalled, t.open)
		time.AfterFunc(2*time.Second, func() { close(stalled.resume) }) // it then joins the second load

		buffer := []byte("a")
		key := reflect.NewAt(reflect.TypeFor[string](), reflect.ValueOf(&buffer).UnsafePointer()).Elem().String() // a slice starts as a string does
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		_, _, err := t.tryHold(ctx, key, t.openSlowly(5*time.Second))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		buffer[0] = 'b'
		require.NoError(t, <-done)
		assert.Len(t, t.opened(), 2)
	}, lrumap.WithMaxAge(lrumap.NoStore))
}

func TestARefreshOpensANewValueAndGetsNoPrevious(t *testing.T) {
	run(t, func(t *rig) {
		old, release := t.hold("a")
		release()
		<-time.After(time.Minute)
		f, release, err := t.tryHold(t.Context(), "a", func(ctx context.Context, key string) (*file, error) {
			_, ok := lrumap.Previous[*file](ctx)
			assert.False(t, ok)
			return t.open(ctx, key)
		})
		require.NoError(t, err)
		assert.Same(t, old, f)
		assert.False(t, old.closed())
		release()
		assert.True(t, old.closed())
		assert.False(t, t.opened()[1].closed())
	}, lrumap.WithRefreshAfter(time.Second))
}

func TestALateReleaseDoesNotEndAnotherCallersHold(t *testing.T) {
	run(t, func(t *rig) {
		var stale []func()
		for range 10 {
			_, release, err := t.Acquire(t.Context(), "a", t.open)
			require.NoError(t, err)
			release()
			stale = append(stale, release)
		}
		f, release := t.hold("a")
		t.Clear()
		for _, again := range stale {
			again()
		}
		assert.False(t, f.closed())
		release()
	})
}

func TestEachRefreshUsesTheOpenAndTheContextOfItsOwnHit(t *testing.T) {
	type name struct{}
	run(t, func(t *rig) {
		for round := range 2 {
			for i := range 100 {
				key := strconv.Itoa(i)
				_, release, err := t.tryHold(context.WithValue(t.Context(), name{}, key), key, func(ctx context.Context, asked string) (*file, error) {
					pass(time.Duration(round)) // the refresh outlives its caller
					assert.Equal(t, []any{key, key}, []any{asked, ctx.Value(name{})})
					return t.open(ctx, key)
				})
				require.NoError(t, err)
				release()
			}
			<-time.After(time.Minute)
		}
		assert.Len(t, t.opened(), 200)
	}, lrumap.WithRefreshAfter(time.Second))
}

func TestAfterCloseAcquireFailsAndALateValueIsClosed(t *testing.T) {
	run(t, func(t *rig) {
		_, release := t.hold("held")
		defer release()
		time.AfterFunc(time.Second, func() { assert.NoError(t, t.Close()) })
		for _, key := range []string{"pending", "held"} {
			_, release, err := t.tryHold(t.Context(), key, t.openSlowly(time.Minute))
			require.ErrorIs(t, err, lrumap.ErrClosed)
			release()
		}
	})
}

func TestNothingCanBeOpenedWhileCloseClosesTheValues(t *testing.T) {
	run(t, func(t *rig) {
		f, release := t.hold("a")
		release()
		t.onClose = func(*file) {
			_, release, err := t.tryHold(t.Context(), "b", t.open)
			release()
			assert.ErrorIs(t, err, lrumap.ErrClosed)
		}
		require.NoError(t, t.Close())
		t.onClose = nil
		assert.True(t, f.closed())
	})
}

func TestAValueBesideAnErrorIsNotClosed(t *testing.T) {
	run(t, func(t *rig) {
		f := new(file)
		_, release, err := t.tryHold(t.Context(), "a", func(context.Context, string) (*file, error) { return f, errBoom })
		require.ErrorIs(t, err, errBoom)
		release()
		assert.False(t, f.closed())
	})
}

func TestAPanicLeavesNoValueOpen(t *testing.T) {
	t.Run("in CalcSize", func(t *testing.T) {
		run(t, func(t *rig) {
			_, _, err := t.tryHold(t.Context(), "a", t.open)
			require.ErrorAs(t, err, new(*lrumap.PanicError))
			assert.True(t, t.opened()[0].closed())
		}, refcount.WithCalcSize(func(string, *file) int64 { panic(errBoom) }))
	})
	t.Run("in closeValue", func(t *testing.T) {
		run(t, func(t *rig) {
			for _, key := range []string{"a", "b"} {
				_, release := t.hold(key)
				release()
			}
			<-time.After(time.Hour)
			t.onClose = func(*file) { panic(errBoom) }
			assert.PanicsWithValue(t, errBoom, func() { t.hold("c") })
			assert.True(t, t.opened()[0].closed() && t.opened()[1].closed())
			t.onClose = nil
		}, lrumap.WithMaxAge(time.Minute))
	})
}

func TestBadArgumentsAreNamed(t *testing.T) {
	keep := func(string, *file) {}
	for want, opt := range map[string]lrumap.Setting{
		"option 0 is nil":                     nil,
		"WithMaxSize(0)":                      lrumap.WithMaxSize(0),
		"the function of WithCalcSize is nil": refcount.WithCalcSize[string, *file](nil),
		"WithOnEvict(func(string, *refcount_": lrumap.WithOnEvict(keep),
		"WithCalcSize(func(string, *refcount": lrumap.WithCalcSize(func(string, *file) int64 { return 1 }),
	} {
		_, err := refcount.New(keep, opt)
		require.ErrorIs(t, err, lrumap.ErrInvalidOption)
		require.ErrorContains(t, err, want)
	}
	_, err := refcount.New[string, *file](nil)
	require.ErrorIs(t, err, lrumap.ErrInvalidOption)
	require.ErrorContains(t, err, "closeValue is nil")
	run(t, func(t *rig) {
		_, _, err := t.tryHold(t.Context(), "a", nil)
		require.ErrorIs(t, err, lrumap.ErrInvalidOption)
		assert.ErrorContains(t, err, "open is nil")
	})
}

func TestRandomUseClosesEachValueOnceAndNoneWhileItIsHeld(t *testing.T) {
	defer log.SetOutput(log.Writer())
	log.SetOutput(io.Discard)                                                                              // closeValue also panics on the map's goroutines
	size := refcount.WithCalcSize(func(key string, _ *file) int64 { return int64(1 + len(key)*len(key)) }) // two digits are too large
	for seed, opt := range []lrumap.Setting{
		lrumap.WithMaxAge(20), lrumap.WithMaxAge(lrumap.NoStore), lrumap.WithRefreshWait(3), lrumap.WithMaxPendingLoads(8),
		lrumap.WithCalcErrorAge(func(error, int) time.Duration { return 2 }),
	} {
		run(t, func(t *rig) {
			var closes, acquired atomic.Int32
			t.onClose = func(*file) {
				if closes.Add(1)%20 == 0 {
					panic(errBoom)
				}
			}
			var callers sync.WaitGroup
			for caller := range 50 {
				rng := rand.New(rand.NewPCG(uint64(seed), uint64(caller)))
				callers.Go(func() {
					for step := range 250 {
						acquired.Add(t.randomCall(rng, caller == 0 && step == 240))
					}
				})
			}
			callers.Wait()
			assert.Greater(t, len(t.opened()), 200)
			assert.Greater(t, acquired.Load(), int32(500))
		}, opt, size, lrumap.WithMaxSize(4), lrumap.WithRefreshAfter(5), lrumap.WithLoadTimeout(8))
	}
}

// randomCall returns 1 if it acquired a value. Times are in nanoseconds.
func (t *rig) randomCall(rng *rand.Rand, closing bool) (acquired int32) {
	defer func() {
		if p := recover(); p != nil {
			assert.Equal(t, errBoom, p)
		}
	}()
	key, takes := strconv.Itoa(rng.IntN(12)), time.Duration(rng.IntN(4)*rng.IntN(5))
	ctx, cancel := context.WithTimeout(t.Context(), time.Duration(1+rng.IntN(20)))
	defer cancel()
	switch n := rng.IntN(100); {
	case closing:
		_ = t.Close()
	case n < 1:
		t.Clear()
	case n < 10:
		t.Delete(key)
	default:
		_, release, err := t.tryHold(ctx, key, func(ctx context.Context, key string) (*file, error) {
			if n < 15 {
				return nil, errBoom
			}
			return t.openSlowly(takes)(ctx, key)
		})
		defer release()
		runtime.Gosched()
		pass(time.Duration(rng.IntN(3)))
		if err == nil {
			return 1
		}
	}
	return 0
}

// pass lets d pass. In a synctest bubble, timers that are due at once crash the race detector
// when several goroutines wait for them.
func pass(d time.Duration) {
	if d > 0 {
		<-time.After(d)
	}
}
