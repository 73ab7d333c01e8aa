package snapshot

import (
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAFolderThatCannotBeSyncedIsNoFailure(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "cache")
	require.NoError(t, os.Chmod(filepath.Dir(dir), 0o711))
	require.NoError(t, os.Chmod(dir, 0o333))

	var listed, saved error
	done := make(chan struct{})
	go func() {
		defer close(done)
		// Root may read any folder, so this thread uses files as nobody. It ends with the goroutine.
		runtime.LockOSThread()
		_ = syscall.Setfsuid(65534) // any other user stays as it is
		_, listed = os.ReadDir(dir)
		saved = new(Saver).ReplaceFile(path, writing("saved"))
	}()
	<-done
	require.NoError(t, os.Chmod(dir, 0o700))
	require.ErrorIs(t, listed, fs.ErrPermission)
	holds(t, path, "saved")
	require.NoError(t, saved)
}
