package redistier_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

const interval = 10 * time.Second

var refreshing = redistier.WithRefreshAfter(interval)

// A counter is a source whose value is the number of the call.
type counter struct {
	delay time.Duration
	down  atomic.Bool

	mu    sync.Mutex
	calls []time.Time
}

func (c *counter) load(context.Context, string) (string, error) {
	c.mu.Lock()
	c.calls = append(c.calls, time.Now())
	n := len(c.calls)
	c.mu.Unlock()
	if pass(c.delay); c.down.Load() {
		return "", errSource
	}
	return strconv.Itoa(n), nil
}

// gaps returns the times between the calls, from call number first on.
func (c *counter) gaps(first int, unit time.Duration) (gaps []time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := first; i < len(c.calls); i++ {
		gaps = append(gaps, c.calls[i].Sub(c.calls[i-1]).Truncate(unit))
	}
	return gaps
}

// readFor reads the key "k" in every process, each 10 ms.
func readFor(d time.Duration, all []process, load lrumap.Loader[string, string], check func(value string, waited time.Duration)) {
	end := time.Now().Add(d)
	inParallel(len(all), len(all), func(i int) {
		for ; time.Now().Before(end); <-time.After(10 * ms) {
			start := time.Now()
			check(all[i].loadWith("k", load), time.Since(start))
		}
	})
}

// due returns processes that have a copy of "old" for the key "k", which is due.
func (f *fake) due(n int, opts ...redistier.Option[string]) []process {
	all := f.processes(n, append(opts, refreshing)...)
	for _, p := range all {
		p.load("k", "old")
	}
	elapse(interval + ms)
	return all
}

func TestAFleetLoadsAKeyOnceAnInterval(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		all, source := f.processes(6, refreshing, redistier.WithMaxAge(2*interval)), &counter{delay: 300 * ms}
		for i, p := range all {
			p.delay(time.Duration(i+1) * ms)
		}
		all[0].loadWith("k", source.load)
		readFor(10*interval+interval/2, all, source.load, func(_ string, waited time.Duration) { assert.LessOrEqual(t, waited, 6*ms) })
		assert.Len(t, source.calls, 11)
		for _, gap := range source.gaps(1, ms) {
			assert.InDelta(t, interval+320*ms, gap, float64(20*ms))
		}
		var loads, refreshes uint64
		for _, p := range all {
			loads, refreshes = loads+p.Stats().Loads, refreshes+p.Stats().Refreshes
			assert.Equal(t, "11", p.get("k"))
			assert.Empty(t, p.reported())
		}
		assert.Equal(t, []uint64{11, 10}, []uint64{loads, refreshes})
	})
}

func TestAValueIsDueByItsAgeInRedis(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		f.process().set("k", "old")
		elapse(interval - 10*ms)
		p := f.process(refreshing)
		assert.Equal(t, "old", p.load("k", "early"))
		elapse(20 * ms)
		assert.Equal(t, "old", p.get("k"))
		elapse(0)
		assert.Zero(t, p.count("claim"), "Get starts nothing")

		assert.Equal(t, "old", f.process(refreshing).load("k", "new"), "a value that comes from Redis is due too")
		elapse(0)
		assert.Equal(t, "new", p.get("k"))
		assert.Equal(t, 5*time.Minute-ms, p.ExpiresIn("k"))
	})
}

func TestAFleetBacksOffFromASourceThatIsDown(t *testing.T) {
	for _, localBytes := range []int64{1, 1 << 20} {
		simulate(t, func(t *testing.T, f *fake) {
			all, source := f.due(6, redistier.WithMaxAge(time.Minute), redistier.WithLocalBytes(localBytes)), new(counter)
			source.down.Store(true)
			readFor(time.Minute-interval-10*ms, all, source.load, func(value string, _ time.Duration) { assert.Equal(t, "old", value) })
			const s = time.Second
			assert.Equal(t, []time.Duration{s, 2 * s, 4 * s, 8 * s, interval, interval, interval}, source.gaps(1, 100*ms))
			var reported []error
			for _, p := range all {
				assert.LessOrEqual(t, p.count("claim"), 50)
				assert.Zero(t, p.Stats().RedisErrors)
				reported = append(reported, p.reported()...)
			}
			require.Len(t, reported, 8)
			require.EqualError(t, reported[0], `redistier: refreshing key "k": the source is down`)

			elapse(20 * ms)
			_, err := all[0].GetOrLoad(t.Context(), "k", source.load)
			require.ErrorIs(t, err, errSource, "the old value lasts no longer than its max age")
		})
	}
}

