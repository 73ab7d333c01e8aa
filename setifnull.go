package lrumap

import (
	"context"
	"fmt"
	"time"

	"github.com/lrumap/lrumap/internal/load"
)

// A Loader fetches the value for a key that is missing or is being refreshed.
// It may call the map. It runs on a goroutine of its own, unless the call has
// the option [Inline].
//
// The loader's context has the values of the context that started the load, but
// not its cancellation or deadline. It ends when the load times out, when
// [LRUMap.Close] is called, or when the loader returns. Its Deadline method
// reports the timeout only under the real clock, because a deadline from a mock
// clock would make real network calls fail.
//
// Those values outlive their request, and the result goes to other callers. If
// a request's context holds a transaction or a user, give the map a context
// without it, as this type's example shows.
type Loader[K comparable, V any] = func(ctx context.Context, key K) (V, error)

// A LoadOption configures one load.
type LoadOption func(loadConfig) loadConfig

// A loadConfig is passed by value, so that an option costs no allocation.
type loadConfig struct {
	timeout time.Duration // 0 for the map's
	inline  bool
	err     error
}

// Timeout sets the timeout of one load to d, overriding [WithLoadTimeout]. A
// call that joins a pending load does not change that load's timeout.
func Timeout(d time.Duration) LoadOption {
	return func(c loadConfig) loadConfig {
		c.timeout, c.err = d, checkPositive("Timeout", d)
		return c
	}
}

