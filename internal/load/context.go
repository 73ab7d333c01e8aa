package load

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/lrumap/lrumap/internal/nanos"
)

// A Context is the context of a loader. It has the values of the caller who
// started the call, and ends with the call. Package context cannot make it, because
// its timeouts follow only the real clock. Its exported methods need no lock.
type Context struct {
	values   context.Context
	timers   *timers // of its Group; also the key under which Value finds this context
	deadline int64

	// Guarded by the owner's lock.
	call   any      // the *Call while it is running, and otherwise nil
	parent *Context // of the loader that started the call, or nil

	mu      sync.Mutex
	cause   error    // nil until the context ends
	details *details // nil until a loader needs it
}

// details holds the costly parts of a Context, which many loaders never ask for.
type details struct {
	ctx      context.Context // ends with the Context, but knows nothing of why
	cancel   context.CancelFunc
	deadline time.Time // zero if there is none to report
	previous any       // the *V that the loader is refreshing; guarded by the Context's mu
}

// sibling returns a context for another call of the same caller.
func (c *Context) sibling() *Context {
	return &Context{values: c.values, timers: c.timers, parent: c.parent}
}

// runningParent returns the nearest context above c whose call is running, or nil. It
// drops those in between, or loaders that each start the next would build an endless chain.
func (c *Context) runningParent() *Context {
	for c.parent != nil && c.parent.call == nil {
		c.parent = c.parent.parent
	}
	return c.parent
}

func (c *Context) timedOut(now int64) bool { return now >= c.deadline && c.deadline != nanos.Never }

// Cancel ends the context, unless it has ended. A nil cause means Canceled.
func (c *Context) Cancel(cause error) {
	c.mu.Lock()
	if c.cause == nil {
		if c.cause = cause; cause == nil {
			c.cause = context.Canceled
		}
		if c.details != nil {
			c.details.cancel()
		}
	}
	c.mu.Unlock()
}

func (c *Context) getCause() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cause
}

func (c *Context) getDetails() *details {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.details == nil {
		c.details = new(details)
		c.details.ctx, c.details.cancel = context.WithCancel(context.Background())
		if c.cause != nil {
			c.details.cancel()
		}
		if clock := c.timers.clock; c.deadline != nanos.Never && clock.IsReal() {
			left := time.Duration(c.deadline - clock.Now())
			c.details.deadline = time.Now().Add(left)
		}
	}
	return c.details
}

// Deadline reports the call's deadline, but only under the real clock. A mock's
// date would fail real network calls.
func (c *Context) Deadline() (time.Time, bool) {
	deadline := c.getDetails().deadline
	return deadline, !deadline.IsZero()
}

// Done returns a channel that is closed when the context ends.
func (c *Context) Done() <-chan struct{} { return c.getDetails().ctx.Done() }

// AfterFunc lets package context derive from c without a goroutine that waits.
func (c *Context) AfterFunc(f func()) (stop func() bool) {
	return context.AfterFunc(c.getDetails().ctx, f)
}

// Err returns DeadlineExceeded after a timeout, and Canceled after any other end.
func (c *Context) Err() error {
	switch cause := c.getCause(); {
	case cause == nil:
		return nil
	case errors.Is(cause, context.DeadlineExceeded):
		return context.DeadlineExceeded
	}
	return context.Canceled
}

// Value returns the caller's value for key.
//
// context.Cause also asks through Value, with a private key that only a context
// from WithCancel answers. It must get the cause of c, and never the caller's.
func (c *Context) Value(key any) any {
	if key == any(c.timers) {
		return c
	}
	if key == (previousKey{}) {
		return c.getPrevious() // even if nil, as a load must not inherit its caller's
	}
	if answersCauseKey.Value(key) == nil {
		return c.values.Value(key)
	}
	if cause := c.getCause(); cause != nil {
		return cancelled(cause).Value(key)
	}
	return nil
}

var answersCauseKey = cancelled(nil)

func cancelled(cause error) context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	cancel(cause)
	return ctx
}

// String keeps package fmt from reading fields that another goroutine may write.
func (c *Context) String() string { return "lrumap.loadContext" }

type previousKey struct{}

// SetPrevious sets the *V that Previous returns. The owner must set nil when the loader
// returns, as the loader may keep its context.
func (c *Context) SetPrevious(value any) {
	d := c.getDetails()
	c.mu.Lock()
	defer c.mu.Unlock()
	d.previous = value
}

func (c *Context) getPrevious() any {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.details == nil {
		return nil
	}
	return c.details.previous
}

// Previous returns the value that the loader with this context is refreshing, or nil.
func Previous[V any](ctx context.Context) *V {
	value, _ := ctx.Value(previousKey{}).(*V)
	return value
}
