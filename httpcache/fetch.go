package httpcache

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"runtime/debug"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

var errGoexit = errors.New("runtime.Goexit was called")

// A fetch is a request to the origin, and the callers who depend on it. Its sender
// gets the response, and its waiters hope to find that response stored. It runs on
// a goroutine of its own, so that any of them can leave.
type fetch struct {
	// Fixed before the goroutine starts.
	fetchKey
	t        *Transport
	r        request // a copy of the sender's
	serial   uint64
	cancel   context.CancelFunc
	deadline time.Time // the sender's, or zero

	old *entry // what the cache had for the sender, or nil; the goroutine's alone

	// Written by the goroutine before it closes headers.
	headers   chan struct{}
	headersAt time.Time
	err       error
	status    int            // the origin's, if err is nil
	upstream  *http.Response // reading its body may change its Trailer
	resp      *http.Response // the sender's copy, until the sender takes it
	draft     *entry         // what will be stored, less its body, or nil
	standIn   *entry         // what answers the sender in place of resp, or nil

	spool  spool
	stored atomic.Bool   // in memory, and so about to be on disk
	done   chan struct{} // closed when the response is stored, or never will be

	// Guarded by t.mu.
	callers int
	body    io.Closer // upstream's, until it is closed
}

// newFetch returns a fetch whose only caller is its sender. It needs t.mu.
func (t *Transport) newFetch(r *request, old *entry, key digest, joinable bool) *fetch {
	f := &fetch{t: t, r: *r, old: old, headers: make(chan struct{}), done: make(chan struct{}), callers: 1}
	f.spool.init(&t.readAhead)
	t.inFlight.add(f, key, joinable)
	return f
}

// run is the goroutine of a fetch. It sends the request, decides what the response
// means for the cache, and reads the body if that may be stored.
func (f *fetch) run() {
	var end error // of the body; nil leaves the rest of it to the sender
	announced, returned := false, false
	announce := func() {
		announced, f.headersAt = true, time.Now()
		close(f.headers)
	}
	defer func() {
		if !returned {
			end = &lrumap.PanicError{Value: cmp.Or[any](recover(), errGoexit), Stack: debug.Stack()}
			if !announced {
				f.err = end
			}
		}
		f.old = nil // the sender may keep its response, and with it the fetch
		// Whoever hears of the end must no longer find the fetch in flight.
		f.t.mu.Lock()
		f.t.inFlight.remove(f)
		f.t.mu.Unlock()
		close(f.done)
		f.spool.finish(end)
		if !announced {
			announce()
		}
	}()

	f.getHeaders()
	if f.draft != nil {
		if f.upstream.Body != http.NoBody {
			announce()
		}
		end = f.download()
	}
	returned = true
}

// getHeaders sends the request, with conditions if the old entry has validators,
// and acts on the headers that come back (RFC 9111, 4.3).
func (f *fetch) getHeaders() {
	validators := f.old.validators()
	validating := validators != rfc9111.Validators{} && !f.r.head && !rfc9111.IsConditional(f.r.header)
	req, asked := f.r.req, f.r.header
	if validating {
		req = req.Clone(req.Context())
		asked = req.Header
		validators.AddConditions(asked)
	}
	sent, received := f.exchange(req)
	if f.old != nil && f.err == nil && f.status == http.StatusNotModified {
		if validators.ConfirmedBy(f.resp.Header, asked) {
			if e := f.renew(sent, received); validating {
				f.standIn = e
			}
			return
		}
		if !validating {
			return
		}
		// The 304 is about something else, and the sender did not ask for one.
		f.dropOld()
		f.old = nil
		sent, received = f.exchange(f.r.req)
	}
	f.consider(sent, received)
}

// exchange sends req, and returns when it left and when the headers came.
func (f *fetch) exchange(req *http.Request) (sent, received time.Time) {
	sent = f.t.clock.Now()
	f.upstream, f.err = f.t.send(req) //nolint:bodyclose // setBody sees to it
	if errors.Is(f.err, context.Canceled) && req.Context().Err() == nil {
		// When a request is cancelled just as its response arrives, net/http can fail the next
		// request on that connection instead. Waiters cancel requests, so that must do no harm.
		f.upstream, f.err = f.t.send(req) //nolint:bodyclose // as above
	}
	if f.err == nil {
		f.setBody(f.upstream.Body)
		resp := *f.upstream
		if resp.Trailer = resp.Trailer.Clone(); f.r.head {
			resp.Body = http.NoBody
		}
		f.resp, f.status = &resp, resp.StatusCode
	}
	return sent, f.t.clock.Now()
}

// failed reports whether stale-if-error applies to what the origin did.
func (f *fetch) failed() bool { return f.err != nil || f.t.policy.IsError(f.status) }

const unreachable = "; detail=unreachable"

// outcome says what the origin did, for the Cache-Status of a stored response that
// is served in its place.
func (f *fetch) outcome() string {
	if f.err != nil {
		return unreachable
	}
	return "; fwd-status=" + strconv.Itoa(f.status)
}

// leave takes a caller off the fetch, and ends it if that was the last.
func (f *fetch) leave() {
	f.t.mu.Lock()
	f.callers--
	last := f.callers == 0
	if last {
		f.t.inFlight.close(f)
	}
	f.t.mu.Unlock()
	if last {
		f.cancel()
		f.setBody(nil)
	}
}

// setBody closes the upstream body that the fetch had, and keeps next in its place.
// It closes next too if every caller has left.
func (f *fetch) setBody(next io.Closer) {
	f.t.mu.Lock()
	old, deserted := f.body, f.callers == 0
	if f.body = next; deserted {
		f.body = nil
	}
	f.t.mu.Unlock()
	if old != nil {
		_ = old.Close()
	}
	if deserted && next != nil {
		_ = next.Close()
	}
}
