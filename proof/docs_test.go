package proof

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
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

// tableRows returns the rows of the Markdown tables in text, each by its columns' headings.
func tableRows(text string) (rows []map[string]string) {
	var headings []string
	for line := range strings.Lines(text) {
		cells := strings.Split(line, "|")
		for i := range cells {
			cells[i] = strings.Trim(cells[i], " *`")
		}
		switch {
		case !strings.HasPrefix(line, "|"):
			headings = nil
		case headings == nil:
			headings = cells
		case !strings.HasPrefix(cells[1], "-"):
			row := map[string]string{"name": cells[1]}
			for i, heading := range headings[:min(len(headings), len(cells))] {
				row[heading] = cells[i]
			}
			rows = append(rows, row)
		}
	}
	return rows
}

func TestTheReadmeHasTheFiguresOfTheLastBenchmark(t *testing.T) {
	measured, compared := map[string]map[string]string{}, 0
	for _, row := range tableRows(readAll(t, "docs/performance.md")) {
		if row["LRU"] != "" {
			measured[row["name"]] = row
		}
	}
	for _, row := range tableRows(readAll(t, "README.md")) {
		for _, cache := range []string{"LRU", "ScanResistant", "otter", "freelru", "phuslu"} {
			if row["Benchmark"] == "" {
				break
			}
			want, _ := strconv.ParseFloat(measured[row["Benchmark"]][cache], 64)
			got, _ := strconv.ParseFloat(row[cache], 64)
			assert.InDelta(t, want, got, 0.5, "%s of %s", row["Benchmark"], cache)
			compared++
		}
	}
	assert.Positive(t, compared)
}
