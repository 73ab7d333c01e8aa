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

// Resolved returns a future whose result is value.
func Resolved[V any](value V) *Future[V] { return &Future[V]{done: closed, value: value} }

// Failed returns a future whose result is err.
func Failed[V any](err error) *Future[V] { return &Future[V]{done: closed, err: err} }

// Done returns a channel that is closed when the result is known.
func (f *Future[V]) Done() <-chan struct{} { return f.done }

// Wait returns the result, or the error of ctx if that ends while the result is
// unknown.
func (f *Future[V]) Wait(ctx context.Context) (value V, err error) {
	select {
	case <-f.done:
	case <-ctx.Done():
		select {
		case <-f.done:
		default:
			return value, ctx.Err()
		}
	}
	return f.value, f.err
}
