package lrumap

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/store"
	"github.com/lrumap/lrumap/internal/timeouts"
)

// A BatchLoader fetches the values for several keys at once. It runs as a
// [Loader] does, and may keep or change the slice of keys.
//
// Leaving a key out of the result is the same as a Loader returning
// [ErrNotFound]. The map discards keys that it did not ask for. If the loader
// returns both values and an error, the map stores and returns those values,
// and the other keys get the error.
//
// An [errors.Join] of ErrNotFound and other errors counts as a failure. The
// error that callers then get does not match ErrNotFound.
type BatchLoader[K comparable, V any] = func(ctx context.Context, keys []K) (map[K]V, error)

// GetOrLoadAll is like [LRUMap.GetOrLoad] for many keys. It ignores duplicate
// keys, takes the hits, and joins the loads that are already pending. If any
// keys remain, it calls load once for all of them. Hits that are due for
// refresh go to a second call of load, in the background.
//
// GetOrLoadAll checks the ages of the hits once, at the start. A hit may
// therefore go stale while the call waits for the other keys.
//
// A key that is not found is left out of the result, and is not an error. If
// some keys fail, GetOrLoadAll returns their errors together with the values
// that it has. If the load cannot start, as with [ErrTooManyLoads], it returns
// that error at once, together with the hits.
func (m *LRUMap[K, V]) GetOrLoadAll(ctx context.Context, keys []K, load BatchLoader[K, V], opts ...LoadOption) (map[K]V, error) {
	c, err := configureLoad(load != nil, opts)
	if err != nil {
		return nil, err
	}
	return m.loading().loadAll(ctx, keys, load, c)
}

func (ld *loading[K, V]) loadAll(ctx context.Context, asked []K, loader BatchLoader[K, V], c loadConfig) (map[K]V, error) {
	keys := distinctKeys(asked)
	if c.inline { // the hooks run first, as they might wait for a load that this goroutine has yet to run
		ld.m.lockToRead()
		ld.m.reapKeysLocked(keys)
		ld.m.unlock()
	}
	futures := make([]*load.Future[V], len(keys))
	r := ld.newRequest(ctx, load.Source[K, V]{Many: loader}, c)
	r.reap = !c.inline
	errs := []error{ld.join(&r, keys, futures)}
	values := make(map[K]V, len(keys))
	for i, f := range futures {
		if f == nil {
			continue
		}
		if result := f.Wait(ctx); result.Err == nil {
			values[keys[i].Key] = result.Value
		} else if !errors.Is(result.Err, ErrNotFound) {
			errs = append(errs, result.Err)
		}
	}
	return values, joinDistinct(errs)
}

func distinctKeys[K comparable](asked []K) []load.Key[K] {
	keys, seen := make([]load.Key[K], 0, len(asked)), make(map[K]bool, len(asked))
	for _, key := range asked {
		if !seen[key] {
			keys, seen[key] = append(keys, hashed(key)), true
		}
	}
	return keys
}

// joinDistinct is errors.Join without repeats. It returns a single error as it is.
func joinDistinct(errs []error) error {
	seen := map[any]bool{}
	errs = slices.DeleteFunc(errs, func(err error) bool {
		if err == nil {
			return true
		}
		id := identity(err)
		repeated := seen[id]
		seen[id] = true
		return repeated
	})
	if len(errs) == 1 {
		return errs[0]
	}
	return timeouts.Keep(errors.Join(errs...))
}

// identity tells errors apart as == does, or by their text where that would panic.
func identity(err error) any {
	if reflect.ValueOf(err).Comparable() {
		return err
	}
	return err.Error()
}

// fetchBatch calls load for the keys in results, and sets the value or the error of each.
func fetchBatch[K comparable, V any](ctx context.Context, load BatchLoader[K, V], results []result[K, V], o *outcome[K, V]) {
	keys := make([]K, len(results))
	for i := range keys {
		keys[i] = results[i].Key
	}
	o.many, o.err = load(ctx, keys)
	if errors.Is(o.err, ErrNotFound) && !allNotFound(o.err) {
		o.err = &mixedError{o.err}
	}
	for i := range results {
		r := &results[i]
		switch value, ok := o.many[r.Key]; {
		case ok:
			r.Value = value
		case o.err != nil:
			r.err = o.err
		default:
			r.err = errorFor(r.Key, ErrNotFound, "was left out of a batch")
		}
	}
}

// discardUnaskedLocked discards the values whose keys are not in results.
func (ld *loading[K, V]) discardUnaskedLocked(values map[K]V, results []result[K, V]) {
	unasked := len(values)
	for i := range results {
		if results[i].err == nil {
			unasked--
		}
	}
	if unasked <= 0 || !ld.m.hooks.hears(discarded) { // a loader may return a whole table
		ld.m.stats.add(discards, max(unasked, 0))
		return
	}
	asked := make(map[K]bool, len(results))
	for i := range results {
		asked[results[i].Key] = true
	}
	for key, value := range values {
		if !asked[key] {
			ld.m.noteDiscardLocked(&store.Pair[K, V]{Key: key, Value: value})
		}
	}
}

// allNotFound reports whether every error that err joins matches ErrNotFound.
func allNotFound(err error) bool {
	var joined interface{ Unwrap() []error }
	switch {
	case !errors.As(err, &joined):
		return errors.Is(err, ErrNotFound)
	case reflect.TypeOf(joined) == errorWithCause:
		return slices.ContainsFunc(joined.Unwrap(), allNotFound)
	}
	return !slices.ContainsFunc(joined.Unwrap(), func(err error) bool { return !allNotFound(err) })
}

// errorWithCause is what fmt.Errorf makes of several %w: one error, not a list.
var errorWithCause = reflect.TypeOf(fmt.Errorf("%w: %w", ErrNotFound, ErrNotFound))

// A mixedError says that some keys of a batch were not found and others failed,
// but not which. It must not match ErrNotFound, or the map would hide an outage
// and delete the values that were being refreshed.
type mixedError struct{ error }

func (e *mixedError) Is(target error) bool {
	return target != ErrNotFound && errors.Is(e.error, target)
}
func (e *mixedError) As(target any) bool { return errors.As(e.error, target) }
