package httpcache

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"
)

// A caller has the two ways in which a request can be cancelled. The channel is
// deprecated, but http.Client still sets it for its Timeout.
type caller struct {
	ctx    context.Context
	cancel <-chan struct{}
}

// patient is a caller who never leaves.
var patient = caller{ctx: context.Background()}

func callerOf(req *http.Request) caller {
	return caller{req.Context(), req.Cancel} //nolint:staticcheck // see caller
}

// err returns why the caller has left, or nil.
func (c caller) err() error {
	if c.ctx.Err() != nil {
		return context.Cause(c.ctx)
	}
	if !closed(c.cancel) {
		return nil
	}
	if deadline, ok := c.ctx.Deadline(); ok && !time.Now().Before(deadline) {
		return context.DeadlineExceeded // the context's own timer is a moment behind
	}
	return context.Canceled
}

// timedOut reports whether the caller has left because of its deadline.
func (c caller) timedOut() bool {
	return errors.Is(cmp.Or(c.ctx.Err(), c.err()), context.DeadlineExceeded)
}

// after returns when the caller will have spent some share of the time that it has
// left. That is the zero time if it has no deadline.
func (c caller) after(share float64) time.Time { return partway(c.deadline(), share) }

// deadline returns the caller's deadline, or the zero time.
func (c caller) deadline() time.Time {
	if deadline, ok := c.ctx.Deadline(); ok {
		return deadline
	}
	return time.Time{}
}

// partway returns the time at which a share of the way to a deadline has passed.
func partway(deadline time.Time, share float64) time.Time {
	if deadline.IsZero() {
		return deadline
	}
	now := time.Now()
	return now.Add(time.Duration(share * float64(deadline.Sub(now))))
}

// await reports whether event came before stop, before the time until, and before
// the caller left. A nil stop and a zero until never come.
func (c caller) await(event, stop <-chan struct{}, until time.Time) bool {
	if closed(event) {
		return true
	}
	var timeout <-chan time.Time
	if !until.IsZero() {
		left := time.Until(until)
		if left <= 0 {
			return false
		}
		timeout = time.After(left)
	}
	select {
	case <-event:
		return true
	case <-stop:
	case <-timeout:
	case <-c.ctx.Done():
	case <-c.cancel:
	}
	return false
}

func closed(event <-chan struct{}) bool {
	select {
	case <-event:
		return true
	default:
		return false
	}
}

// watch calls f if the caller leaves before stop is called, which may be once.
func (c caller) watch(f func(error)) (stop func() bool) {
	if c.cancel == nil {
		return context.AfterFunc(c.ctx, func() { f(c.err()) })
	}
	stopped := make(chan struct{})
	go func() {
		if !c.await(stopped, nil, time.Time{}) {
			f(c.err())
		}
	}()
	return func() bool { close(stopped); return true }
}
