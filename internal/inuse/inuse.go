// Package inuse renames and removes files that another process may have open. Windows refuses
// both for as long as a reader or a virus scanner has the file, so there they are tried again,
// for up to 127 ms.
package inuse

import (
	"errors"
	"os"
	"runtime"
	"syscall"
	"time"
)

// These are the numbers that Windows gives its errors.
const errAccessDenied, errSharingViolation syscall.Errno = 5, 32

// Rename is [os.Rename], but waits for a file that is in use.
func Rename(from, to string) error {
	return retry(runtime.GOOS, func() error { return os.Rename(from, to) })
}

// Remove is [os.Remove], but waits for a file that is in use.
func Remove(path string) error {
	return retry(runtime.GOOS, func() error { return os.Remove(path) })
}

func retry(goos string, change func() error) error {
	for pause := time.Millisecond; ; pause *= 2 {
		err := change()
		inUse := goos == "windows" && (errors.Is(err, errSharingViolation) || errors.Is(err, errAccessDenied))
		if !inUse || pause > 64*time.Millisecond {
			return err
		}
		time.Sleep(pause)
	}
}
