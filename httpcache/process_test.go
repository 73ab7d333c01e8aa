package httpcache_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/httpcache"
	"github.com/lrumap/lrumap/internal/releasetest"
)

const (
	childVariable = "HTTPCACHE_TEST_CHILD"
	childDirBytes = 1 << 20
)

// TestMain lets the test binary stand in for a command-line tool.
func TestMain(m *testing.M) {
	if dir := os.Getenv(childVariable); dir != "" {
		os.Exit(runChild(dir, os.Args[1], os.Args[2:]))
	}
	os.Exit(m.Run())
}

// runChild gets each path, checks the body and prints what happened. It keeps little
// in memory, and closes nothing before it exits.
func runChild(dir, origin string, paths []string) int {
	cache, err := httpcache.New(httpcache.WithDir(dir, childDirBytes),
		httpcache.WithMaxBytes(childDirBytes/2), httpcache.WithMaxBodyBytes(childDirBytes))
	if err != nil {
		panic(err)
	}
	for _, path := range paths {
		got := read(cache.Client().Get(origin + path)) //nolint:bodyclose // read closes it
		if got.err != nil || got.body != page(path) {
			panic(fmt.Sprint("a wrong reply for ", path, ": ", got.err))
		}
		how, _, _ := strings.Cut(got.status, ";")
		fmt.Println(how)
	}
	return int(min(cache.Stats().DiskErrors, 1))
}

// page returns the body for a path such as /name/1000, which has that many bytes.
func page(path string) string {
	size, _ := strconv.Atoi(filepath.Base(path))
	return strings.Repeat(path, size/len(path)+1)[:size]
}

// A tool is an origin and a folder for child processes.
type tool struct {
	t        *testing.T
	dir, url string
	calls    atomic.Int64
}

func newTool(t *testing.T) *tool {
	tool := &tool{t: t, dir: t.TempDir()}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		tool.calls.Add(1)
		write(w, page(req.URL.Path), "Cache-Control: max-age=3600")
	}))
	t.Cleanup(server.Close)
	tool.url = server.URL
	return tool
}

func (tool *tool) command(paths ...string) *exec.Cmd {
	cmd := exec.CommandContext(timeout(tool.t, 4*longEnough), os.Args[0], append([]string{tool.url}, paths...)...)
	cmd.Env = append(os.Environ(), childVariable+"="+tool.dir, "GORACE=atexit_sleep_ms=0")
	cmd.Stderr = os.Stderr
	return cmd
}

func (tool *tool) run(paths ...string) []string {
	out, err := tool.command(paths...).Output()
	if err != nil {
		tool.t.Error("the child failed:", err)
	}
	return strings.Fields(string(out))
}

func TestASecondProcessHits(t *testing.T) {
	tool := newTool(t)
	assert.Equal(t, []string{"fwd=uri-miss", "fwd=uri-miss"}, tool.run("/a/0", "/b/100000"))
	assert.Equal(t, []string{"hit", "hit"}, tool.run("/a/0", "/b/100000"))
	assert.EqualValues(t, 2, tool.calls.Load())
}

func TestSeveralProcessesShareAFolder(t *testing.T) {
	const processes, requests = 4, 200
	tool := newTool(t)
	var wg sync.WaitGroup
	for seed := range uint64(processes) {
		random := rand.New(rand.NewPCG(seed, 0))
		var paths []string
		for range requests {
			paths = append(paths, fmt.Sprintf("/%d/20000", random.IntN(70))) // more than fit
		}
		wg.Go(func() { assert.Len(t, tool.run(paths...), requests) })
	}
	wg.Wait()
	assert.Less(t, tool.calls.Load(), int64(processes*requests/2))
	assert.InDelta(t, childDirBytes*7/8, bytesIn(t, tool.dir), childDirBytes/8)
}

func TestAKilledWriterLeavesNothingBehind(t *testing.T) {
	tool := newTool(t)
	temp := filepath.Join(tool.dir, "lrumap-http", "tmp")
	writing := func() bool { _, err := os.Stat(temp); return err == nil }
	var paths []string
	for i := range 100 {
		paths = append(paths, fmt.Sprintf("/%d/250000", i%10))
	}
	caught := 0
	for try := 0; caught < 2 && try < 200; try++ {
		cmd := tool.command(paths...)
		require.NoError(t, cmd.Start())
		ended := make(chan struct{}, 1)
		go func() {
			_ = cmd.Wait()
			ended <- struct{}{}
		}()
		for !writing() && len(ended) == 0 {
			runtime.Gosched()
		}
		_ = cmd.Process.Kill()
		<-ended
		if writing() {
			caught++
		}

		tool.run() // New alone clears up
		assert.NoFileExists(t, temp)
		assert.Len(t, tool.run(paths[:10]...), 10, "each body is whole, and the lock is free")
		assert.LessOrEqual(t, bytesIn(t, tool.dir), int64(childDirBytes))
	}
	assert.Equal(t, 2, caught, "kills in the middle of a write")
}

// work runs TestWorker in a program, and returns its hits and its errors.
func work(t *testing.T, program string, j job) (hits, diskErrors int) {
	cmd := exec.CommandContext(timeout(t, 4*longEnough), program, "-test.run=^TestWorker$")
	cmd.Env = append(os.Environ(), workerVariable+"="+j.String())
	out, err := cmd.CombinedOutput()
	if err == nil {
		_, err = fmt.Sscan(string(out), &hits, &diskErrors)
	}
	assert.NoError(t, err, "%s", out)
	return hits, diskErrors
}

func TestBusyProcessesLoseNoWrite(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes 24,000 files")
	}
	const processes, pages = 4, 6000
	dir := t.TempDir()
	together(processes, func(i int) {
		_, diskErrors := work(t, os.Args[0], job{dir, fmt.Sprint("/", i, "/"), 1 << 30, pages, 2000})
		assert.Zero(t, diskErrors)
	})
	assert.Len(t, responseFiles(t, dir), processes*pages)
}

func TestTheLastReleaseSharesAFolder(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds a release")
	}
	source := filepath.Join(releasetest.Source(t, releasetest.Last, "worker_test.go", "worker/worker_test.go"), "worker")
	out, err := exec.Command("go", "test", "-C", source, "-trimpath", "-c", "-o", "program.exe").CombinedOutput()
	require.NoError(t, err, "%s", out)

	const pages, goroutines, small = 4000, 64, 2 << 20
	dir, programs, prefixes := t.TempDir(), []string{filepath.Join(source, "program.exe"), os.Args[0]}, []string{"/old", "/new"}
	var lost [2]int
	together(2, func(i int) { _, lost[i] = work(t, programs[i], job{dir, prefixes[i], 1 << 30, pages, goroutines}) })
	assert.Zero(t, lost[1])
	assert.Less(t, lost[0], pages/10, "the release gets its turns")
	together(2, func(i int) {
		hits, _ := work(t, programs[1-i], job{dir, prefixes[i], 1 << 30, pages, goroutines})
		assert.Equal(t, pages-lost[i], hits, prefixes[i])
	})

	together(2, func(i int) { work(t, programs[i], job{dir, prefixes[i] + "er", small, pages, goroutines}) })
	assert.InDelta(t, small*7/8, bytesIn(t, dir), small/8)
}
