package proof

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// readAll returns the text of the files that match the patterns, from the root.
func readAll(t *testing.T, patterns ...string) string {
	t.Helper()
	var all strings.Builder
	for _, pattern := range patterns {
		paths, err := filepath.Glob(filepath.Join("..", pattern))
		require.NoError(t, err)
		for _, path := range paths {
			data, err := os.ReadFile(path)
			require.NoError(t, err)
			all.Write(data)
		}
	}
	return all.String()
}

func TestCodeInTheManualComesFromExamples(t *testing.T) {
	squeeze := func(code string) string { return strings.Join(strings.Fields(code), " ") }
	examples := squeeze(readAll(t, "example*_test.go", "*/example*_test.go", "*/*/example*_test.go", "examples/*/*.go"))
	blocks := regexp.MustCompile("(?s)```go\r?\n(.*?)```").FindAllStringSubmatch(readAll(t, "*.md", "docs/*.md", "*/README.md"), -1)
	require.NotEmpty(t, blocks)
	for _, block := range blocks {
		found := strings.Contains(examples, squeeze(block[1]))
		assert.True(t, found, "no example holds:\n%s", block[1])
	}
}
