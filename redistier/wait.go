package redistier

import (
	"cmp"
	"context"
	"errors"
	"runtime/debug"
	"slices"
	"time"

	"github.com/lrumap/lrumap"
)

const (
	firstPoll   = time.Millisecond
	longestPoll = 50 * time.Millisecond

	// A miss waits for further leases only this soon after it met the first.
	turnsFor = 250 * time.Millisecond
)

// A wait is that of one miss for the loaders of other processes.
type wait struct {
	head     string    // of the lease that it waits for
	since    time.Time // when it met the first lease
	expiring bool      // the holder has stopped renewing
}

// goesOn reports whether to wait for the lease with some head and time to live.
//
// If a lease ends without a value, its loader failed or a write came between. Either may
// happen again and again, so processes do not go on taking turns. But a holder that died
// says nothing of the next.
func (w *wait) goesOn(head string, ttl time.Duration) bool {
	if w.head == "" || w.expiring {
		w.since = time.Now()
	}
	ok := head == w.head || time.Since(w.since) < turnsFor
	w.head, w.expiring = head, ttl >= 0 && ttl < renewEvery
	return ok
}

var errGoexit = errors.New("runtime.Goexit was called")

// hedge ends a wait that is about to time out. It runs the loader, since the other
// process's may hang. It also goes on reading Redis, since that loader may be nearly done.
func (j job[V]) hedge(ctx context.Context, waiting []*miss[V]) error {
	c := j.cache
	own, done := c.local.watchAll(keysOf(waiting)), make(chan error, 1)
	go func() {
		var err error
		returned := false
		defer func() {
			if !returned {
				err = &lrumap.PanicError{Value: cmp.Or[any](recover(), errGoexit), Stack: debug.Stack()}
			}
			c.local.unwatchAll(own)
			done <- err
		}()
		err = j.load(ctx, own)
		returned = true
	}()

	for left := slices.Clone(waiting); len(left) > 0; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-done:
			for i, m := range waiting {
				m.entry = cmp.Or(m.entry, own[i].entry)
			}
			c.count.redisMisses.Add(uint64(len(left)))
			return err
		case <-time.After(longestPoll):
		}
		_, err := c.fetch(ctx, j.limit(), left)
		c.reporter.ReportCall(ctx, err)
		left = slices.DeleteFunc(left, func(m *miss[V]) bool { return m.entry != nil })
	}
	return nil
}