func TestAShortIntervalBoundsTheBackOffAndAWriteResetsIt(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		for d, want := range map[time.Duration][]time.Duration{300 * ms: {300 * ms, 300 * ms}, 5 * time.Second: {time.Second, 2 * time.Second}} {
			all := f.processes(1, redistier.WithRefreshAfter(d))
			for range 2 {
				source := new(counter)
				source.down.Store(true)
				all[0].set("k", "old")
				readFor(d+4*time.Second, all, source.load, func(string, time.Duration) {})
				assert.Equal(t, want, source.gaps(1, 100*ms)[:2])
			}
		}
	})
}

func TestEveryKindOfFailureLeavesTheOldValue(t *testing.T) {
	refusing := redistier.WithCodec(func(value string) ([]byte, error) {
		return []byte(value), map[string]error{"bad": errors.ErrUnsupported}[value]
	}, func(data []byte) (string, error) { return string(data), nil })
	for want, load := range map[string]lrumap.Loader[string, string]{
		"boom":               func(context.Context, string) (string, error) { panic("boom") },
		"Goexit":             func(context.Context, string) (string, error) { runtime.Goexit(); return "", nil },
		"timed out":          hang,
		"load timed out":     taking(3*time.Second, nil),
		"encoding a string":  constant("bad"),
		"Redis has said OOM": constant("new"),
	} {
		simulate(t, func(t *testing.T, f *fake) {
			all := f.due(2, refusing, redistier.WithLoadTimeout(2*time.Second))
			all[0].beforeCalls(func(call string) error { return map[string]error{"store": errors.New("Redis has said OOM")}[call] })
			assert.Equal(t, "old", all[0].loadWith("k", load))
			eventually(t, want, func() bool { return len(all[0].reported()) > 0 })
			require.ErrorContains(t, all[0].reported()[0], want)
			assert.Equal(t, "oldold", all[0].load("k", "early")+all[1].load("k", "early"))
			elapse(time.Second + ms)
			assert.Equal(t, "old", all[1].load("k", "new"))
			elapse(time.Minute)
			assert.Equal(t, "new", all[0].get("k"), want)
		})
	}
}

func TestAStoreWhoseReplyIsLostLeavesNoOldCopy(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.due(1)[0]
		p.loadWith("k", func(context.Context, string) (string, error) { p.delay(4 * time.Second); return "new", nil })
		elapse(3*time.Second + ms)
		p.delay(0)
		assert.Equal(t, "old", p.get("k"))
		elapse(redistier.StaleBound)
		assert.Equal(t, "new", p.get("k"))
	})
}

func TestARefreshThatFindsNoValueDeletesTheOld(t *testing.T) {
	age := redistier.WithCalcMaxAge(func(_, value string) time.Duration { return map[string]time.Duration{"old": time.Hour}[value] })
	for _, load := range []lrumap.Loader[string, string]{taking(0, lrumap.ErrNotFound), taking(0, errors.Join(lrumap.ErrNotFound, errSource)), constant("ageless")} {
		simulate(t, func(t *testing.T, f *fake) {
			all := f.due(2, age)
			assert.Equal(t, "old", all[0].loadWith("k", load))
			elapse(0)
			assert.Equal(t, absent+absent, all[0].get("k")+all[1].get("k"))
			assert.Empty(t, all[0].reported())
		})
	}
}

func TestTheDueKeysOfABatchGoToOneCall(t *testing.T) {
	for err, leftOut := range map[error]string{nil: absent, lrumap.ErrNotFound: absent, errSource: "left out", errors.Join(lrumap.ErrNotFound, errSource): "left out"} {
		simulate(t, func(t *testing.T, f *fake) {
			p := f.process(refreshing)
			p.loadAll(new(source), "local", "left out")
			f.process().loadAll(new(source), "shared")
			elapse(interval + ms)
			p.set("young", "young")
			var calls [][]string
			keys := []string{"young", "local", "shared", "left out"}
			values, gotErr := p.GetOrLoadAll(t.Context(), keys, func(_ context.Context, keys []string) (map[string]string, error) {
				calls = append(calls, slices.Clone(keys))
				clear(keys)
				return map[string]string{"local": "new", "shared": "new", "young": "unasked"}, err
			})
			require.NoError(t, gotErr)
			assert.Equal(t, named(keys...), values)
			clear(keys)
			elapse(0)
			assert.Equal(t, [][]string{{"local", "left out", "shared"}}, calls)
			assert.Equal(t, []string{"young", "new", "new", leftOut}, []string{f.stored("young"), f.stored("local"), p.get("shared"), p.get("left out")})
			assert.Equal(t, leftOut != absent, len(p.reported()) == 1)
		})
	}
}

