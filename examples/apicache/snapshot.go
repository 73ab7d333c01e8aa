package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/lrumap/lrumap"
)

// restore fills c from the snapshot at path, if there is one, and reports
// whether c may be saved there. A file that cannot be restored may be something
// else that a slip of the hand has named, so it gets a warning and is left alone.
func (c *cache) restore(path string, warnings io.Writer) (maySave bool) {
	err := c.responses.RestoreFile(path)
	if errors.Is(err, lrumap.ErrBadSnapshot) && c.restoreBodies(path) {
		return true
	}
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return true
	}
	_, _ = fmt.Fprintf(warnings, "apicache: %v\napicache: starting cold, and saving nothing: name another file, "+
		"or delete this one if it is a damaged snapshot\n", err)
	return false
}

// restoreBodies fills c from a snapshot of undecoded bodies, and reports whether
// path is one. Each body keeps its order and the time that it has left.
func (c *cache) restoreBodies(path string) bool {
	bodies := lrumap.Must(lrumap.New[string, []byte](lrumap.WithMaxAge(c.responses.MaxAge())))
	if bodies.RestoreFile(path) != nil {
		return false
	}
	for url, body := range bodies.All() {
		if left, ok := bodies.ExpiresIn(url); ok {
			_ = c.responses.SetWithMaxAge(url, decode(url, body), left) // what is refused is a miss later
		}
	}
	return true
}

// checkSave finds out before the run whether the empty cache c can be saved at
// path. It creates a missing snapshot, and leaves an existing file as it is.
func (c *cache) checkSave(path string) error {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return c.responses.SaveFile(path)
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
