//go:build unix

package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
)

// nonblocking keeps a named pipe from hanging an open. It also saves package os the
// system calls with which it would set and clear the flag.
const nonblocking = syscall.O_NONBLOCK

// checkPrivate refuses a folder in which another user could plant responses.
func checkPrivate(dir fs.FileInfo) error {
	if stat, ok := dir.Sys().(*syscall.Stat_t); ok && int(stat.Uid) != os.Geteuid() {
		return fmt.Errorf("it belongs to another user (%d)", stat.Uid)
	}
	if dir.Mode()&0o002 != 0 {
		return errors.New("everyone can write to it")
	}
	return nil
}
