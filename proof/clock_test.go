package proof

import (
	"sync/atomic"
	"time"

	"github.com/benbjohnson/clock"
)

// A stillClock moves only when told. Its timers are those of package time.
type stillClock struct {
	clock.Clock
	now atomic.Int64

	// afterRead runs once, after the next reading is taken and before its caller has it.
	afterRead atomic.Pointer[func()]
}

func newStillClock() *stillClock { return &stillClock{Clock: clock.New()} }

func (c *stillClock) Now() time.Time {
	now := c.now.Load()
	if f := c.afterRead.Swap(nil); f != nil {
		(*f)()
	}
	return time.Unix(0, now)
}
