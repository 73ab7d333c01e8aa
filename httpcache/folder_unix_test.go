//go:build linux || darwin

package httpcache_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// lockFor locks the folder for a time, as another process would.
func (p *program) lockFor(d time.Duration) {
	ledger, err := os.OpenFile(filepath.Join(p.dir, "lrumap-http", "ledger"), os.O_RDWR|os.O_CREATE, 0o600)
	require.NoError(p.t, err)
	require.NoError(p.t, syscall.Flock(int(ledger.Fd()), syscall.LOCK_EX))
	time.AfterFunc(d, func() { assert.NoError(p.t, ledger.Close()) })
}

func TestAWriteThatWouldFailItsRequestGoesOnWithoutIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProgram(t, numbered(fresh))
		r, start := p.run(0), time.Now()
		p.lockFor(1500 * ms)
		assert.Equal(t, "1", (<-r.start(timeout(t, time.Second))).body)
		assert.Equal(t, 500*ms, time.Since(start))
		require.NoError(t, elapse(t.Context(), time.Minute))
		assert.Equal(t, "1", p.run(0).get().body)

		p.lockFor(1500 * ms)
		r.do(r.request(http.MethodPut, "/").WithContext(timeout(t, time.Second)))
		assert.Equal(t, "3", r.get().body, "the file that is yet to be removed is not read")
		require.NoError(t, elapse(t.Context(), time.Minute))
	})
}

func TestASlowOriginLeavesTimeForTheLock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProgram(t, func(w http.ResponseWriter, _ *http.Request) {
			<-time.After(1100 * ms)
			write(w, "body", fresh)
		})
		r := p.run(0)
		p.lockFor(1105 * ms)
		assert.Equal(t, "body", (<-r.start(timeout(t, 2*time.Second))).body)
		assert.Len(t, responseFiles(t, p.dir), 1)
	})
}

func TestALockThatIsNeverFreedSoonCostsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProgram(t, numbered(fresh))
		r, ctx := p.run(0), timeout(t, 3*time.Second)
		p.lockFor(time.Minute)
		start := time.Now()
		for range 20 {
			require.NoError(t, (<-r.start(ctx, "Cache-Control: no-cache")).err)
		}
		assert.InDelta(t, 2*time.Second, time.Since(start), float64(10*ms))
		require.NoError(t, elapse(t.Context(), time.Hour))
	})
}

func TestRequestsThatShareADeadlineWaitOnceForALock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProgram(t, func(w http.ResponseWriter, _ *http.Request) {
			<-time.After(20 * ms)
			write(w, "body", fresh)
		})
		r, ctx := p.run(0), timeout(t, 2*time.Second)
		p.lockFor(time.Minute)
		for range 10 {
			require.NoError(t, (<-r.start(ctx, "Cache-Control: no-cache")).err)
		}
		require.NoError(t, elapse(t.Context(), time.Hour))

		r.get("Cache-Control: no-cache")
		failures := r.Stats().DiskErrors
		p.lockFor(100 * ms)
		require.NoError(t, (<-r.start(timeout(t, time.Second), "Cache-Control: no-cache")).err)
		assert.Equal(t, failures, r.Stats().DiskErrors, "a write is waited for again")
	})
}

func TestAHitWaitsForItsResponseToBeWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProgram(t, numbered(fresh))
		r := p.run(0)
		p.lockFor(time.Second)
		sender := r.start(t.Context())
		synctest.Wait()
		assert.Equal(t, "hit; ttl=60", r.get().status)
		assert.Len(t, responseFiles(t, p.dir), 1)
		<-sender
	})
}

func TestAResponseThatIsYetToLeaveTheDiskIsNotRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProgram(t, content)
		p.run(0).get()
		p.handler = http.NotFound
		r := p.run(0)
		p.lockFor(1500 * ms)
		assert.Equal(t, http.StatusNotFound, (<-r.start(timeout(t, time.Second), "Cache-Control: no-cache")).StatusCode)
		assert.Equal(t, "detail=only-if-cached", r.get("Cache-Control: only-if-cached").status)
		require.NoError(t, elapse(t.Context(), time.Minute))
	})
}

func TestAWriteThatWaitsForTheLockIsOvertakenByAnInvalidation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProgram(t, numbered(fresh))
		r := p.run(0)
		p.lockFor(time.Second)
		sender := r.start(t.Context())
		require.NoError(t, elapse(t.Context(), time.Second-time.Microsecond)) // so that the invalidation gets the lock first
		require.NoError(t, r.Invalidate(r.url))
		<-sender
		assert.Empty(t, responseFiles(t, p.dir))
	})
}

func TestAFileThatIsReadDuringClearIsNotKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProgram(t, numbered(fresh))
		p.run(0).get()
		r, cleared := p.run(0), make(chan struct{})
		p.lockFor(time.Second)
		go func() { r.Clear(); close(cleared) }()
		synctest.Wait()
		r.get()
		<-cleared
		assert.Equal(t, "2", r.get().body)
	})
}

func TestCloseWaitsForASlowWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProgram(t, numbered(fresh))
		r := p.run(0)
		p.lockFor(time.Second)
		require.NoError(t, r.open(t.Context(), "/").Close())
		assert.Len(t, responseFiles(t, p.dir), 1)
	})
}

func TestAProcessThatMakesProgressIsWaitedFor(t *testing.T) {
	inBubble(t, numbered(fresh), func(t *testing.T, p *program) {
		r := p.run(0)
		p.lockFor(10 * time.Second)
		for i := range 10 {
			time.AfterFunc(time.Duration(i)*time.Second, func() {
				assert.NoError(t, os.WriteFile(filepath.Join(p.dir, "lrumap-http", "ledger"), []byte{byte(i)}, 0o600))
			})
		}
		together(20, func(i int) { assert.NoError(t, r.try(r.page("/", i)).err) })
		assert.Len(t, responseFiles(t, p.dir), 20)
		assert.Zero(t, r.Stats().DiskErrors)
	})
}

func TestBusyCachesTakeTurns(t *testing.T) {
	inBubble(t, sized(10), func(t *testing.T, p *program) {
		together(3, func(cache int) {
			r, start := p.run(0), time.Now()
			r.BeforeDisk(func(call string) {
				if call == "create" {
					<-time.After(20 * ms)
				}
			})
			var first atomic.Int64
			together(150, func(i int) {
				r.in(time.Hour, r.page(fmt.Sprint("/", cache, "/"), i))
				first.CompareAndSwap(0, int64(time.Since(start)))
			})
			assert.Zero(t, r.Stats().DiskErrors)
			assert.Less(t, time.Duration(first.Load()), 7*time.Second)
		})
		assert.Len(t, responseFiles(t, p.dir), 450)
	})
}

func TestAWriteWithoutTheLockLeavesTheIndex(t *testing.T) {
	inBubble(t, numbered(fresh, "Vary: Accept"), func(t *testing.T, p *program) {
		p.run(0).get("X-Key: a")
		p.handler = numbered(fresh, "Vary: Origin")
		p.lockFor(time.Minute)
		p.run(0).get("X-Key: b")
		assert.Equal(t, "hit; ttl=60", p.run(0).get("X-Key: a").status)
		require.NoError(t, elapse(t.Context(), time.Hour))
	})
}
