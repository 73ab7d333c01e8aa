package load

import "context"

// A Future is a result that may not be known yet. Done, Await and Wait need no lock.
type Future[V any] struct {
	done  chan struct{} // closed after value and err are set
	value V
	err   error
}

var closed = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// NewFuture returns a future for its maker to Set and Resolve.
func NewFuture[V any]() *Future[V] { return &Future[V]{done: make(chan struct{})} }

// Set sets the result, which nobody can see before Resolve.
func (f *Future[V]) Set(value V, err error) { f.value, f.err = value, err }

// Result returns the result that has been set.
func (f *Future[V]) Result() (V, error) { return f.value, f.err }

// Resolve wakes those who wait.
func (f *Future[V]) Resolve() { close(f.done) }

// Resolved returns a future whose result is value.
func Resolved[V any](value V) *Future[V] { return &Future[V]{done: closed, value: value} }

// Failed returns a future whose result is err.
func Failed[V any](err error) *Future[V] { return &Future[V]{done: closed, err: err} }

// Done returns a channel that is closed when the result is known.
func (f *Future[V]) Done() <-chan struct{} { return f.done }

// Await reports whether the result is known before ctx ends, or is already known.
func (f *Future[V]) Await(ctx context.Context) bool {
	select {
	case <-f.done:
	case <-ctx.Done():
		select {
		case <-f.done:
		default:
			return false
		}
	}
	return true
}

// Wait is Await, and returns the result or the error of ctx.
func (f *Future[V]) Wait(ctx context.Context) (value V, err error) {
	if !f.Await(ctx) {
		return value, ctx.Err()
	}
	return f.value, f.err
}