// Inline runs the loader on the caller's goroutine, which makes a miss several
// times cheaper. Use it for a loader that computes its value, or is quick.
//
// The caller who starts the load cannot leave until the loader returns. If its
// context ends meanwhile, it still gets the result. If the timeout passes or the
// map is closed, it gets [ErrTimeout] or [ErrClosed] once the loader has
// returned. Callers who join the load can leave, and get those errors on time.
//
// The load's hooks also run on the starter's goroutine, unless the timeout or
// Close has ended the load first. If one panics, the panic reaches the starter
// after the other callers have their result. Everything else is the same as
// without the option, including the loader's context and [PanicError].
//
// Inline applies to the misses of [LRUMap.GetOrLoad], [LRUMap.GetOrLoadEntry]
// and [LRUMap.GetOrLoadAll]. It has no effect on SetIfNull or on a refresh. Nor
// does it on the second load that a caller may need if it joined one after
// [LRUMap.DeleteTagged].
func Inline() LoadOption {
	return func(c loadConfig) loadConfig {
		c.inline = true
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

// A Future holds the result of [LRUMap.SetIfNull] or [LRUMap.Refresh]. It
// resolves when that result is known. It is safe for concurrent use.
type Future[V any] load.Future[V]

// Done returns a channel that is closed when the result is known.
func (f *Future[V]) Done() <-chan struct{} { return (*load.Future[V])(f).Done() }

// Wait blocks until the result is known, and returns it. With an error, the
// value is the zero value. If ctx ends first, Wait returns the context's error
// and the load goes on. If the result is already known, Wait returns it even if
// ctx has ended. Wait may be called any number of times.
func (f *Future[V]) Wait(ctx context.Context) (value V, err error) {
	result := (*load.Future[V])(f).Wait(ctx)
	return result.Value, result.Err
}

func resolved[V any](value V) *Future[V] {
	return (*Future[V])(load.Resolved(load.Result[V]{Value: value}))
}

func failed[V any](err error) *Future[V] { return (*Future[V])(load.Failed[V](err)) }

// SetIfNull returns a future for the value of key, and loads the value if it is
// missing. It never waits for a loader.
//
// On a hit, SetIfNull acts like [LRUMap.Get] and returns a resolved future,
// unless [WithRefreshWait] makes the hit wait. On a miss, it joins the key's
// pending load, or starts one that calls load. Callers who join a load share
// the first caller's loader and timeout. A pending load takes no room in the
// map.
//
// The map stores the value and runs the hooks before it resolves the future. A
// hook that blocks therefore delays the future, even past the timeout. If the
// map refuses the value, the future still returns it, without an error.
//
// Errors are not cached, unless the map has [WithCalcErrorAge]. The future
// returns the loader's own error, or one of these:
//
//   - [ErrTimeout], if the timeout passes on the map's clock;
//   - a *[PanicError], if the loader or a Calc function panics or calls Goexit;
//   - [ErrLoadCycle], if ctx comes from a load of the same key, directly or
//     through loads that it started (any other cycle ends at the timeout);
//   - the error of ctx, if the key is missing and ctx has already ended, in
//     which case no load starts;
//   - [ErrInvalidOption], if load is nil or an option is bad;
//   - [ErrTooManyLoads], [ErrClosed] or [ErrInvalidKey].
//
// A write wins over a pending load. If Set, Delete, Clear, Assign or another
// write affects the key, the load is superseded. It still answers the callers
// who had joined it, but the map does not store its result, and no other caller
// joins it.
func (m *LRUMap[K, V]) SetIfNull(ctx context.Context, key K, load Loader[K, V], opts ...LoadOption) *Future[V] {
	c, err := configureLoad(load != nil, opts)
	if err != nil {
		return failed[V](err)
	}
	if value, ok := m.read(key, m.loadIntent()); ok {
		return resolved(value)
	}
	c.inline = false
	return (*Future[V])(m.loading().loadOne(ctx, key, load, c))
}

// GetOrLoad returns the value for key, and loads it if it is missing. It acts
// like [LRUMap.SetIfNull] followed by [Future.Wait]. If ctx ends, GetOrLoad
// returns at once, but the load goes on: other callers still get its result,
// and the map still stores it. For a quick loader, see [Inline].
//
// A hit allocates nothing, although making a closure to pass as load does.
func (m *LRUMap[K, V]) GetOrLoad(ctx context.Context, key K, load Loader[K, V], opts ...LoadOption) (V, error) {
	c, err := configureLoad(load != nil, opts)
	if err != nil {
		return *new(V), err
	}
	if value, ok := m.read(key, m.loadIntent()); ok {
		return value, nil
	}
	result := m.loading().loadOne(ctx, key, load, c).Wait(ctx)
	return result.Value, result.Err
}

// GetOrLoadEntry is like [LRUMap.GetOrLoad], but also tells a hit from a load,
// and returns what [LRUMap.GetEntry] does. Use it for a metric, or for an X-Cache
// or Age header.
//
// FromLoader is true if the value came from a load that this call started, joined
// or waited for. Its Age is then 0, and ExpiresIn is its max age, or 0 if the map
// did not store it. A hit allocates nothing, but always takes the lock.
func (m *LRUMap[K, V]) GetOrLoadEntry(ctx context.Context, key K, load Loader[K, V], opts ...LoadOption) (Entry[V], error) {
	c, err := configureLoad(load != nil, opts)
	if err != nil {
		return Entry[V]{}, err
	}
	result, ok := m.readEntry(key, m.loadIntent())
	if !ok {
		result = m.loading().loadOne(ctx, key, load, c).Wait(ctx)
	}
	return entryOf(&result), result.Err
}

// WaitForLoads waits until every load that is pending now has finished and its
// hooks have run. That includes superseded loads, refreshes, and a
// [LRUMap.Refresh] that is queued behind another load. Call it in a test before
// you move a mock clock, and in a service before you save the map and exit.
//
// If ctx ends first, WaitForLoads returns the context's error. If ctx comes
// from one of this map's loaders that is still running, it returns
// [ErrLoadCycle]. A hook that runs for a load must not call WaitForLoads,
// because it would wait for itself.
func (m *LRUMap[K, V]) WaitForLoads(ctx context.Context) error {
	unresolved, err := m.loading().unresolved(ctx)
	for _, done := range unresolved {
		if !load.Await(ctx, done) {
			return ctx.Err()
		}
	}
	return err
}

// Close stops the map from loading. Every pending load, and every later one,
// fails with [ErrClosed]. Close cancels the loaders' contexts, but does not
// wait for the loaders to return. It also stops refreshes and the timer of
// [WithReapInterval]. Hits and all other methods keep working.
//
// Close may be called more than once, and always returns nil. A map that is
// dropped without Close leaks nothing.
func (m *LRUMap[K, V]) Close() error {
	ld := m.loading()
	m.lockAt(m.clock.Now())
	m.stopReaperLocked()
	ended := ld.closeLocked()
	defer ld.resolve(ended...) // after the hooks, even if one panics
	m.unlock()
	return nil
}
