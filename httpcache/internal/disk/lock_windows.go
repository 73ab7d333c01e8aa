package disk

import (
	"errors"
	"os"
	"syscall"
	"time"
)

const errSharingViolation syscall.Errno = 32

// openLocked opens a file for one process at a time, or fails with errLocked. The
// system closes it if the process dies.
func openLocked(path string) (*os.File, error) {
	name, err := syscall.UTF16PtrFromString(path)
	if err != nil {
		return nil, err
	}
	const sharedWithNobody = 0
	handle, err := syscall.CreateFile(name, syscall.GENERIC_READ|syscall.GENERIC_WRITE, sharedWithNobody,
		nil, syscall.OPEN_ALWAYS, syscall.FILE_ATTRIBUTE_NORMAL, 0)
	if errors.Is(err, errSharingViolation) {
		return nil, errLocked
	}
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: path, Err: err}
	}
	return os.NewFile(uintptr(handle), path), nil
}

func closeLocked(file *os.File) error { return file.Close() }

// whileInUse repeats change for up to 127 ms, while it fails because a reader or a
// virus scanner has the file open. Our readers close a file as soon as they have it.
func whileInUse(change func() error) error {
	for pause := time.Millisecond; ; pause *= 2 {
		err := change()
		if pause > 64*time.Millisecond || !errors.Is(err, errSharingViolation) && !errors.Is(err, syscall.ERROR_ACCESS_DENIED) {
			return err
		}
		time.Sleep(pause)
	}
}
