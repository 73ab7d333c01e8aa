package httpcache

import (
	"sync/atomic"
	"time"
)

const (
	// diskShare is how much of its remaining time a request waits for the disk.
	diskShare = 1.0 / 2

	// stuckShare takes its place while the disk is stuck. Otherwise a series of requests
	// could spend all of one deadline on it.
	stuckShare = diskShare / 16

	// These bound the goroutines that a disk can hold. With the writer, they are fewer than 256.
	maxReads    = 176
	maxTouches  = 40
	maxDeserted = 32 // fetches that wait for their write, and have no caller
)

// A diskWait decides how long requests wait for one kind of work on the disk: reads, touches
// or changes. One kind may hang while the others are healthy.
type diskWait struct {
	stuck atomic.Bool   // a request has waited in vain, and no such work has ended since
	slots chan struct{} // holds a token for each further goroutine that such work may hold
}

// tokens returns a channel that holds n tokens. A receive takes one, also that of caller.await.
func tokens(n int) chan struct{} {
	c := make(chan struct{}, n)
	for range n {
		c <- struct{}{}
	}
	return c
}

// take takes a slot, if one is free.
func (w *diskWait) take() bool {
	select {
	case <-w.slots:
		return true
	default:
		return false
	}
}

func (w *diskWait) give() { w.slots <- struct{}{} }

// limit returns when a request with some deadline stops waiting. Both may be zero, for never.
func (w *diskWait) limit(deadline time.Time) time.Time {
	if w.stuck.Load() {
		return partway(deadline, stuckShare)
	}
	return partway(deadline, diskShare)
}

// await reports whether event came before the limit, and before c left.
func (w *diskWait) await(c caller, event <-chan struct{}, limit time.Time) bool {
	hadTime := limit.After(time.Now())
	came := c.await(event, nil, limit)
	if !came && hadTime && c.err() == nil {
		w.stuck.Store(true)
	}
	return came
}

// ended says that some work of this kind has ended.
func (w *diskWait) ended() { w.stuck.Store(false) }

// run runs a job for which c has taken a slot, and reports whether it ended in time. With a
// limit, the job has a goroutine of its own, so it must use no part of the request.
func (w *diskWait) run(c caller, limit time.Time, job func()) bool {
	run := func() {
		defer func() {
			w.ended()
			w.give()
		}()
		job()
	}
	if limit.IsZero() {
		run()
		return true
	}
	done := make(chan struct{})
	go func() {
		run()
		close(done)
	}()
	return w.await(c, done, limit)
}
