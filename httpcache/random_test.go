package httpcache_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/lrumap/lrumap/httpcache"
)

// Whatever else goes on, a reply is whole, is for its own user and variant, and
// is no older than the last write that had returned when it was asked for.
func TestRandomTraffic(t *testing.T) {
	t.Run("in memory", func(t *testing.T) { randomTraffic(t, httpcache.WithMaxBytes(24<<10)) })
	t.Run("with a folder", func(t *testing.T) {
		randomTraffic(t, httpcache.WithMaxBytes(12<<10), httpcache.WithMaxBodyBytes(3<<10), httpcache.WithDir(t.TempDir(), 24<<10))
	})
}

func randomTraffic(t *testing.T, opts ...httpcache.Option) {
	controls := []string{"max-age=60", "no-cache", "no-store", "max-age=1, stale-while-revalidate=600"}
	overHTTP(t, func(t *testing.T, serve origin) {
		var versions, written [4]atomic.Int64
		r := serve(func(w http.ResponseWriter, req *http.Request) {
			page := req.URL.Path[1] - '0'
			if req.Method == http.MethodPut {
				write(w, fmt.Sprint(versions[page].Add(1)))
				return
			}
			text := fmt.Sprintln(versions[page].Load(), req.Header.Get("X-Key")+req.Header.Get("Accept"))
			setFields(w, "Cache-Control: "+controls[page], "Vary: Accept", fmt.Sprintf("Etag: %q", strings.Join(strings.Fields(text), "")))
			http.ServeContent(w, req, "", time.Time{}, strings.NewReader(strings.Repeat(text, 200)))
		}, opts...)
		r.Clear()

		var wg sync.WaitGroup
		var tick sync.Mutex // the mock's Add is not for concurrent use
		for seed := range uint64(8) {
			wg.Go(func() {
				random := rand.New(rand.NewPCG(seed, 0))
				for range 120 {
					page, user, variant := random.IntN(4), fmt.Sprint("u", random.IntN(2)), fmt.Sprint("v", random.IntN(2))
					req := r.request(http.MethodGet, fmt.Sprint("/", page), "X-Key: "+user, "Accept: "+variant)
					ctx, cancel := context.WithCancel(t.Context())
					floor, version, owner := written[page].Load(), int64(0), ""
					switch random.IntN(20) {
					case 0:
						req.Method = http.MethodPut
						_, _ = fmt.Sscan(r.try(req).body, &version)
						written[page].Store(version)
					case 1:
						tick.Lock()
						r.clock.Add(20 * time.Second)
						tick.Unlock()
					case 2, 3:
						go cancel()
						r.try(req.WithContext(ctx))
					default:
						got := r.try(req.WithContext(ctx))
						_, _ = fmt.Sscan(got.body, &version, &owner)
						assert.Equal(t, strings.Repeat(fmt.Sprintln(version, user+variant), 200), got.body, got.err)
						assert.GreaterOrEqual(t, version, floor)
					}
					cancel()
				}
			})
		}
		wg.Wait()
		assert.Positive(t, r.Stats().Hits)
		assert.Zero(t, r.Stats().DiskErrors)
	})
}
