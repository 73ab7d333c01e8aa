package lrumap

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/lrumap/lrumap/internal/load"
	"github.com/lrumap/lrumap/internal/timeouts"
)

// These are the errors of this package. Most are wrapped in an error that names
// the value at fault, so test for them with [errors.Is].
var (
	// ErrInvalidOption reports an option or argument that is out of range or nil.
	ErrInvalidOption = errors.New("lrumap: invalid option")

	// ErrTooLarge reports a size above the map's limit.
	ErrTooLarge = errors.New("lrumap: too large")

	// ErrInvalidSize reports a negative size from [WithCalcSize].
	ErrInvalidSize = errors.New("lrumap: invalid size")

	// ErrInvalidKey reports a key that could never be found again, such as NaN.
	ErrInvalidKey = errors.New("lrumap: invalid key")

	// ErrInvalidMaxAge reports that an entry's own max age is not positive.
	ErrInvalidMaxAge = errors.New("lrumap: invalid max age")

	// ErrNotFound is what a [Loader] returns, wrapped or not, when its key has
	// no value. Callers get it like any other error, but it is not among the
	// LoadErrors of [Stats], and OnLoadError does not run. If a refresh returns it,
	// the map deletes the old value. That holds even if a Loader joins it with
	// another error, so do not join it with the error of an outage.
	ErrNotFound = errors.New("lrumap: not found")

	// ErrTooManyLoads reports a load that could not start because of the limit
	// set by [WithMaxPendingLoads].
	ErrTooManyLoads = errors.New("lrumap: too many pending loads")

	// ErrBadSnapshot reports data that [LRUMap.Restore] cannot use.
	ErrBadSnapshot = errors.New("lrumap: bad snapshot")

	// ErrTimeout reports a load that ran out of time. It also matches
	// [context.DeadlineExceeded], and is a timeout to os.IsTimeout and net.Error.
	ErrTimeout = timeouts.Keep(fmt.Errorf("lrumap: load timed out: %w", context.DeadlineExceeded))

	// ErrLoadCycle reports a loader or warmer that would wait for itself.
	ErrLoadCycle = errors.New("lrumap: load cycle")

	// ErrClosed reports a load that was pending when [LRUMap.Close] was called,
	// or was requested afterwards.
	ErrClosed = errors.New("lrumap: closed")
)

// A keyError is one of the errors above, about one key. It can be made under
// the lock, because the key's String method, which is user code, runs only when
// the error is printed.
type keyError[K comparable] struct {
	kind   error
	key    K
	detail string
}

func errorFor[K comparable](key K, kind error, format string, args ...any) error {
	return &keyError[K]{kind, load.Clone(key), fmt.Sprintf(format, args...)}
}

func (e *keyError[K]) Error() string {
	return fmt.Sprintf("%v: key %.200q %s", e.kind, fmt.Sprint(e.key), e.detail)
}

func (e *keyError[K]) Unwrap() error { return e.kind }

func checkKey[K comparable](key K) error {
	if same := key; same != key {
		return errorFor(key, ErrInvalidKey, "is not equal to itself")
	}
	return nil
}

func checkPositive[N ~int | ~int64](name string, n N) error {
	if n <= 0 {
		return fmt.Errorf("%w: %s(%v): must be positive", ErrInvalidOption, name, n)
	}
	return nil
}

func checkMaxAge(name string, d time.Duration) error {
	if d == NoStore {
		return nil
	}
	return checkPositive(name, d)
}

func errNil(name string) error {
	return fmt.Errorf("%w: %s is nil", ErrInvalidOption, name)
}

// A PanicError reports that your code panicked or called [runtime.Goexit]. That
// code is a loader, a warmer, or a Calc function that was given a load's result.
// The error is returned as a *PanicError. It does not wrap Value, so
// [errors.Is] never mistakes a panic for [ErrNotFound] or a timeout.
type PanicError struct {
	Value any    // what was passed to panic; for Goexit, an error that says so
	Stack []byte // the stack of the goroutine, taken at the panic
}

// Error describes the panic's value, without the stack.
func (e *PanicError) Error() string { return fmt.Sprintf("lrumap: panic: %v", e.Value) }

// newPanicError describes what recover returned, in a function that did not return.
func newPanicError(recovered any) error {
	if recovered == nil {
		recovered = errGoexit
	}
	return &PanicError{Value: recovered, Stack: debug.Stack()}
}

// try calls f. If that panics or calls Goexit, it sets *failed to a *PanicError.
func try(f func(), failed *error) {
	returned := false
	defer func() {
		if !returned {
			*failed = newPanicError(recover())
		}
	}()
	f()
	returned = true
}

var errGoexit = errors.New("runtime.Goexit was called")

// logPanic is deferred on the map's own goroutines, where a hook's panic has no
// caller to reach.
func logPanic() {
	if value := recover(); value != nil {
		slog.Error("lrumap: hook panicked", "panic", value, "stack", string(debug.Stack()))
	}
}
