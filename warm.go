package lrumap

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/nanos"
	"github.com/lrumap/lrumap/internal/timeouts"
)

// A Warmer fills a map before it is needed. Add one with [WithWarmer].
type Warmer[K comparable, V any] func(ctx context.Context, m *LRUMap[K, V]) error

// warming is the state of a map's warmers. A run of them is a call with no key
// and no value.
type warming struct {
	mu      sync.Mutex
	left    []func(context.Context) error // the warmers that have not yet succeeded
	runs    *load.Group[struct{}, struct{}]
	current *warmRun // nil between runs
}

type warmRun struct {
	ctx     *load.Context
	result  *load.Future[struct{}]
	callers int // at 0 the run is abandoned for good
}

// add returns w, which may be nil, with one more warmer.
func (w *warming) add(warmer func(context.Context) error) *warming {
	if w == nil {
		w = new(warming)
		w.runs = load.NewGroup[struct{}, struct{}](nanos.Clock{}, &w.mu, nil) // a run has no timeout
	}
	w.left = append(w.left, warmer)
	return w
}

// Warm runs the map's warmers concurrently, waits for them, and returns their
// errors joined. A warmer that fails or panics (a *[PanicError]) does not stop
// the others. A warmer that succeeded never runs again, and one that failed
// runs again at the next Warm. The map can be used while it warms.
//
// Overlapping calls share one run of the warmers. Each call returns early if
// its own context ends. The warmers' context has the values of the first
// caller's context, and ends when the last caller has returned. A later Warm
// waits for such a canceled run to end before it starts another.
//
// If ctx is a warmer's own context, Warm returns [ErrLoadCycle].
func (m *LRUMap[K, V]) Warm(ctx context.Context) error { return m.warming.warm(ctx) }

func (w *warming) warm(ctx context.Context) error {
	if w == nil {
		return nil
	}
	for {
		run, joined, err := w.join(ctx)
		if run == nil {
			return err
		}
		err = run.result.Wait(ctx).Err
		if joined {
			w.leave(run)
			return timeouts.Keep(err)
		}
	}
}

// join joins the current run, or starts one. It returns an abandoned run without
// joining it, and no run if there is nothing to wait for.
func (w *warming) join(ctx context.Context) (run *warmRun, joined bool, err error) {
	call, ended := w.runs.NewCall(ctx, Forever), ctx.Err()
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case len(w.left) == 0:
		return nil, false, nil
	case call.IsNested():
		return nil, false, fmt.Errorf("%w: Warm was called by a warmer", ErrLoadCycle)
	case ended != nil:
		return nil, false, ended
	case w.current == nil:
		w.runs.Start(call, []load.Key[struct{}]{{}}, load.Miss, 0)
		w.current = &warmRun{ctx: call.Context, result: call.Loads[0].Future()}
		go w.run(call, w.left)
	case w.current.callers == 0:
		return w.current, false, nil
	}
	w.current.callers++
	return w.current, true, nil
}

func (w *warming) leave(run *warmRun) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if run.callers--; run.callers == 0 {
		run.ctx.Cancel(nil)
	}
}

func (w *warming) run(call *load.Call[struct{}, struct{}], warmers []func(context.Context) error) {
	errs := each(len(warmers), len(warmers), func(i int) error { return warmers[i](call.Context) })
	w.mu.Lock()
	defer w.mu.Unlock()
	w.left, w.current = nil, nil
	for i, err := range errs {
		if err != nil {
			w.left = append(w.left, warmers[i])
		}
	}
	call.Context.Cancel(nil)
	w.runs.End(call, nil, func(_ int, r *load.Result[struct{}]) []string { r.Err = errors.Join(errs...); return nil })
	w.runs.Resolve(call)
}

// Preload returns a warmer that calls [LRUMap.GetOrLoad] for each key, with at
// most concurrency keys in flight. If a key is a hit and is being refreshed, it
// stays in flight until the refresh ends.
//
// The map keeps the values that loaded, and the warmer's error names each key
// that failed. Neither [ErrNotFound] nor a failed refresh counts as a failure.
// If load is nil or concurrency is not positive, the warmer fails with
// [ErrInvalidOption].
func Preload[K comparable, V any](keys []K, load Loader[K, V], concurrency int) Warmer[K, V] {
	keys = cloneKeys(keys)
	return func(ctx context.Context, m *LRUMap[K, V]) error {
		if concurrency <= 0 {
			return fmt.Errorf("%w: Preload's concurrency is %d: must be positive", ErrInvalidOption, concurrency)
		}
		if load == nil {
			return errNil("Preload's loader")
		}
		errs := each(len(keys), concurrency, func(i int) error { return preload(ctx, m, keys[i], load) })
		for i, err := range errs {
			if err != nil {
				errs[i] = fmt.Errorf("lrumap: preloading key %v: %w", keys[i], err)
			}
		}
		return timeouts.Keep(errors.Join(errs...))
	}
}

func cloneKeys[K comparable](keys []K) []K {
	clones := make([]K, len(keys))
	for i, key := range keys {
		clones[i] = load.Clone(key)
	}
	return clones
}

func preload[K comparable, V any](ctx context.Context, m *LRUMap[K, V], key K, load Loader[K, V]) error {
	if err := ctx.Err(); err != nil {
		return err // a hit would start a refresh that nobody waits for
	}
	if _, err := m.GetOrLoad(ctx, key, load); errors.Is(err, ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	m.loading().awaitPending(ctx, hashed(key)) // a refresh, of whose failure OnLoadError hears
	return nil
}

// each calls f for 0 to n-1, at most limit at a time, and returns the error or
// the *PanicError of each.
func each(n, limit int, f func(int) error) []error {
	errs := make([]error, n)
	var g errgroup.Group
	g.SetLimit(limit)
	for i := range n {
		g.Go(func() error {
			try(func() { errs[i] = f(i) }, &errs[i])
			return nil
		})
	}
	_ = g.Wait() // it would give only the first error
	return errs
}
