package httpcache_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/httpcache"
)

// This file is also built against a release, so it uses nothing from the other tests.

const workerVariable = "HTTPCACHE_TEST_WORKER"

// A job is what a worker does: it gets so many pages on so many goroutines.
type job struct {
	dir, prefix       string
	maxBytes          int64
	pages, goroutines int
}

func (j job) String() string {
	return fmt.Sprintf("%q %q %d %d %d", j.dir, j.prefix, j.maxBytes, j.pages, j.goroutines)
}

type echoOrigin struct{}

func echo(path string) string { return strings.Repeat(path, 2000)[:2000] }

func (echoOrigin) RoundTrip(req *http.Request) (*http.Response, error) {
	return &http.Response{
		StatusCode: http.StatusOK, Header: http.Header{"Cache-Control": {"max-age=3600"}},
		Body: io.NopCloser(strings.NewReader(echo(req.URL.Path))), ContentLength: 2000,
	}, nil
}

// TestWorker is a busy process. It prints its hits and its errors.
func TestWorker(t *testing.T) {
	var j job
	if _, err := fmt.Sscanf(os.Getenv(workerVariable), "%q %q %d %d %d", &j.dir, &j.prefix, &j.maxBytes, &j.pages, &j.goroutines); err != nil {
		t.Skip("other tests run it as a process")
	}
	cache, err := httpcache.New(httpcache.WithDir(j.dir, j.maxBytes), httpcache.WithTransport(echoOrigin{}))
	require.NoError(t, err)
	var next atomic.Int64
	var wg sync.WaitGroup
	for range j.goroutines {
		wg.Go(func() {
			for i := next.Add(1); i <= int64(j.pages); i = next.Add(1) {
				path := fmt.Sprint(j.prefix, i)
				if resp, err := cache.Client().Get("http://api.test" + path); assert.NoError(t, err) {
					body, _ := io.ReadAll(resp.Body)
					assert.Equal(t, echo(path), string(body))
					assert.NoError(t, resp.Body.Close())
				}
			}
		})
	}
	wg.Wait()
	fmt.Println(cache.Stats().Hits, cache.Stats().DiskErrors)
}
