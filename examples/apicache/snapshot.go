package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// restore fills c from the snapshot at path, if there is one, and reports
// whether c may be saved there. A file that cannot be restored may be something
// else that a slip of the hand has named, so it gets a warning and is left alone.
func (c *cache) restore(path string, warnings io.Writer) (maySave bool) {
	err := c.bodies.RestoreFile(path)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return true
	}
	_, _ = fmt.Fprintf(warnings, "apicache: %v\napicache: starting cold, and saving nothing: name another file, "+
		"or delete this one if it is a damaged snapshot\n", err)
	return false
}

// checkSave finds out before the run whether the empty cache c can be saved at
// path. It creates a missing snapshot, and leaves an existing file as it is.
func (c *cache) checkSave(path string) error {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return c.bodies.SaveFile(path)
	}
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	// SaveFile needs a temporary file in the same folder.
	temp, err := os.CreateTemp(filepath.Dir(path), ".apicache-*")
	if err != nil {
		return err
	}
	return errors.Join(temp.Close(), os.Remove(temp.Name()))
}
