package lrumap_test

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestReapIntervalReapsAtItsTicksUntilClose(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxAge(time.Hour), lrumap.WithReapInterval(time.Minute))
		t.set(m, "a:1")
		require.NoError(t, m.SetWithMaxAge("b", 2, time.Second))
		t.pass(time.Minute - 1)
		t.heard()
		t.pass(1)
		t.heard("stale b:2")
		t.pass(59 * time.Minute)
		t.heard()
		t.pass(time.Minute)
		t.heard("stale a:1")

		t.set(m, "c:3")
		require.NoError(t, m.Close())
		t.set(m, "d:4")
		t.pass(year)
		t.heard()
	})
}

func TestReapIntervalReapsAllDespitePanics(t *testing.T) {
	run(t, func(t *rig) {
		logged := t.captureLog()
		m := newMap(t, lrumap.WithMaxAge(time.Second), lrumap.WithReapInterval(time.Minute), lrumap.WithOnStale(func(key, _ int) {
			if key%1000 == 0 {
				panic(errBoom)
			}
		}))
		fill(t, m, 3000, zero)
		t.pass(time.Minute)
		assert.Zero(t, m.Len())
		assert.Contains(t, logged.String(), "boom")
	})
}

// A ticker would need 10^16 ticks to get through the year.
func TestTinyReapIntervalDoesNotSpin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := lrumap.Must(lrumap.New[string, int](lrumap.WithMaxAge(1), lrumap.WithReapInterval(1)))
		require.NoError(t, m.Set("a", 1))
		require.NoError(t, m.SetWithMaxAge("b", 2, 2*year))
		<-time.After(year)
		assert.Equal(t, []string{"b"}, m.Order())
	})
}

// A jumpyClock leaps an hour just after one of its readings.
type jumpyClock struct {
	*handClock
	readingsLeft atomic.Int32
}

func (c *jumpyClock) Now() time.Time {
	if c.readingsLeft.Add(-1) == 0 {
		defer c.now.Add(int64(time.Hour))
	}
	return c.handClock.Now()
}

func TestIntervalReapingSurvivesAClockThatOvertakesIt(t *testing.T) {
	run(t, func(t *rig) {
		for reading := range int32(2) { // that of the Set, and that for its timer
			c := &jumpyClock{handClock: newHandClock()}
			m := t.new(lrumap.WithClock(c), lrumap.WithMaxAge(time.Minute), lrumap.WithReapInterval(time.Second))
			c.readingsLeft.Store(reading + 1)
			t.set(m, "a:1")
			t.pass(0)
			t.heard("stale a:1")
		}
	})
}

func TestTheReaperCannotChangeNewFromsLimit(t *testing.T) {
	for range 100 {
		reaped := make(chan struct{})
		m, err := lrumap.NewFrom(entries("a:1"), lrumap.WithMaxAge(1), lrumap.WithReapInterval(1),
			lrumap.WithOnStale(func(string, int) { close(reaped) }))
		require.NoError(t, err)
		<-reaped
		assert.EqualValues(t, 1, m.MaxSize())
	}
}
