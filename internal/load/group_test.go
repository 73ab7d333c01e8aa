package load

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/internal/nanos"
)

// An owner is the least that a Group needs. Its calls time out into a channel.
type owner struct {
	*Group[int, int]
	mu       sync.Mutex
	clock    nanos.Clock
	timedOut chan *Call[int, int]
}

func newOwner() *owner {
	o := &owner{timedOut: make(chan *Call[int, int], 1)}
	o.Group = NewGroup(o.clock, &o.mu, func(c *Call[int, int]) { o.timedOut <- c })
	return o
}

func key(n int) Key[int] { return Key[int]{n, uint64(n)} }

func (o *owner) start(ctx context.Context, timeout time.Duration, numbers ...int) *Call[int, int] {
	var keys []Key[int]
	for _, n := range numbers {
		keys = append(keys, key(n))
	}
	c := o.NewCall(ctx, timeout)
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.Start(c, keys, Miss, o.clock.Now())
}

// end ends c, and returns how many of its loads were still pending.
func (o *owner) end(c *Call[int, int], cause error) (pending int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c.Context.Cancel(cause)
	o.End(c, cause, func(i int, r *Result[int]) []string { r.Value, r.Err = c.Loads[i].Key.Key, cause; return nil })
	for i := range c.Loads {
		if c.Loads[i].State == Current {
			pending++
		}
	}
	o.Resolve(c)
	return pending
}

func TestTheTableFollowsTheLoads(t *testing.T) {
	o, keys := newOwner(), make([]int, 5000)
	for i := range keys {
		keys[i] = i
	}
	batch := o.start(t.Context(), nanos.Never, keys...)
	later := o.start(t.Context(), nanos.Never, 7)
	superseded := batch.Loads[8].Future()
	o.Supersede(key(8))
	require.NoError(t, Check(o.Group))
	assert.Same(t, &batch.Loads[6], o.Pending(key(6)))
	assert.Same(t, &later.Loads[0], o.Pending(key(7)))
	assert.Nil(t, o.Pending(key(8)))

	assert.Equal(t, len(keys)-2, o.end(batch, nil))
	assert.LessOrEqual(t, len(o.pending.buckets), 16*minBuckets)
	assert.Equal(t, Result[int]{Value: 8}, superseded.Wait(t.Context()))
	assert.Equal(t, []State{Displaced, Superseded}, []State{batch.Loads[7].State, batch.Loads[8].State})

	o.SupersedeAll()
	assert.Zero(t, o.end(later, nil))
	assert.Zero(t, o.Running)
}

// This needs the real clock, as only there does a call wait for the sweeper.
func TestTheSweeperGivesATimerToASlowCall(t *testing.T) {
	o := newOwner()
	quick, slow := o.start(t.Context(), time.Hour, 1), o.start(t.Context(), 2*sweepDelay, 2)
	o.end(quick, nil)
	assert.Same(t, slow, <-o.timedOut)
	_, timedOut := slow.EndsAt(o.clock.Now())
	assert.True(t, timedOut)
}

func TestACallInABubbleNeedsNoSweeper(t *testing.T) {
	o := newOwner()
	o.end(o.start(t.Context(), time.Hour, 1), nil) // starts the sweeper, outside the bubble
	synctest.Test(t, func(t *testing.T) {
		o.timedOut = make(chan *Call[int, int])
		start, c := time.Now(), o.start(t.Context(), time.Minute, 1)
		assert.Same(t, c, <-o.timedOut)
		assert.Equal(t, time.Minute, time.Since(start))
		o.end(c, nil)
	})
}

func TestTheSweeperDoesNotKeepTheOwner(t *testing.T) {
	o := newOwner()
	o.end(o.start(t.Context(), time.Hour, 1), nil)
	o.timers.sweeper.Reset(time.Hour)
	defer o.timers.sweeper.Stop()
	dropped := weak.Make(o)
	runtime.GC()
	assert.True(t, dropped.Value() == nil) //nolint:testifylint // Nil would print the whole owner
}

func TestAContextBehavesAsOneFromPackageContext(t *testing.T) {
	type name struct{}
	timeout, closed := fmt.Errorf("timeout: %w", context.DeadlineExceeded), errors.New("closed")
	for _, tc := range []struct{ cause, wantErr, wantCause error }{
		{nil, context.Canceled, context.Canceled},
		{timeout, context.DeadlineExceeded, timeout},
		{closed, context.Canceled, closed},
	} {
		for _, askEarly := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				caller, leave := context.WithCancelCause(context.WithValue(t.Context(), name{}, "A"))
				o := newOwner()
				c := o.start(caller, time.Hour, 1)
				ctx, deadline := c.Context, time.Now().Add(time.Hour)
				leave(errors.New("the caller left"))
				require.NoError(t, errors.Join(ctx.Err(), context.Cause(ctx)))

				all, ran := []context.Context{ctx}, make(chan struct{}, 2)
				derive := func() {
					child, cancel := context.WithCancel(context.WithValue(ctx, struct{ name }{}, 1))
					grandchild, cancel2 := context.WithTimeout(child, 2*time.Hour)
					t.Cleanup(func() { cancel(); cancel2() })
					all = append(all, child, grandchild)
					context.AfterFunc(ctx, func() { ran <- struct{}{} })
				}
				if askEarly {
					derive()
					assert.True(t, context.AfterFunc(ctx, func() { t.Error("it was stopped") })())
				}
				o.end(c, tc.cause)
				ctx.Cancel(errors.New("too late"))
				derive()
				<-ran
				for _, ctx := range all {
					<-ctx.Done()
					assert.Equal(t, tc.wantErr, ctx.Err())
					assert.Equal(t, tc.wantCause, context.Cause(ctx))
					assert.Equal(t, "A", ctx.Value(name{}))
					got, _ := ctx.Deadline()
					assert.Equal(t, deadline, got)
				}
				assert.NoError(t, context.Cause(context.WithoutCancel(ctx)))
			})
		}
	}
}
