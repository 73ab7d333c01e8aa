package disk

import (
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/lrumap/lrumap/internal/inuse"
)

// IO has the calls that wait for the disk, so that a test can make them slow.
type IO struct {
	Read   func(path string, limit int64) ([]byte, error)
	Create func(path string, parts [][]byte) error
	Touch  func(path string, used time.Time) error
	Remove func(path string) error
}

var system = IO{readFile, createFile, touchFile, remove}

// unlessMissing drops an error that says that a file, or its folder, is not there.
func unlessMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil
	}
	return err
}

// readFile returns a file's bytes, or nil if it is missing or longer than limit.
// The slice's capacity is all that the allocator gave.
func readFile(path string, limit int64) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|nonblocking, 0)
	if err != nil {
		return nil, unlessMissing(err)
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil || info.Size() > min(limit, math.MaxInt/2) {
		return nil, err
	}
	data := slices.Grow([]byte{}, int(info.Size()))[:info.Size()]
	if _, err := io.ReadFull(file, data); err != nil {
		return nil, err
	}
	return data, nil
}

// createFile writes a new file, in place of any that a killed process left. It does
// not sync: what a power cut damages fails its checksum.
func createFile(path string, parts [][]byte) error {
	const flags = os.O_WRONLY | os.O_CREATE | os.O_EXCL | nonblocking
	file, err := os.OpenFile(path, flags, 0o600)
	if errors.Is(err, fs.ErrExist) && remove(path) == nil {
		file, err = os.OpenFile(path, flags, 0o600)
	}
	if err != nil {
		return err
	}
	for _, part := range parts {
		if _, err = file.Write(part); err != nil {
			break
		}
	}
	return errors.Join(err, file.Close())
}

func touchFile(path string, used time.Time) error { return os.Chtimes(path, time.Time{}, used) }

func remove(path string) error { return unlessMissing(inuse.Remove(path)) }