func TestAWriteBeatsARefresh(t *testing.T) {
	for name, w := range writes {
		for _, result := range []error{nil, lrumap.ErrNotFound} {
			for writer := range 3 {
				simulate(t, func(t *testing.T, f *fake) {
					all := f.due(3)
					all[0].loadWith("k", taking(time.Second, result))
					if elapse(ms); writer == 2 {
						all[0].loseMessages()
					}
					require.NoError(t, w.do(all[writer].node))
					elapse(time.Second)
					assert.Equal(t, w.leaves+w.leaves, all[0].get("k")+f.stored("k"), name)
					assert.Empty(t, all[0].reported())
				})
			}
		}
	}
}

func TestASetThatARefreshOverlapsStillWins(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		all := f.due(2)
		all[0].loadWith("k", taking(100*ms, nil))
		all[1].delay(100 * ms) // the refresh is stored between its two steps
		all[1].set("k", "new")
		assert.Equal(t, "newnew", all[0].get("k")+all[1].get("k"))
	})
}

func TestARefreshReplacesACopyThatWasReadAgainMeanwhile(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.due(1)[0]
		p.loadWith("k", taking(time.Second, nil))
		elapse(ms)
		p.EvictCopy("k")
		assert.Equal(t, "old", p.get("k"))
		elapse(time.Second)
		assert.Equal(t, "v", p.get("k"))
	})
}

func TestAProcessDoesNotRefreshARecordThatIsGone(t *testing.T) {
	for name, replace := range map[string]func(process){
		"refreshed": func(p process) { p.load("k", "new") },
		"deleted":   func(p process) { _ = p.Delete(context.Background(), "k") },
		"cleared":   func(p process) { _ = p.Clear(context.Background()) },
	} {
		simulate(t, func(t *testing.T, f *fake) {
			all := f.due(2)
			all[1].loseMessages()
			replace(all[0])
			elapse(5 * time.Second)
			assert.Equal(t, "old", all[1].load("k", "unused"))
			elapse(0)
			assert.Zero(t, all[1].Stats().Refreshes, name)
			assert.Zero(t, all[1].Stats().Local.Len, name)
		})
	}
}

func TestASlowRefreshKeepsItsClaimUntilItsProcessDies(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		all, source := f.due(2, redistier.WithLoadTimeout(time.Hour)), new(counter)
		all[0].loadWith("k", hang)
		elapse(0)
		readFor(20*time.Second, all[1:], source.load, func(string, time.Duration) {})
		assert.Empty(t, source.calls)
		assert.InDelta(t, 20, all[1].count("claim"), 1)

		all[0].hold()
		readFor(4100*ms, all[1:], source.load, func(string, time.Duration) {})
		assert.Equal(t, "1", all[1].get("k"))
	})
}

func TestNothingIsRefreshedWithoutRedis(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		all, source := f.due(1), new(counter)
		all[0].beforeCalls(func(string) error { return errors.ErrUnsupported })
		readFor(5*time.Second, all, source.load, func(value string, _ time.Duration) { assert.Equal(t, "old", value) })
		assert.Len(t, all[0].reported(), 5)
		all[0].health.OpenBreaker()
		readFor(5*time.Second, all, source.load, func(value string, _ time.Duration) { assert.Equal(t, "old", value) })
		assert.Empty(t, source.calls)

		all[0].beforeCalls(nil)
		all[0].health.CloseBreaker()
		readFor(20*ms, all, source.load, func(string, time.Duration) {})
		assert.Equal(t, "1", all[0].get("k"))
	})
}

