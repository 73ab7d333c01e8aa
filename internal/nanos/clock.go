package nanos

import (
	"reflect"
	"time"

	"github.com/benbjohnson/clock"
)

var (
	realClock = clock.New()
	realEpoch = time.Now()
)

// A Clock tells the time and runs timers. The zero value is the real, monotonic
// clock.
type Clock struct{ custom *customClock }

type customClock struct {
	clock.Clock
	epoch time.Time
}

// A Timer is the result of AfterFunc.
type Timer = clock.Timer

// NewClock returns a Clock that follows c, or the real clock if c is nil.
func NewClock(c clock.Clock) Clock {
	if c == nil || reflect.TypeOf(c) == reflect.TypeOf(realClock) {
		return Clock{}
	}
	return Clock{&customClock{c, c.Now()}}
}

// IsReal reports whether c follows package time.
func (c Clock) IsReal() bool { return c.custom == nil }

// IsSimulated reports whether a test moves the time. That is so if c is not real,
// and inside a testing/synctest bubble, where a time has no monotonic reading.
func (c Clock) IsSimulated() bool {
	if !c.IsReal() {
		return true
	}
	now := time.Now()
	return now == now.Round(0) //nolint:staticcheck // Equal would ignore the monotonic reading
}

// Now returns the time.
func (c Clock) Now() int64 {
	if c.IsReal() {
		return int64(time.Since(realEpoch)) // half the cost of time.Now
	}
	return int64(c.custom.Now().Sub(c.custom.epoch))
}

// Wall returns the date and time, which unlike Now means something to another
// process.
func (c Clock) Wall() time.Time {
	if c.IsReal() {
		return time.Now()
	}
	return c.custom.Now()
}

// AfterFunc calls f on a goroutine of its own when d has passed.
func (c Clock) AfterFunc(d time.Duration, f func()) *Timer {
	if c.IsReal() {
		return realClock.AfterFunc(d, f)
	}
	return c.custom.AfterFunc(d, f)
}
