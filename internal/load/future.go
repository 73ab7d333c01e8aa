package load

import "context"

// A Future is a result that may not be known yet. Its methods need no lock.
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

// Resolved returns a future whose result is known.
func Resolved[V any](value V, err error) *Future[V] { return &Future[V]{closed, value, err} }

// Done returns a channel that is closed when the result is known.
func (f *Future[V]) Done() <-chan struct{} { return f.done }

// Wait returns the result, or the error of ctx if that ends first.
func (f *Future[V]) Wait(ctx context.Context) (value V, err error) {
	if !Await(ctx, f.done) {
		return value, ctx.Err()
	}
	return f.value, f.err
}

// Await reports whether done is closed before ctx ends, or is already closed.
func Await(ctx context.Context, done <-chan struct{}) bool {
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
