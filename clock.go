package lrumap

import (
	"reflect"
	"time"

	"github.com/benbjohnson/clock"
)

var (
	realClock = clock.New()
	realEpoch = time.Now()
)

// A timeSource reads a clock as nanoseconds from an epoch. The zero value reads
// the real, monotonic clock.
type timeSource struct {
	custom clock.Clock
	epoch  time.Time // of custom
}

func newTimeSource(c clock.Clock) timeSource {
	if c == nil || reflect.TypeOf(c) == reflect.TypeOf(realClock) {
		return timeSource{}
	}
	return timeSource{custom: c, epoch: c.Now()}
}

func (t *timeSource) isReal() bool { return t.custom == nil }

func (t *timeSource) now() int64 {
	if t.isReal() {
		return int64(time.Since(realEpoch)) // half the cost of time.Now
	}
	return int64(t.custom.Now().Sub(t.epoch))
}

// wall returns the date and time, which unlike now means something to another
// process.
func (t *timeSource) wall() time.Time {
	if t.isReal() {
		return time.Now()
	}
	return t.custom.Now()
}

func (t *timeSource) afterFunc(d time.Duration, f func()) *clock.Timer {
	if t.isReal() {
		return realClock.AfterFunc(d, f)
	}
	return t.custom.AfterFunc(d, f)
}
