package load

import (
	"context"
	"time"
)

// A Result is what a caller gets for one key.
type Result[V any] struct {
	Value V // zero if there is an error
	Err   error
	Details
}

// Details are what the owner knows about a value.
type Details struct {
	Size           int64
	Age, ExpiresIn time.Duration
	FromLoader     bool
}

// A Future is a result that may not be known yet. Its methods need no lock.
type Future[V any] struct {
	done   chan struct{} // closed after result is set
	result Result[V]
}

var closed = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// Resolved returns a future whose result is known.
func Resolved[V any](r Result[V]) *Future[V] { return &Future[V]{closed, r} }

// Failed returns a future whose result is err.
func Failed[V any](err error) *Future[V] { return Resolved(Result[V]{Err: err}) }

// Done returns a channel that is closed when the result is known.
func (f *Future[V]) Done() <-chan struct{} { return f.done }

// Wait returns the result, or the error of ctx if that ends first.
func (f *Future[V]) Wait(ctx context.Context) Result[V] {
	if !Await(ctx, f.done) {
		return Result[V]{Err: ctx.Err()}
	}
	return f.result
}

// Await reports whether done is closed before ctx ends, or is already closed.
func Await(ctx context.Context, done <-chan struct{}) bool {
	if done == closed { // saves a select that every goroutine would queue for
		return true
	}
	select {
	case <-done:
	case <-ctx.Done():
		select {
		case <-done:
		default:
			return false
		}
	}
	return true
}
