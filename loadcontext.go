package lrumap

import (
	"context"
	"errors"
	"time"
)

// A request is what a miss needs to know of its caller. A context is user code,
// so it is asked before the lock is taken.
type request[K comparable, V any] struct {
	ctx     context.Context // the caller's values, without its end
	err     error           // of the caller's context
	parent  *call[K, V]     // the call whose loader is the caller, or nil
	timeout time.Duration   // 0 for the map's
}

// callKey is the key under which a loader's context holds its call.
type callKey[K comparable, V any] struct{ m *LRUMap[K, V] }

func (m *LRUMap[K, V]) newRequest(ctx context.Context, c loadConfig) request[K, V] {
	parent, _ := ctx.Value(callKey[K, V]{m}).(*call[K, V])
	return request[K, V]{context.WithoutCancel(ctx), ctx.Err(), parent, c.timeout}
}

// A loadContext is the context of a loader. The map ends it from a timer on its
// own clock, which context.WithTimeout cannot follow.
//
// Its end is signalled apart from its cause. Otherwise package context would tie
// derived contexts straight to the inner one, and they would report a timeout as
// Canceled.
type loadContext struct {
	context.Context // the values and the cause
	signal          context.Context
	deadline        time.Time // zero if there is none to report
}

// newLoadContext returns the context for c's loader, and sets c.cancel.
func (m *LRUMap[K, V]) newLoadContext(values context.Context, c *call[K, V], timeout time.Duration) context.Context {
	inner, setCause := context.WithCancelCause(context.WithValue(values, callKey[K, V]{m}, c))
	signal, end := context.WithCancel(context.Background())
	c.cancel = func(cause error) {
		setCause(cause)
		end()
	}
	ctx := &loadContext{Context: inner, signal: signal}
	if m.clock.isReal() && timeout != Forever {
		ctx.deadline = time.Now().Add(timeout)
	}
	return ctx
}

func (c *loadContext) Deadline() (time.Time, bool)           { return c.deadline, !c.deadline.IsZero() }
func (c *loadContext) Done() <-chan struct{}                 { return c.signal.Done() }
func (c *loadContext) AfterFunc(f func()) (stop func() bool) { return context.AfterFunc(c.signal, f) }

func (c *loadContext) Err() error {
	err := c.signal.Err()
	if err != nil && errors.Is(context.Cause(c.Context), ErrTimeout) {
		return context.DeadlineExceeded
	}
	return err
}
