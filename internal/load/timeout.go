package load

import (
	"time"
	"weak"

	"github.com/lrumap/lrumap/internal/nanos"
)

// sweepDelay is the longest that a call runs before it gets a timer.
const sweepDelay = 100 * time.Millisecond

// TimedOut reports whether c is past its deadline. The clock decides that, and
// not the timer, which may run late.
func (c *Call[K, V]) TimedOut(now int64) bool {
	return now >= c.ctx.deadline && c.ctx.deadline != nanos.Never
}

// Span returns when c started, and when it ended if its end is noticed now.
func (c *Call[K, V]) Span(now int64) (start, end int64) { return c.started, min(now, c.ctx.deadline) }

// setTimer makes sure that onTimeout hears of c at its deadline.
//
// Most calls end long before that, and a timer would be a large part of their
// cost. So one timer, the sweeper, gives timers to the calls that are still running
// a little later. Simulated time can jump over both, so there a call gets its timer
// at once.
func (g *Group[K, V]) setTimer(c *Call[K, V], timeout time.Duration) {
	switch untilSweep := time.Duration(g.sweepAt - c.started); {
	case c.ctx.deadline == nanos.Never:
	case timeout < 2*sweepDelay:
		g.startTimer(c, timeout)
	case g.sweepAt != 0 && untilSweep.Abs() <= sweepDelay: // the times are close, so c is on the real clock too
	case g.clock.IsSimulated():
		g.startTimer(c, timeout)
	case g.sweepAt == 0:
		g.sweepAt = c.started + int64(sweepDelay)
		g.startSweeper()
	}
}

func (g *Group[K, V]) startTimer(c *Call[K, V], d time.Duration) {
	c.timer = g.clock.AfterFunc(d, func() { g.onTimeout(c) })
}

func (g *Group[K, V]) startSweeper() {
	if g.sweeper != nil {
		g.sweeper.Reset(sweepDelay)
		return
	}
	self := weak.Make(g) // the sweeper outlasts the calls, and must not keep the owner alive
	g.sweeper = time.AfterFunc(sweepDelay, func() {
		if g := self.Value(); g != nil {
			g.sweep()
		}
	})
}

func (g *Group[K, V]) sweep() {
	g.lock.Lock()
	defer g.lock.Unlock()
	g.sweepAt = 0
	for c := range g.All() {
		if !c.Ended() && c.timer == nil && c.ctx.deadline != nanos.Never {
			g.startTimer(c, nanos.Between(g.clock.Now(), c.ctx.deadline))
		}
	}
}
