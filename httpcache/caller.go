package httpcache

import (
	"context"
	"net/http"
	"time"
)

// A caller has the two ways in which a request can be called off. The channel is
// deprecated, but http.Client still sets it for its Timeout.
type caller struct {
	ctx    context.Context
	cancel <-chan struct{}
}

func callerOf(req *http.Request) caller {
	return caller{req.Context(), req.Cancel} //nolint:staticcheck // see caller
}

// err returns why the caller has left, or nil.
func (c caller) err() error {
	if c.ctx.Err() != nil {
		return context.Cause(c.ctx)
	}
	select {
	case <-c.cancel:
		if deadline, ok := c.ctx.Deadline(); ok && !time.Now().Before(deadline) {
			return context.DeadlineExceeded // the context's own timer is a moment behind
		}
		return context.Canceled
	default:
		return nil
	}
}

// await reports whether event came before the timeout and before the caller left.
func (c caller) await(event <-chan struct{}, timeout <-chan time.Time) bool {
	select {
	case <-event:
		return true
	case <-timeout:
	case <-c.ctx.Done():
	case <-c.cancel:
	}
	return false
}

// watch calls f if the caller leaves before stop is called, which may be once.
func (c caller) watch(f func(error)) (stop func() bool) {
	if c.cancel == nil {
		return context.AfterFunc(c.ctx, func() { f(c.err()) })
	}
	stopped := make(chan struct{})
	go func() {
		if !c.await(stopped, nil) {
			f(c.err())
		}
	}()
	return func() bool { close(stopped); return true }
}
