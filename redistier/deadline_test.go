package redistier_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

// In these tests a caller's deadline comes long before the load timeout, and before the
// circuit breaker can open.

var errSource = errors.New("the source is down")

func (n *node) loadWithin(d time.Duration, key string, load lrumap.Loader[string, string]) string {
	n.t.Helper()
	value, err := n.GetOrLoad(timeout(n.t, d), key, load)
	assert.NoError(n.t, err)
	return value
}

// took returns how long f takes in a bubble.
func took(f func()) time.Duration {
	start := time.Now()
	f()
	return time.Since(start)
}

func TestRedisLeavesTheLoaderTimeBeforeADeadline(t *testing.T) {
	for call, want := range map[string]time.Duration{"read": 700 * ms, "lease": 700 * ms, "store": 500 * ms} {
		simulate(t, func(t *testing.T, f *fake) {
			p := f.process()
			p.hold(call)
			assert.Equal(t, want, took(func() { assert.Equal(t, "v", p.loadWithin(time.Second, "k", taking(200*ms, nil))) }), call)
			values, err := p.GetOrLoadAll(timeout(t, time.Second), []string{"a", "b"}, new(source).load)
			require.NoError(t, err)
			assert.Equal(t, named("a", "b"), values)
		})
	}
	for roundTrip := 10 * ms; roundTrip < time.Second; roundTrip += 30 * ms {
		simulate(t, func(t *testing.T, f *fake) {
			p := f.process()
			p.delay(roundTrip)
			assert.Equal(t, "v", p.loadWithin(700*ms, "k", taking(340*ms, nil)), roundTrip)
		})
	}
}

func TestARealServerThatHangsLeavesTheLoaderTimeBeforeADeadline(t *testing.T) {
	_, nodes, link := distant(t, 1, 0)
	link.dropCommands.Store(true)
	assert.Equal(t, "v", nodes[0].loadWithin(900*ms, "k", constant("v")))
}

func TestACallerWhoJoinsDoesNotWaitForAStoreThatHangs(t *testing.T) {
	for _, load := range []time.Duration{20 * ms, 300 * ms, 490 * ms, 4 * time.Second} {
		for _, localBytes := range []int64{1, 1 << 20} {
			simulate(t, func(t *testing.T, f *fake) {
				p := f.process(redistier.WithLocalBytes(localBytes))
				p.hold("store")
				go p.loadWith("k", taking(load, nil))
				elapse(max(load-490*ms, 0))
				assert.Equal(t, "v", p.loadWithin(500*ms, "k", hang), load)
				assert.EqualValues(t, 1, p.Stats().Loads)
				elapse(time.Minute)
			})
		}
	}
}

func TestAValueThatIsBeingStoredIsNotGivenToACallerAfterAWrite(t *testing.T) {
	for name, w := range writes {
		simulate(t, func(t *testing.T, f *fake) {
			p := f.process()
			p.hold("store")
			go p.loadWith("k", constant("old"))
			elapse(ms)
			require.NoError(t, w.do(p.node))
			p.EvictCopy("k")
			p.hold()
			assert.Equal(t, "new", p.loadWithin(400*ms, "k", constant("new")), name)
			elapse(time.Minute)
		})
	}
}

func TestALateAnswerFromRedisStillCounts(t *testing.T) {
	for _, load := range []lrumap.Loader[string, string]{hang, taking(0, errSource)} {
		simulate(t, func(t *testing.T, f *fake) {
			p := f.process()
			f.process().load("k", "from Redis")
			p.delay(800 * ms)
			assert.Equal(t, "from Redis", p.loadWithin(900*ms, "k", load))
			assert.EqualValues(t, 1, p.Stats().Loads)
		})
	}
}

