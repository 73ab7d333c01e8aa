package lrumap

import "context"

// A Future is the result of [LRUMap.SetIfNull], which may not be known yet. It
// is safe for concurrent use.
type Future[V any] struct {
	done  chan struct{} // closed after value and err are set
	value V
	err   error
}

var closedChan = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

func resolved[V any](value V) *Future[V]   { return &Future[V]{done: closedChan, value: value} }
func rejected[V any](err error) *Future[V] { return &Future[V]{done: closedChan, err: err} }

// Done returns a channel that is closed when the result is known.
func (f *Future[V]) Done() <-chan struct{} { return f.done }

// Wait returns the result, as soon as it is known. An error comes with the zero
// value. If ctx ends first, Wait returns its error and the load goes on; a
// result that is already known is returned even then. Wait may be called any
// number of times.
func (f *Future[V]) Wait(ctx context.Context) (value V, err error) {
	select {
	case <-f.done:
	case <-ctx.Done():
	}
	select {
	case <-f.done:
		return f.value, f.err
	default:
		return value, ctx.Err()
	}
}
