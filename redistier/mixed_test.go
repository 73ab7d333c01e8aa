//go:build unix

package redistier_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/internal/releasetest"
)

// buildWorker builds worker_test.go against a released commit.
func buildWorker(t *testing.T, commit string) (program string) {
	dir := filepath.Join(releasetest.Source(t, commit, "worker_test.go", "redistier/worker/worker_test.go"), "redistier", "worker")
	out, err := exec.Command("go", "test", "-C", dir, "-trimpath", "-c", "-o", "program").CombinedOutput()
	require.NoError(t, err, "%s", out)
	return filepath.Join(dir, "program")
}

func TestAReleaseSharesANamespace(t *testing.T) {
	large(t)
	for _, commit := range []string{releasetest.First, releasetest.Last} {
		t.Run(commit, func(t *testing.T) {
			t.Parallel()
			program := buildWorker(t, commit)
			s := startServer(t)
			sharesANamespace(t, startWorker(t, s, program), startWorker(t, s, os.Args[0], refreshEnv+"=1m"))

			s = startServer(t)
			fleet := []*worker{startWorker(t, s, program), startWorker(t, s, os.Args[0], refreshEnv+"=300ms")}
			assert.Equal(t, "<nil>", fleet[0].ask("set old"))
			readTogether(t, fleet, "refreshed", "refreshed")
			assert.Zero(t, total(fleet[:1], "loads")+total(fleet, "misses")+total(fleet, "errors"))
		})
	}
}

func sharesANamespace(t *testing.T, old, current *worker) {
	for prefix, pair := range map[string][2]*worker{"a": {old, current}, "b": {current, old}} {
		one, other := pair[0], pair[1]
		assert.Equal(t, "v <nil>; loads: 1", one.ask("load "+prefix+"kept"))
		assert.Equal(t, "v <nil>; loads: 0", other.ask("load "+prefix+"kept"))

		for _, value := range []string{"first", "second"} {
			assert.Equal(t, "<nil>", one.ask("set "+value))
			other.await("get k", value)
		}
		assert.Equal(t, "<nil>", one.ask("delete k"))
		other.await("get k", "")

		loads := one.ask("loads")
		one.tell("miss " + prefix + "leased")
		eventually(t, "its loader runs", func() bool { return one.ask("loads") != loads })
		other.tell("miss " + prefix + "leased")
		other.tell("pause") // for longer than a lease lasts without renewal, or copies without a heartbeat
		assert.Equal(t, "paused", other.next())
		assert.Equal(t, "theirs <nil>; loads: 1", one.ask("return theirs"))
		assert.Equal(t, "theirs <nil>; loads: 0", other.next())
	}
	for _, w := range []*worker{old, current} {
		assert.Equal(t, "4", w.ask("copies"), "neither has flushed")
		assert.Equal(t, "0", w.ask("errors"))
	}
	for _, pair := range [][2]*worker{{old, current}, {current, old}} {
		pair[1].ask("load cleared")
		assert.Equal(t, "<nil>", pair[0].ask("clear"))
		pair[1].await("get cleared", "")
	}
}