func TestARefreshHasItsCallersValuesAndItsOwnKeyAndEndsAtClose(t *testing.T) {
	type tag struct{}
	simulate(t, func(t *testing.T, f *fake) {
		p, ended := f.process(refreshing), make(chan error, 1)
		p.set("user-a", "old")
		elapse(interval + ms)
		p.delay(ms)
		key, reuse := borrowed()
		ctx, cancel := context.WithCancel(context.WithValue(t.Context(), tag{}, "tagged"))
		_, err := p.GetOrLoad(ctx, key, func(ctx context.Context, key string) (string, error) {
			assert.Equal(t, []any{"user-a", "tagged"}, []any{key, ctx.Value(tag{})})
			<-ctx.Done()
			ended <- context.Cause(ctx)
			return "late", nil
		})
		require.NoError(t, err)
		reuse()
		cancel()
		elapse(time.Second)
		require.NoError(t, p.Close())
		require.ErrorIs(t, <-ended, lrumap.ErrClosed)
		elapse(time.Minute)
		assert.Equal(t, "old", f.stored("user-a"))
		assert.Zero(t, p.count("back off"), "the source has not failed")
		assert.Empty(t, p.reported())
	})
}

func TestRefreshesAreBounded(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p, keys, release := f.process(refreshing, redistier.WithLoadTimeout(time.Second)), numbers(1000), make(chan struct{})
		p.loadAll(new(source), keys...)
		hitAll := func() {
			inParallel(len(keys), len(keys), func(i int) {
				p.loadWith(keys[i], func(context.Context, string) (string, error) { <-release; return "new", nil })
			})
			elapse(3 * time.Second)
		}
		elapse(interval + ms)
		for range 3 { // the loaders outlive their timeout
			hitAll()
			assert.EqualValues(t, 256, p.Stats().Refreshes)
		}
		close(release)
		elapse(0)
		for range 4 {
			hitAll()
		}
		for _, key := range keys {
			require.Equal(t, "new", p.get(key))
		}
	})
}

func TestAHitThatStartsNoRefreshAllocatesNothing(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p, ctx := f.due(1)[0], t.Context()
		p.set("young", "v")
		p.loadWith("k", hang)
		elapse(0)
		assert.Zero(t, testing.AllocsPerRun(1000, func() {
			_, _ = p.GetOrLoad(ctx, "young", hang)
			_, _ = p.GetOrLoad(ctx, "k", hang)
		}))
	})
}

// A value is the version of the source. Once a write has returned, no process may serve an earlier one.
func TestRandomWritesAndRefreshes(t *testing.T) {
	seeds, refreshes := uint64(150), uint64(0)
	if testing.Short() {
		seeds = 20
	}
	for seed := range seeds {
		simulate(t, func(t *testing.T, f *fake) {
			const keys = 3
			var source, written [keys]atomic.Int64
			all := f.processes(4, redistier.WithRefreshAfter(30*ms), redistier.WithMaxAge(time.Second), redistier.WithLocalBytes(1<<(8+seed%4)))
			inParallel(12+keys, 12+keys, func(worker int) {
				r := rand.New(rand.NewPCG(seed, uint64(worker)))
				upTo := func(d time.Duration) time.Duration { return time.Duration(r.Int64N(int64(d))) }
				for range 40 {
					p, k := all[r.IntN(len(all))], r.IntN(keys)
					p.delay(upTo(20 * ms))
					if pass(upTo(40 * ms)); worker < keys { // each key has one writer
						pass(upTo(100 * ms))
						version, key := source[worker].Add(1), strconv.Itoa(worker)
						err := []func() error{
							func() error { return p.Set(t.Context(), key, fmt.Sprint(version)) },
							func() error { return p.DeleteKeys(t.Context(), []string{key, "other"}) },
							func() error { return p.Clear(t.Context()) },
						}[r.IntN(5)/2]()
						if assert.NoError(t, err) {
							written[worker].Store(version)
						}
						continue
					}
					least, delay, fails := written[k].Load(), upTo(150*ms), r.IntN(8) == 0
					value, err := p.GetOrLoad(timeout(t, 50*ms+upTo(time.Second)), strconv.Itoa(k), func(context.Context, string) (string, error) {
						version := source[k].Load()
						pass(delay)
						return fmt.Sprint(version), map[bool]error{true: errSource}[fails]
					})
					if version, _ := strconv.ParseInt(value, 10, 64); err == nil {
						assert.GreaterOrEqual(t, version, least, "seed %d, key %d", seed, k)
					}
				}
			})
			for _, p := range all {
				refreshes += p.Stats().Refreshes
			}
		})
	}
	assert.Greater(t, refreshes, 5*seeds)
}
