// Package releasetest lets a test run a released commit beside the checkout.
package releasetest

import (
	"archive/zip"
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// These are the released commits.
const (
	First = "0c29f88"
	Last  = "92ecf2c"
)

// Source unpacks a commit from the repository's history, and returns its folder. It copies file, from
// the test's own folder, to the path as. Without that history it skips the test, except in CI.
func Source(t *testing.T, commit, file, as string) (root string) {
	top, _ := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	archive, err := exec.Command("git", "-C", strings.TrimSpace(string(top)), "archive", "--format=zip", commit).Output()
	if err != nil {
		require.NotEqual(t, "true", os.Getenv("CI"), "commit %s is not in the history: %v", commit, err)
		t.Skipf("commit %s is not in the history: %v", commit, err)
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	require.NoError(t, err)
	root = t.TempDir()
	require.NoError(t, os.CopyFS(root, files))

	source, err := os.ReadFile(file)
	require.NoError(t, err)
	require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(root, as)), 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(root, as), source, 0o600))
	return root
}
