package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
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
