package lrumap

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
)

// A PanicError reports that a loader, a warmer or the sizing of a loaded value
// panicked or called [runtime.Goexit]. It is returned as a *PanicError. It does
// not wrap Value, so a panic never passes for [ErrNotFound] or a timeout.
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

var errGoexit = errors.New("runtime.Goexit was called")

// logPanic is deferred on the map's own goroutines, where a hook's panic has no
// caller to reach.
func logPanic() {
	if value := recover(); value != nil {
		slog.Error("lrumap: hook panicked", "panic", value, "stack", string(debug.Stack()))
	}
}
