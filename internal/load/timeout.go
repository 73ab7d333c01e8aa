package load

import (
	"sync"
	"time"
	"weak"

	"github.com/lrumap/lrumap/internal/nanos"
)

// sweepDelay is the longest that a call runs before it gets a timer.
const sweepDelay = 100 * time.Millisecond

// timers decides when a call of a Group gets the timer for its timeout.
//
// Most calls end long before their deadline, and a timer would be a large part of their
// cost. So one timer, the sweeper, gives timers to the calls that are still running a
// little later. Simulated time can jump over both, so there a call gets its timer at once.
type timers struct {
	clock nanos.Clock
	lock  *sync.Mutex
	group interface{ startTimers() }

	sweeper *time.Timer
	sweepAt int64 // when it fires, or 0 if it is not running
}

// needsOwn reports whether a call that starts now needs its timer at once. If not, the
// sweeper will see to it.
func (t *timers) needsOwn(now, deadline int64) bool {
	switch untilSweep := time.Duration(t.sweepAt - now); {
	case deadline == nanos.Never:
	case nanos.Between(now, deadline) < 2*sweepDelay:
		return true
	case t.sweepAt != 0 && untilSweep.Abs() <= sweepDelay: // the times are close, so the call is on the real clock too
	case t.clock.IsSimulated():
		return true
	case t.sweepAt == 0:
		t.sweepAt = now + int64(sweepDelay)
		t.startSweeper()
	}
	return false
}

func (t *timers) startSweeper() {
	if t.sweeper != nil {
		t.sweeper.Reset(sweepDelay)
		return
	}
	self := weak.Make(t) // the sweeper outlasts the calls, and must not keep the owner alive
	t.sweeper = time.AfterFunc(sweepDelay, func() {
		if t := self.Value(); t != nil {
			t.lock.Lock()
			defer t.lock.Unlock()
			t.sweepAt = 0
			t.group.startTimers()
		}
	})
}
