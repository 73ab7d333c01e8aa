package snapshot

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
)

// ReplaceFile makes the file at path hold what write writes, with mode 0600, or
// else leaves it as it was. It follows a symbolic link to a file.
func ReplaceFile(path string, write func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	dir := filepath.Dir(path)
	temp, err := os.CreateTemp(dir, ".lrumap-*.tmp")
	if err != nil {
		return err
	}
	defer func() { // both fail harmlessly after the rename
		_ = temp.Close()
		_ = os.Remove(temp.Name())
	}()
	if err := write(temp); err != nil {
		return err
	}
	if err := errors.Join(temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := os.Rename(temp.Name(), path); err != nil {
		return err
	}
	return syncDir(dir)
}

// syncDir makes a rename survive a power cut.
func syncDir(path string) error {
	if runtime.GOOS == "windows" { // it cannot sync a folder
		return nil
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
