package lrumap

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/lrumap/lrumap/internal/load"
)

// A Warmer fills a map before it is needed. Add one with [WithWarmer].
type Warmer[K comparable, V any] func(ctx context.Context, m *LRUMap[K, V]) error

// warming is the state of a map's warmers. A run of them is a load with no key
// and no value.
type warming[K comparable, V any] struct {
	left []Warmer[K, V] // those that have not yet succeeded
	runs load.Group[struct{}, struct{}]
	run  *warmRun // nil between runs
}

type warmRun struct {
	*load.Call[struct{}, struct{}]
	callers int // at 0 the run is abandoned for good
}

func (m *LRUMap[K, V]) addWarmer(w Warmer[K, V]) {
	if m.warming == nil {
		m.warming = new(warming[K, V])
	}
	m.warming.left = append(m.warming.left, w)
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
func (m *LRUMap[K, V]) Warm(ctx context.Context) error {
	for {
		run, joined, err := m.joinWarming(ctx)
		if run == nil {
			return err
		}
		_, err = run.Loads[0].Wait(ctx)
		if joined {
			m.leaveWarming(run)
			return err
		}
	}
}

// joinWarming joins the current run, or starts one. It returns an abandoned run
// without joining it, and no run if there is nothing to wait for.
func (m *LRUMap[K, V]) joinWarming(ctx context.Context) (run *warmRun, joined bool, err error) {
	w := m.warming
	if w == nil {
		return nil, false, nil
	}
	call, ended := w.runs.NewCall(ctx), ctx.Err()
	m.lock()
	defer m.unlock()
	switch run = w.run; {
	case len(w.left) == 0:
		return nil, false, nil
	case call.IsInside(struct{}{}):
		return nil, false, fmt.Errorf("%w: Warm was called by a warmer", ErrLoadCycle)
	case ended != nil:
		return nil, false, ended
	case run == nil:
		w.runs.Start(call, []struct{}{{}}, load.Miss, 0, Forever)
		run = &warmRun{Call: call}
		w.run = run
		go m.runWarmers(run, w.left)
	case run.callers == 0:
		return run, false, nil
	}
	run.callers++
	return run, true, nil
}

func (m *LRUMap[K, V]) leaveWarming(run *warmRun) {
	m.lock()
	defer m.unlock()
	if run.callers--; run.callers == 0 {
		run.Context().Cancel(nil)
	}
}

func (m *LRUMap[K, V]) runWarmers(run *warmRun, warmers []Warmer[K, V]) {
	errs := each(warmers, len(warmers), func(w Warmer[K, V]) error { return w(run.Context(), m) })
	var failed []Warmer[K, V]
	for i, err := range errs {
		if err != nil {
			failed = append(failed, warmers[i])
		}
	}
	m.lock()
	defer m.unlock()
	w := m.warming
	w.left, w.run = failed, nil
	w.runs.End(run.Call, nil)
	w.runs.Complete(&run.Loads[0], &struct{}{}, errors.Join(errs...))
	w.runs.Resolve(run.Call)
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
	keys = slices.Clone(keys)
	return func(ctx context.Context, m *LRUMap[K, V]) error {
		if concurrency <= 0 {
			return fmt.Errorf("%w: Preload's concurrency is %d: must be positive", ErrInvalidOption, concurrency)
		}
		if load == nil {
			return errNil("Preload's loader")
		}
		errs := each(keys, concurrency, func(key K) error { return m.preload(ctx, key, load) })
		for i, err := range errs {
			if err != nil {
				errs[i] = fmt.Errorf("lrumap: preloading key %v: %w", keys[i], err)
			}
		}
		return errors.Join(errs...)
	}
}

func (m *LRUMap[K, V]) preload(ctx context.Context, key K, load Loader[K, V]) error {
	if err := ctx.Err(); err != nil {
		return err // a hit would start a refresh that nobody waits for
	}
	if _, err := m.GetOrLoad(ctx, key, load); errors.Is(err, ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	m.lock()
	refresh := m.loads.Pending(key)
	m.unlock()
	if refresh != nil {
		_, _ = refresh.Wait(ctx) // OnLoadError hears of a failure
	}
	return nil
}

// each calls f for every item, at most limit at a time, and returns the error or
// the *PanicError of each.
func each[T any](items []T, limit int, f func(T) error) []error {
	errs := make([]error, len(items))
	var g errgroup.Group
	g.SetLimit(limit)
	for i, item := range items {
		g.Go(func() error {
			returned := false
			defer func() {
				if !returned {
					errs[i] = newPanicError(recover())
				}
			}()
			errs[i], returned = f(item), true
			return nil
		})
	}
	_ = g.Wait() // it would give only the first error
	return errs
}
