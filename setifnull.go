package lrumap

import (
	"context"
	"fmt"
	"time"

	"github.com/lrumap/lrumap/internal/load"
)

// A Loader fetches the value for a key that the map lacks. It runs on a
// goroutine of its own, and may call the map.
//
// Its context has the values of the first caller's, but not its cancellation or
// deadline. It ends at the timeout, at [LRUMap.Close], or when the loader
// returns. It reports the timeout as its deadline only under the real clock: a
// mock's date would fail real network calls.
type Loader[K comparable, V any] = func(ctx context.Context, key K) (V, error)

// A LoadOption configures one load.
type LoadOption func(loadConfig) loadConfig

// A loadConfig is passed by value, so that an option costs no allocation.
type loadConfig struct {
	timeout time.Duration // 0 for the map's
	err     error
}

// Timeout gives a load the timeout d, in place of [WithLoadTimeout]'s. A call
// that joins a pending load does not change that load's timeout.
func Timeout(d time.Duration) LoadOption {
	return func(c loadConfig) loadConfig {
		c.timeout, c.err = d, checkPositive("Timeout", d)
		return c
	}
}

func configureLoad(hasLoader bool, opts []LoadOption) (c loadConfig, err error) {
	if !hasLoader {
		return c, errNil("the loader")
	}
	for i, opt := range opts {
		if opt == nil {
			return c, errNil(fmt.Sprint("load option ", i))
		}
		if c = opt(c); c.err != nil {
			break
		}
	}
	return c, c.err
}

// A Future is the result of [LRUMap.SetIfNull] or [LRUMap.Refresh], which may not
// be known yet. It is safe for concurrent use.
type Future[V any] load.Future[V]

// Done returns a channel that is closed when the result is known.
func (f *Future[V]) Done() <-chan struct{} { return (*load.Future[V])(f).Done() }

// Wait returns the result, as soon as it is known. An error comes with the zero
// value. If ctx ends first, Wait returns its error and the load goes on; a
// result that is already known is returned even then. Wait may be called any
// number of times.
func (f *Future[V]) Wait(ctx context.Context) (value V, err error) {
	return (*load.Future[V])(f).Wait(ctx)
}

func resolved[V any](value V) *Future[V] { return (*Future[V])(load.Resolved(value)) }
func failed[V any](err error) *Future[V] { return (*Future[V])(load.Failed[V](err)) }

// SetIfNull returns a future for the value of key, and never waits for a loader.
// A hit acts as [LRUMap.Get], and the future is already resolved. A miss joins
// the key's pending load, or starts one with load. Joiners share the first
// caller's loader and timeout. A pending load takes no room in the map.
//
// The value is stored, and the hooks have run, before the future resolves, so a
// hook that blocks holds it up past any timeout. A value that the map refuses is
// still returned, without an error. Errors are not cached. Besides the loader's
// own, they are:
//
//   - [ErrTimeout], when the timeout passes on the map's clock;
//   - a *[PanicError], if the loader or a function such as CalcSize panics or calls Goexit;
//   - [ErrLoadCycle], if ctx comes from a load of this same key, directly or
//     through the loads that it started (other cycles end at the timeout);
//   - the error of ctx, if it has ended before a miss, which then starts nothing;
//   - [ErrTooManyLoads], [ErrClosed], [ErrInvalidKey], and [ErrInvalidOption] for
//     a nil loader or a bad option.
//
// A write wins. After a store, Delete, Clear or Assign, a load that was pending
// for the key still answers those who had joined it, but is not stored, and
// nobody else joins it.
func (m *LRUMap[K, V]) SetIfNull(ctx context.Context, key K, load Loader[K, V], opts ...LoadOption) *Future[V] {
	value, future := m.getOrJoin(ctx, key, load, opts)
	if future == nil {
		return resolved(value)
	}
	return future
}

// GetOrLoad is [LRUMap.SetIfNull] followed by [Future.Wait], and allocates
// nothing on a hit (though making a closure for load does). If ctx ends, the
// caller leaves at once, and the load goes on for the others and for the map.
func (m *LRUMap[K, V]) GetOrLoad(ctx context.Context, key K, load Loader[K, V], opts ...LoadOption) (V, error) {
	value, future := m.getOrJoin(ctx, key, load, opts)
	if future == nil {
		return value, nil
	}
	return future.Wait(ctx)
}

// WaitForLoads waits until every load that is pending now has been resolved, and
// its hooks have run. Superseded loads and refreshes count, and so does a
// [LRUMap.Refresh] that waits for its turn. Call it in a test before you move a mock
// clock, and in a service before you save the map and exit.
//
// It returns the error of ctx if that ends first, and [ErrLoadCycle] if ctx comes
// from a loader of this map that is still running. A load's hook must not call it,
// as it would wait for itself.
func (m *LRUMap[K, V]) WaitForLoads(ctx context.Context) error {
	futures, err := m.unresolved(m.loads.NewCall(ctx))
	for _, f := range futures {
		if !f.Await(ctx) {
			return ctx.Err()
		}
	}
	return err
}

func (m *LRUMap[K, V]) unresolved(caller *load.Call[K, V]) (futures []*load.Future[V], err error) {
	m.lock()
	defer m.unlock()
	if caller.IsInsideAny() {
		return nil, fmt.Errorf("%w: WaitForLoads was called by a loader", ErrLoadCycle)
	}
	for c := range m.loads.All() {
		futures = append(futures, &c.Loads[0].Future)
	}
	for _, waiters := range m.waiters {
		for _, w := range waiters {
			futures = append(futures, w.Future)
		}
	}
	return futures, nil
}

// Close fails every pending load, and every later one, with [ErrClosed], and
// cancels the loaders' contexts. It does not wait for them to return. It stops
// refreshes and [WithReapInterval]'s timer; hits and all other methods keep
// working. It may be called again, and always returns nil. A map that is dropped
// without Close leaks nothing.
func (m *LRUMap[K, V]) Close() error {
	m.lockNow()
	m.closed = true
	m.stopReaper()
	for c := range m.loads.All() {
		if !c.Ended() {
			m.abandonCall(c, ErrClosed)
			defer m.lockAndResolve(c) // after the hooks, even if one panics
		}
	}
	m.unlock()
	return nil
}

// getOrJoin returns the value of a hit, or else a future.
func (m *LRUMap[K, V]) getOrJoin(ctx context.Context, key K, loader Loader[K, V], opts []LoadOption) (value V, _ *Future[V]) {
	c, err := configureLoad(loader != nil, opts)
	if err != nil {
		return value, failed[V](err)
	}
	why := loading
	if m.refreshAfter != 0 {
		why = refreshing
	}
	if value, ok := m.read(key, why); ok {
		return value, nil
	}
	var future [1]*load.Future[V]
	r := request[K, V]{m.loads.NewCall(ctx), ctx.Err(), source[K, V]{one: loader}, c.timeout}
	if err := m.join(&r, []K{key}, future[:]); err != nil {
		return value, failed[V](err)
	}
	return value, (*Future[V])(future[0])
}
