package main

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPublishRewritesOnlyMeasuredTables(t *testing.T) {
	const rest = "<!-- /bench:time -->\nb\n<!-- bench:stale -->kept<!-- /bench:stale -->\n"
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, pageName), []byte("a\n<!-- bench:time -->old"+rest), 0o600))
	tables := map[string]string{"time": markdown([][]string{{"row", "ns"}, {"a", "100"}}, 1), "memory": "unwanted"}
	for range 2 {
		require.NoError(t, publish(dir, tables, map[string][]byte{"time": []byte("<svg/>")}, io.Discard))
		page, err := os.ReadFile(filepath.Join(dir, pageName))
		require.NoError(t, err)
		assert.Equal(t, "a\n<!-- bench:time -->\n\n| row |  ns |\n|-----|----:|\n| a   | 100 |\n\n"+rest, string(page))
	}
	assert.FileExists(t, filepath.Join(dir, "img", "time.svg"))
}

func TestBadMarkers(t *testing.T) {
	for page, want := range map[string]string{
		"\n<!-- bench:speed --><!-- /bench:speed -->": "p.md:2: <!-- bench:speed --> names no table",
		"<!-- /bench:time -->":                        "p.md:1: <!-- /bench:time --> closes nothing",
		"<!-- bench:time -->":                         "needs <!-- /bench:time -->",
		"<!-- bench:time --><!-- /bench:stale -->":    "needs <!-- /bench:time -->",
	} {
		_, err := splice("p.md", page, nil)
		assert.ErrorContains(t, err, want)
	}
}
