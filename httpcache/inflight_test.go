package httpcache

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type freshOrigin struct{}

func (freshOrigin) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Header: header("Cache-Control: max-age=60")}, nil
}

// A read that has the file's bytes may finish after the whole invalidation. The file is
// left in place here, to stand for those bytes.
func TestADiskReadOvertakenByAnInvalidationIsNotKept(t *testing.T) {
	cache, err := New(WithTransport(freshOrigin{}), WithDir(t.TempDir(), 1<<20))
	require.NoError(t, err)
	req := httptest.NewRequest(http.MethodGet, "http://api.test/", nil)
	resp, err := cache.RoundTrip(req)
	require.NoError(t, err)
	require.NoError(t, resp.Body.Close())
	cache.store.clear()

	r := cache.newRequest(req)
	g, loaded := cache.inFlight.acquire(r.url), make(chan struct{})
	g.reading.Lock()
	go func() { cache.load(&r, time.Now()); close(loaded) }()
	require.Eventually(t, func() bool {
		cache.mu.Lock()
		defer cache.mu.Unlock()
		if g.users == 2 {
			delete(cache.inFlight.generations, r.url)
		}
		return g.users == 2
	}, time.Minute, time.Millisecond)
	g.reading.Unlock()
	<-loaded
	assert.Zero(t, cache.Stats().Store.Len)
}
