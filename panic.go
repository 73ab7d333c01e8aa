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

var errGoexit = errors.New("runtime.Goexit was called")

// protect calls f, and then done with f's error, or with a *PanicError if f
// did not return. A Goexit cannot be stopped, which is why this takes a
// callback and does not return the error.
func protect(f func() error, done func(error)) {
	err, returned := error(nil), false
	defer func() {
		if !returned {
			value := recover()
			if value == nil {
				value = errGoexit
			}
			err = &PanicError{Value: value, Stack: debug.Stack()}
		}
		done(err)
	}()
	err, returned = f(), true
}

// logPanic is deferred on the map's own goroutines, where a hook's panic has no
// caller to reach.
func logPanic() {
	if value := recover(); value != nil {
		slog.Error("lrumap: hook panicked", "panic", value, "stack", string(debug.Stack()))
	}
}
