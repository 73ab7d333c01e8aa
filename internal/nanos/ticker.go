package nanos

import "time"

// A Ticker calls a function at multiples of an interval, but only at those that
// were asked for. So an idle Ticker costs nothing, however short its interval.
// Calls of its methods must not overlap.
type Ticker struct {
	clock    Clock
	start    int64 // ticks come every interval from here
	interval time.Duration
	tick     func()

	timer *Timer
	at    int64 // when timer fires, or Never
}

// NewTicker returns a Ticker with no tick scheduled. The function tick must call
// Stop before it can schedule the next.
func NewTicker(clock Clock, interval time.Duration, tick func()) *Ticker {
	return &Ticker{clock: clock, start: clock.Now(), interval: interval, tick: tick, at: Never}
}

// ScheduleAfter asks for the first tick after the given time, unless one that is
// no later is already scheduled.
func (t *Ticker) ScheduleAfter(after int64) {
	if after >= t.at {
		return
	}
	at := After(after, t.interval-Between(t.start, after)%t.interval)
	if at >= t.at {
		return
	}
	t.Stop()
	t.timer, t.at = t.clock.AfterFunc(Between(t.clock.Now(), at), t.tick), at
	if !t.clock.IsReal() && t.clock.Now() >= at {
		go t.tick() // a mock clock jumped past the timer before it was set
	}
}

// Stop cancels the tick that is scheduled, if there is one.
func (t *Ticker) Stop() {
	if t.timer != nil {
		t.timer.Stop()
	}
	t.timer, t.at = nil, Never
}
