//go:build unix

package redistier_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/redistier"
)

// A worker is another process, which runs work.
type worker struct {
	t       *testing.T
	input   io.Writer
	output  *bufio.Scanner
	process *os.Process
	kill    func()
}

const refreshEnv = "REDISTIER_REFRESH_AFTER"

func init() {
	if d, err := time.ParseDuration(os.Getenv(refreshEnv)); err == nil {
		workerOptions = append(workerOptions, redistier.WithRefreshAfter(d))
	}
}

// startWorker runs a test binary that has worker_test.go, and waits until it is connected.
func startWorker(t *testing.T, s *server, program string, env ...string) *worker {
	cmd := exec.Command(program)
	cmd.Env, cmd.Stderr = append(append(os.Environ(), env...), workerEnv+"="+s.addr, "GORACE=halt_on_error=1"), os.Stderr
	input, err := cmd.StdinPipe()
	require.NoError(t, err)
	output, err := cmd.StdoutPipe()
	require.NoError(t, err)
	kill := spawn(t, cmd)
	w := &worker{t, input, bufio.NewScanner(output), cmd.Process, kill}
	w.await("connected", "true")
	return w
}

func startWorkers(t *testing.T, s *server, n int, env ...string) (workers []*worker) {
	for range n {
		workers = append(workers, startWorker(t, s, os.Args[0], env...))
	}
	return workers
}

func (w *worker) tell(command string) {
	_, err := fmt.Fprintln(w.input, command)
	assert.NoError(w.t, err)
}

func (w *worker) next() string {
	assert.True(w.t, w.output.Scan(), "the worker has ended")
	return w.output.Text()
}

func (w *worker) ask(question string) string {
	w.tell(question)
	return w.next()
}

func (w *worker) await(question, want string) {
	w.t.Helper()
	eventually(w.t, question+" is "+want, func() bool { return w.ask(question) == want })
}

// awaitLoader returns the first of workers to run its loader, and the others.
func awaitLoader(t *testing.T, workers []*worker) (*worker, []*worker) {
	var i int
	eventually(t, "a loader runs", func() bool {
		i = slices.IndexFunc(workers, func(w *worker) bool { return w.ask("loads") == "1" })
		return i >= 0
	})
	return workers[i], slices.Delete(slices.Clone(workers), i, i+1)
}

func TestProcessesShareOneLoad(t *testing.T) {
	t.Parallel()
	for _, fate := range []string{"lives", "is killed", "freezes"} {
		t.Run("whose process "+fate, func(t *testing.T) {
			t.Parallel()
			workers := startWorkers(t, startServer(t), 5)
			for _, w := range workers {
				w.tell("miss k")
			}
			for _, w := range workers {
				w.await("waiting", "99")
			}
			loader, others := awaitLoader(t, workers)
			first := loader
			switch fate {
			case "is killed":
				first.kill()
				loader, others = awaitLoader(t, others)
			case "freezes":
				require.NoError(t, first.process.Signal(syscall.SIGSTOP))
				loader, others = awaitLoader(t, others)
				require.NoError(t, first.process.Signal(syscall.SIGCONT))
				assert.Equal(t, "late <nil>; loads: 1", first.ask("return late"))
			}
			assert.Equal(t, "v <nil>; loads: 1", loader.ask("return v"))
			for _, w := range others {
				assert.Equal(t, "v <nil>; loads: 0", w.next())
			}
			if fate == "freezes" {
				assert.Equal(t, "v <nil>; loads: 0", first.ask("miss k"))
			}
		})
	}
}

// readTogether has every worker read from a source, and checks the last value of each.
func readTogether(t *testing.T, workers []*worker, source, want string) {
	for _, w := range workers {
		w.tell("read " + source)
	}
	for _, w := range workers {
		assert.Equal(t, want+" <nil>", w.next())
	}
}

func total(workers []*worker, question string) (sum int) {
	for _, w := range workers {
		n, _ := strconv.Atoi(w.ask(question))
		sum += n
	}
	return sum
}

func TestSixProcessesShareTheirRefreshes(t *testing.T) {
	large(t)
	workers := startWorkers(t, startServer(t), 6, refreshEnv+"=300ms")
	readTogether(t, workers, "v", "v")
	t.Log(total(workers, "loads"), "loads in ten intervals")
	assert.InDelta(t, 9, total(workers, "loads"), 2)
	readTogether(t, workers, "down", "v")
	assert.InDelta(t, 19, total(workers, "loads"), 4)
	assert.Equal(t, 1, total(workers, "misses"), "only the first caller has waited")
	assert.Zero(t, total(workers, "errors"))
}

func TestProcessesOutliveTheServer(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	workers := startWorkers(t, s, 2)
	keys := 0
	// Each check of the state puts another hundred callers through each worker.
	loadUntilConnected := func(want string) {
		eventually(t, "Connected is "+want, func() bool {
			keys++
			reached := true
			for i, w := range workers {
				w.tell(fmt.Sprint("load ", i, "-", keys))
			}
			for _, w := range workers {
				assert.Regexp(t, `^v <nil>; loads: \d+$`, w.next())
				reached = w.ask("connected") == want && reached
			}
			return reached
		})
	}
	loadUntilConnected("true")
	require.NoError(t, s.process.Signal(syscall.SIGSTOP))
	loadUntilConnected("false")
	require.NoError(t, s.process.Signal(syscall.SIGCONT))
	loadUntilConnected("true")
	s.kill()
	loadUntilConnected("false")
	s.start()
	loadUntilConnected("true")

	assert.Equal(t, "v <nil>; loads: 1", workers[0].ask("load shared"))
	assert.Equal(t, "v <nil>; loads: 0", workers[1].ask("load shared"))
}

func TestServerFreezesAndRestarts(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	f := s.fleet()
	n, other := f.node(), f.node()
	n.set("k", "old")
	require.NoError(t, s.process.Signal(syscall.SIGSTOP))
	late := f.start()
	eventually(t, "the copy goes", func() bool { return n.load("k", "new") == "new" })
	late.assertBrief("brief")
	require.NoError(t, late.Close())

	s.kill()
	s.start()
	n.assertShares(other)
	assert.Equal(t, "newer", n.load("k", "newer"))
}

func TestClusterNodeFreezes(t *testing.T) {
	t.Parallel()
	c := startCluster(t, false)
	n, other, servers := c.node(), c.node(), c.primaries
	// The heartbeat cannot see a node that does not carry the subscription.
	i := slices.IndexFunc(servers, func(s *server) bool { return len(s.admin.PubSubChannels(context.Background(), "*").Val()) == 0 })
	require.NoError(t, servers[i].process.Signal(syscall.SIGSTOP))
	for key := range 100 {
		assert.Equal(t, "v", n.load(fmt.Sprint(key), "v"))
	}
	assert.Equal(t, uint64(1), n.Stats().RedisErrors, "one call has waited")
	assert.False(t, n.Stats().Connected)
	require.NoError(t, servers[i].process.Signal(syscall.SIGCONT))
	n.assertShares(other)
}
