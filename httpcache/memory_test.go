package httpcache_test

import (
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/httpcache"
)

func memory() (stats runtime.MemStats) {
	runtime.GC()
	runtime.GC() // the first leaves sync.Pool's victims
	runtime.ReadMemStats(&stats)
	return stats
}

func TestTheBudgetBoundsTheHeap(t *testing.T) {
	const budget = 1 << 20
	requests := 100_000
	if testing.Short() {
		requests = 2000
	}
	for name, tt := range map[string]struct {
		urls, users   bool
		body, headers int
	}{
		"URLs":         {urls: true, body: 1 << 10},
		"users":        {users: true, body: 1 << 10},
		"empty bodies": {urls: true, users: true},
		"many headers": {urls: true, headers: 25},
	} {
		t.Run(name, func(t *testing.T) {
			r := handled(t, func(w http.ResponseWriter, _ *http.Request) {
				for i := range tt.headers {
					w.Header().Set(fmt.Sprint("X-Field-", i), strings.Repeat("v", i+2))
				}
				write(w, strings.Repeat("x", tt.body), fresh, "Set-Cookie: "+strings.Repeat("c", 2000))
			}, httpcache.WithMaxBytes(budget))
			long := strings.Repeat("k", 500)
			before := memory().HeapAlloc
			grown := func() float64 { return (float64(memory().HeapAlloc) - float64(before)) / budget }
			for i := range requests {
				path, user := "/", "X-Key: "+long
				if tt.urls {
					path += fmt.Sprint(long, i)
				}
				if tt.users {
					user += fmt.Sprint(i)
				}
				r.do(r.request(http.MethodGet, path, user))
			}
			full := grown()
			t.Logf("%d requests: %d entries, heap %.2f of the budget", requests, r.Stats().Store.Len, full)
			assert.InDelta(t, 1, full, 0.3)
			r.Clear()
			assert.Less(t, grown(), 0.1)
		})
	}
}

func TestAHitDoesNotCopyTheBody(t *testing.T) {
	r := handled(t, func(w http.ResponseWriter, _ *http.Request) { write(w, strings.Repeat("x", 4<<20), fresh) })
	r.get()
	before := memory().TotalAlloc
	require.NoError(t, r.open(t.Context(), "/").Close())
	assert.Less(t, memory().TotalAlloc-before, uint64(1<<20))
	assert.EqualValues(t, 1, r.Stats().Hits)
}
