//go:build !unix

package disk

import "io/fs"

const nonblocking = 0

// checkPrivate accepts any folder, since modes do not say who may write to it here.
func checkPrivate(fs.FileInfo) error { return nil }
