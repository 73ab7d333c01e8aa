// Package timeouts keeps a timeout recognisable when it is wrapped. Released versions of module
// redistier call Keep, so it must stay.
package timeouts

import (
	"errors"
	"slices"
)

// Keep makes err a timeout if it wraps or joins one. os.IsTimeout and url.Error look for
// the methods of a timeout without unwrapping.
func Keep(err error) error {
	if joined, ok := err.(joinedError); ok && slices.ContainsFunc(joined.Unwrap(), wrapsTimeout) { //nolint:errorlint // only err itself
		return &joinedTimeout{joinedError: joined}
	}
	if cause := errors.Unwrap(err); wrapsTimeout(cause) {
		return &wrappedTimeout{error: err, cause: cause}
	}
	return err
}

func wrapsTimeout(err error) bool {
	var t interface{ Timeout() bool }
	return errors.As(err, &t) && t.Timeout()
}

type (
	timeoutMethods struct{}
	wrappedTimeout struct {
		timeoutMethods
		error
		cause error
	}
	joinedTimeout struct {
		timeoutMethods
		joinedError
	}
	joinedError interface {
		error
		Unwrap() []error
	}
)

func (timeoutMethods) Timeout() bool   { return true }
func (timeoutMethods) Temporary() bool { return true }

func (e *wrappedTimeout) Unwrap() error { return e.cause }
