// Package nanos counts time as an int64 of nanoseconds from an epoch. It reads a
// real or a mock clock that way, and does arithmetic that cannot overflow.
package nanos

import (
	"math"
	"time"
)

// Never is the time that does not come, and the max age that does not end.
const Never = math.MaxInt64

// After returns the time d after t, or Never if that is out of range.
func After(t int64, d time.Duration) int64 {
	if sum := t + int64(d); d != Never && sum >= t {
		return sum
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