func TestTheLoadersErrorComesInPlaceOfTheDeadline(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process()
		p.hold()
		for want, after := range map[error]time.Duration{errSource: 400 * ms, fmt.Errorf("%w: no such row", lrumap.ErrNotFound): 200 * ms} {
			assert.Equal(t, after, took(func() {
				_, err := p.GetOrLoad(timeout(t, 400*ms), want.Error(), taking(0, want))
				require.ErrorIs(t, err, want)
			}), "only a failure waits for Redis")
		}
	})
}

func TestAValueThatBypassedRedisReachesItLater(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process()
		resume := p.hold()
		assert.Equal(t, "v", p.loadWithin(400*ms, "k", constant("v")))
		assert.Equal(t, redistier.StaleBound, p.ExpiresIn("k"))
		resume()
		elapse(ms)
		assert.Equal(t, "v", f.stored("k"))
		assert.Empty(t, p.reported())
	})
}

func TestCallersWhoJoinedShareOneBypass(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process()
		p.hold()
		async(func() (string, error) { return p.GetOrLoad(t.Context(), "k", constant("v")) }) // it has no deadline
		elapse(0)
		inParallel(2000, 2000, func(int) { assert.Equal(t, "v", p.loadWithin(500*ms, "k", taking(100*ms, nil))) })
		assert.EqualValues(t, 1, p.Stats().Loads)
	})
}

func TestAWriteBeatsABypass(t *testing.T) {
	for name, w := range writes {
		simulate(t, func(t *testing.T, f *fake) {
			p := f.process()
			p.hold("read")
			_, err := p.GetOrLoad(timeout(t, 240*ms), "k", taking(time.Second, nil))
			require.ErrorIs(t, err, context.DeadlineExceeded)
			require.NoError(t, w.do(p.node))
			p.EvictCopy("k")
			assert.Equal(t, "new", p.loadWithin(400*ms, "k", constant("new")), name)
		})
	}
}

func TestABypassKeepsNoAbsence(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process()
		p.hold()
		for _, source := range []map[string]string{{}, {"k": "v"}} {
			values, err := p.GetOrLoadAll(timeout(t, 400*ms), []string{"k"}, func(context.Context, []string) (map[string]string, error) {
				return source, nil
			})
			require.NoError(t, err)
			assert.Equal(t, source, values)
		}
	})
}

func TestCloseEndsABypass(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p, ended := f.process(redistier.WithLoadTimeout(time.Hour)), make(chan error, 1)
		p.hold()
		_, err := p.GetOrLoad(timeout(t, 400*ms), "k", func(ctx context.Context, _ string) (string, error) {
			_ = p.Close() // always nil
			ended <- ctx.Err()
			return "v", nil
		})
		require.ErrorIs(t, err, lrumap.ErrClosed)
		assert.Error(t, <-ended)
	})
}

func TestAHealthyRedisIsNotBypassed(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process()
		p.delay(6 * ms)
		assert.Equal(t, "v", p.loadWithin(1200*ms, "slow", taking(700*ms, nil)))
		assert.Greater(t, p.ExpiresIn("slow"), redistier.StaleBound, "it is stored before it is returned")

		_, err := p.GetOrLoad(timeout(t, 5*ms), "hurried", constant("v"))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.EqualValues(t, 1, p.Stats().Loads)
	})
}

func TestADeadlineDoesNotEndTheWaitForAnotherProcessUnlessRedisHangs(t *testing.T) {
	simulate(t, func(t *testing.T, f *fake) {
		p := f.process()
		p.delay(40 * ms)
		finish := f.process().slowLoad("k", "theirs")
		_, err := p.GetOrLoad(timeout(t, 600*ms), "k", constant("own"))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		_, _ = finish()
		assert.Equal(t, "theirs", p.load("k", "own"))

		finish = f.process().slowLoad("j", "theirs")
		time.AfterFunc(100*ms, func() { p.hold() })
		assert.Equal(t, "own", p.loadWithin(600*ms, "j", constant("own")))
		_, _ = finish()
	})
}
