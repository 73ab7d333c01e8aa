//go:build !(darwin || dragonfly || freebsd || linux || netbsd || openbsd || windows)

package disk

import "os"

// openLocked takes no lock, since the standard library has none for this system.
// Processes that share a folder may then pass its limit, or lose a write.
func openLocked(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
}

func closeLocked(file *os.File) error { return file.Close() }
