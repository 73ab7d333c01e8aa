// Package nanos counts time as an int64 of nanoseconds from an epoch. It reads a
// real or a mock clock that way, and does arithmetic that cannot overflow.
package nanos

import (
	"math"
	"time"
)

// Never is the time that does not come, and the max age that does not end.
const Never = math.MaxInt64

// After returns the time d after t. If that is out of range, it returns Never, or the
// earliest time if d is negative.
func After(t int64, d time.Duration) int64 {
	sum := t + int64(d)
	switch {
	case d != Never && (sum >= t) == (d >= 0):
		return sum
	case d < 0:
		return math.MinInt64
	}
	return Never
}

// Between returns the time from start to end. It is never negative, and does
// not overflow.
func Between(start, end int64) time.Duration {
	if end <= start {
		return 0
	}
	return time.Duration(min(uint64(end-start), Never))
}

// Before returns the time d before t, or the earliest that there is.
func Before(t int64, d time.Duration) int64 {
	if diff := t - int64(d); diff <= t {
		return diff
	}
	return math.MinInt64
}
