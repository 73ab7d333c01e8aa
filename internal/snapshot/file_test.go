package snapshot

import (
	"io"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func writing(text string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	}
}

func holds(t *testing.T, path, want string) {
	t.Helper()
	got, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, want, string(got))
}

func TestTheSaveThatBeganLastWins(t *testing.T) {
	var s Saver
	t.Chdir(t.TempDir())
	for overtaker, want := range map[string]string{"./a": "later", "b": "earlier"} {
		require.NoError(t, s.ReplaceFile("a", func(w io.Writer) error {
			require.NoError(t, s.ReplaceFile(overtaker, writing("later")))
			return writing("earlier")(w)
		}))
		holds(t, "a", want)
	}
	assert.Empty(t, s.running)
}

func TestLinksAreFollowedToAFileThatIsNotThereYet(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a link needs a privilege")
	}
	var s Saver
	dir := t.TempDir()
	require.NoError(t, os.Symlink("target", filepath.Join(dir, "link")))
	require.NoError(t, s.ReplaceFile(filepath.Join(dir, "link"), writing("saved")))
	holds(t, filepath.Join(dir, "target"), "saved")

	require.NoError(t, os.Symlink("ring", filepath.Join(dir, "ring")))
	assert.ErrorContains(t, s.ReplaceFile(filepath.Join(dir, "ring"), writing("")), "too many")
}
