package main

import (
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// inTempDir moves to a new folder that holds only the trace t.txt.
func inTempDir(t *testing.T) {
	t.Helper()
	t.Chdir(t.TempDir())
	t.Setenv("LRUMAP_TRACES", "")
	require.NoError(t, os.WriteFile("t.txt", []byte("a\nb\na\nc\n"), 0o600))
}

const sizedTrace = "a 10\nb 50\na 10\nc 30\n"

func TestEveryTargetTableAndChartIsMade(t *testing.T) {
	inTempDir(t)
	t.Setenv("LRUMAP_TRACES", ".")
	require.NoError(t, os.WriteFile("sized.txt", []byte(sizedTrace), 0o600))
	args := []string{"-quick"}
	if testing.Short() {
		args = append(args, "-caches", "LRU|Scan|hashlru|freelru|otter$")
	}
	o, err := parseOptions(args, io.Discard)
	require.NoError(t, err)
	o.scale = scale{limit: 24, calls: 300, types: 1}
	r := newResults()
	require.NoError(t, r.measureAll(o, io.Discard))

	tables := r.tables(o)
	assert.Len(t, tables, len(tableNames()))
	assert.NotContains(t, tables["targets"], "not run")
	charts := r.charts()
	assert.Len(t, charts, len(barCharts)+1)
	for name, svg := range charts {
		require.NoError(t, xml.Unmarshal(svg, new(struct{})), name)
		assert.Contains(t, string(svg), ">otter</text>", name)
		assert.Less(t, len(svg), 20_000, name)
	}
}

func TestANamedTrace(t *testing.T) {
	inTempDir(t)
	var out strings.Builder
	require.NoError(t, run(strings.Fields("-rows trace -caches ^LRU -limits 1,2 t.txt"), &out, io.Discard))
	assert.Regexp(t, `trace/t/1 +\| +0.00 \|\n\| trace/t/2 +\| +25.00 \|\n\| trace/mean +\| +12.50 \|`, out.String())
	page, err := os.ReadFile(filepath.Join(outDir, pageName))
	require.NoError(t, err)
	assert.Equal(t, out.String(), string(page))
	assert.FileExists(t, filepath.Join(outDir, "img", "hitratio.svg"))
}

func TestATraceWithSizesShowsItsBytesToo(t *testing.T) {
	inTempDir(t)
	for text, want := range map[string]string{sizedTrace: "10.00", "a 0\nb 0\na 0\nc 0\n": "0.00"} {
		require.NoError(t, os.WriteFile("t.txt", []byte(text), 0o600))
		var out strings.Builder
		require.NoError(t, run(strings.Fields("-rows trace -caches ^LRU -limits 60 t.txt"), &out, io.Discard))
		assert.Regexp(t, `trace/t/60B +\| +25.00 \|`, out.String())
		assert.Regexp(t, `trace/t/60B/bytes +\| +`+want+` \|\n\| trace/mean/bytes +\| +`+want, out.String())
	}
}

func TestQuickWritesNothing(t *testing.T) {
	inTempDir(t)
	var out, log strings.Builder
	require.NoError(t, run(strings.Fields("-quick -rows ^miss/inline$ -caches LRU|otter$"), &out, &log))
	assert.Contains(t, out.String(), "ratio to otter")
	assert.NotContains(t, out.String(), "insert")
	assert.Contains(t, log.String(), "skipping hit ratios: LRUMAP_TRACES is not set")
	assert.NoDirExists(t, outDir)
}

func TestBadCommandLines(t *testing.T) {
	inTempDir(t)
	for args, want := range map[string]string{
		"-rounds 0":          "-rounds 0",
		"-rows (":            `"("`,
		"-rows nothing":      `-rows "nothing" matches no row`,
		"-caches nothing":    `-caches "nothing" matches none`,
		"-docs . -quick":     "needs a full run",
		"-docs . -rows hit":  "needs a full run",
		"-docs nowhere":      filepath.Join("nowhere", pageName),
		"-cpuprofile no/cpu": "no/cpu",
		"-limits 5":          "-limits 5",
		"-limits ten t.txt":  `"ten"`,
		"missing.txt":        "missing.txt",
		"t.txt t.txt":        "another trace is also called t",
		"t.txt -quick":       "-quick: flags must come before",
	} {
		assert.ErrorContains(t, run(strings.Fields(args), io.Discard, io.Discard), want, args)
	}
}

func TestBadOutputFailsBeforeMeasuring(t *testing.T) {
	for _, blocked := range []string{"out/" + pageName, "out/img/hitratio.svg", "cpu"} {
		inTempDir(t)
		require.NoError(t, os.MkdirAll(blocked, 0o700))
		var log strings.Builder
		err := run(strings.Fields("-cpuprofile cpu -rows trace -caches ^LRU t.txt"), io.Discard, &log)
		require.ErrorContains(t, err, filepath.FromSlash(blocked))
		assert.Empty(t, log.String(), blocked)
	}
}

func TestOnlyAGoodRunWritesTheProfile(t *testing.T) {
	for _, args := range []string{"missing.txt", "-rows nothing", "-rows trace ./t.txt"} {
		inTempDir(t)
		require.Error(t, run(strings.Fields("-quick -cpuprofile t.txt "+args), io.Discard, io.Discard))
		after, err := os.ReadFile("t.txt")
		require.NoError(t, err)
		assert.Equal(t, "a\nb\na\nc\n", string(after), args)
	}
	require.Error(t, run(strings.Fields("-quick -cpuprofile cpu missing.txt"), io.Discard, io.Discard))
	assert.NoFileExists(t, "cpu")
	require.NoError(t, run(strings.Fields("-quick -cpuprofile cpu -rows trace -caches ^LRU t.txt"), io.Discard, io.Discard))
	written, err := os.ReadFile("cpu")
	require.NoError(t, err)
	assert.NotEmpty(t, written)
}
