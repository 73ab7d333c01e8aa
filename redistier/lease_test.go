package redistier_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

func TestASlowLoadKeepsItsLease(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		all := f.processes(2, redistier.WithLoadTimeout(time.Minute))
		go all[0].loadWith("k", taking(30*time.Second, nil))
		elapse(0)
		_, err := f.process(redistier.WithLoadTimeout(3*time.Second)).GetOrLoad(t.Context(), "k", hang)
		require.ErrorIs(t, err, lrumap.ErrTimeout, "the wait for another's load counts")
		assert.Equal(t, "v", all[1].load("k", "second"))
		assert.InDelta(t, 30, all[0].count("renew"), 1)
		assert.Empty(t, all[0].reported())
	})
}

func TestALeaseEndsWithTheLoadTimeout(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process(redistier.WithLoadTimeout(2 * time.Second))
		finish := p.slowLoad("k", "late")
		assert.InDelta(t, 2*time.Second, took(func() { assert.Equal(t, "v", f.process().load("k", "v")) }), float64(50*ms))
		_, err := finish()
		require.ErrorIs(t, err, lrumap.ErrTimeout)
		assert.Equal(t, "v", p.get("k"))
	})
}

func TestALoaderThatAsksForItsOwnKeyGetsAnError(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process()
		_, err := p.GetOrLoad(t.Context(), "k", func(ctx context.Context, key string) (string, error) {
			return p.GetOrLoad(ctx, key, constant("unused"))
		})
		require.ErrorIs(t, err, lrumap.ErrLoadCycle)
	})
}

func TestALeaseThatRunsOutIsTakenOverAndReported(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process()
		p.beforeCalls(func(call string) error { return map[string]error{"renew": errors.ErrUnsupported}[call] })
		finish := p.slowLoad("k", "late")
		assert.InDelta(t, 3*time.Second, took(func() { assert.Equal(t, "v", f.process().load("k", "v")) }), float64(50*ms))
		p.beforeCalls(nil)
		elapse(2 * time.Second)
		_, _ = finish()
		assert.Equal(t, "v", p.get("k"))
		require.ErrorContains(t, errors.Join(p.reported()...), `the value for key "k" was not stored: its lease ran out`)
	})
}

func TestOneLeaseOfABatchThatRunsOutIsReported(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process()
		p.loadAll(&source{before: func() {
			p.beforeCalls(func(string) error { return errors.ErrUnsupported })
			p.change(func() { f.entries["b"] = fakeEntry{f.entries["b"].Record, time.Now().Add(time.Hour)} }) // a renewal reached only this one
			pass(3500 * ms)
			p.beforeCalls(nil)
			pass(3 * time.Second)
		}}, "a", "b")
		require.ErrorContains(t, errors.Join(p.reported()...), `key "a" was not stored`)
	})
}

func TestALeaseThatAWriteHasTakenIsNotReported(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process()
		finish := p.slowLoad("k", "old")
		require.NoError(t, f.process().Delete(t.Context(), "k"))
		elapse(8 * time.Second)
		_, _ = finish()
		assert.Empty(t, p.reported())
	})
}

func TestTheLeasesOfALargeBatchOutlastSlowRoundTrips(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p, keys := f.process(redistier.WithLoadTimeout(time.Minute)), numbers(25_000)
		p.delay(2400 * ms)
		p.loadAll(&source{before: func() { <-time.After(8 * time.Second) }}, keys...)
		f.process().loadAll(&source{before: func() { t.Error("a value was not stored") }}, keys...)
		assert.Empty(t, p.reported())
	})
}

func TestAKeyThatChangesOftenHoldsUpNoRead(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		readers, writer := f.processes(3), f.process()
		var wg sync.WaitGroup
		for tick := range 300 {
			if elapse(10 * ms); tick%5 == 0 {
				require.NoError(t, writer.Delete(t.Context(), "k"))
			}
			for _, p := range readers {
				wg.Go(func() { assert.Less(t, took(func() { p.loadWith("k", taking(100*ms, nil)) }), 500*ms) })
			}
		}
		wg.Wait()
	})
}

func TestProcessesDoNotTakeTurnsAtAFailingLoader(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		all := f.processes(6)
		assert.Less(t, took(func() {
			inParallel(6, 6, func(i int) {
				_, err := all[i].GetOrLoad(t.Context(), "k", taking(2*time.Second, errSource))
				assert.ErrorIs(t, err, errSource)
			})
		}), 4200*ms)
	})
}

func TestAWaitForAnotherProcessEndsAtTwoThirdsOfTheTimeout(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		finish := f.process().slowLoad("k", "late")
		p := f.process(redistier.WithLoadTimeout(6 * time.Second))
		assert.InDelta(t, 4*time.Second, took(func() { assert.Equal(t, "own", p.load("k", "own")) }), float64(100*ms))
		_, _ = finish()
	})
}

func TestASlowRedisLeavesTheLoaderItsPartOfTheTimeout(t *testing.T) {
	for roundTrip := 20 * ms; roundTrip < time.Second; roundTrip += 20 * ms {
		simulate(t, func(t *testing.T, f *fake) {
			p := f.process(redistier.WithLoadTimeout(900 * ms))
			p.delay(roundTrip)
			assert.Equal(t, "v", p.loadWith("k", taking(300*ms, nil)), roundTrip)
			elapse(time.Second)
			assert.True(t, roundTrip > 900*ms/5 || f.stored("k") == "v", "it is stored over a link of %v", roundTrip)
		})
	}
}

func TestAStoreThatHangsLeavesTheAnswer(t *testing.T) {
	for load, want := range map[time.Duration]time.Duration{0: time.Second, 2 * time.Second: 2500 * ms} {
		simulate(t, func(t *testing.T, f *fake) {
			p := f.process(redistier.WithLoadTimeout(3 * time.Second))
			p.hold("store")
			assert.Equal(t, want, took(func() { assert.Equal(t, "v", p.loadWith("k", taking(load, nil))) }))
		})
	}
}

func TestASlowBatchReadsAgainBeforeItLoadsAnothersKey(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		finish := f.process().slowLoad("theirs", "theirs")
		s := &source{before: sync.OnceFunc(func() {
			_, _ = finish()
			<-time.After(2100 * ms)
		})}
		f.process(redistier.WithLoadTimeout(3*time.Second)).loadAll(s, "ours", "theirs")
		assert.Equal(t, [][]string{{"ours"}}, s.calls)
	})
}

func TestACallerWhoJoinsABatchDoesNotTimeOutForAnotherKey(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process()
		f.process().load("shared", "shared")
		p.delay(10 * ms)
		go func() {
			_, _ = p.GetOrLoadAll(t.Context(), []string{"shared", "hangs"}, func(ctx context.Context, _ []string) (map[string]string, error) {
				<-ctx.Done()
				return nil, ctx.Err()
			})
		}()
		elapse(0)
		assert.Equal(t, "shared", p.loadWith("shared", hang))
		assert.EqualValues(t, 1, p.Stats().Local.Coalesced)
	})
}
