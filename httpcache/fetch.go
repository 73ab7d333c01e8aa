package httpcache

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"runtime/debug"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache/internal/disk"
	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

var errGoexit = errors.New("runtime.Goexit was called")

// A fetch is a request to the origin, and the callers who depend on it. Its sender
// gets the response, and its waiters hope to find that response stored. It runs on
// a goroutine of its own, so that any of them can leave.
type fetch struct {
	// Fixed before the goroutine starts.
	fetchKey
	t          *Transport
	r          request // a copy of the sender's
	serial     uint64
	background bool // it is a refresh, whose sender is the cache
	cancel     context.CancelFunc
	deadline   time.Time // the sender's, or zero

	old   *entry      // what the cache had for the sender, or nil; the goroutine's alone
	write *disk.Write // its latest change to the folder, or nil; fixed once done is closed

	// Written by the goroutine before it closes headers.
	headers   chan struct{}
	headersAt time.Time
	err       error
	status    int            // the origin's, if err is nil
	upstream  *http.Response // reading its body may change its Trailer
	resp      *http.Response // the sender's copy, until the sender takes it
	draft     *entry         // what will be stored, less its body, or nil
	standIn   *entry         // what answers the sender in place of resp, or nil

	spool spool
	open  atomic.Pointer[http.Response] // upstream, until its body is closed
	done  chan struct{}                 // closed when the response is in memory, or never will be
	saved chan struct{}                 // closed when its write is on disk or abandoned; nil without a folder

	callers int // part of the state
}

// newFetch returns a fetch whose only caller is its sender.
func (t *Transport) newFetch(r *request, old *entry, background bool) *fetch {
	f := &fetch{t: t, r: *r, old: old, background: background, headers: make(chan struct{}), done: make(chan struct{}), callers: 1}
	if f.spool.init(&t.readAhead); t.folder != nil {
		f.saved = make(chan struct{})
	}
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
		f.old = nil      // the sender may keep its response, and with it the fetch
		f.t.state.end(f) // whoever hears of the end must no longer find the fetch in flight
		close(f.done)
		if !announced {
			announce()
		}
		// The end of a stored body is held back until it is on disk. Any other body flows meanwhile.
		if end == nil {
			f.spool.finish(nil)
		}
		f.awaitWrite()
		if end != nil {
			f.spool.finish(end)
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

// awaitWrite waits for the fetch's change to the folder, until the sender is short of time.
// Meanwhile a stored body still counts against the budget for reading ahead. A fetch
// that has no caller waits only if few others do, and not for long.
func (f *fetch) awaitWrite() {
	if f.write != nil {
		c, changes := f.r.caller(), &f.t.changes
		limit := changes.limit(f.deadline)
		if (f.background || !changes.await(c, f.write.Done(), limit) && c.err() != nil) && changes.take() {
			changes.await(patient, f.write.Done(), earlier(limit, time.Now().Add(maxWait)))
			changes.give()
		}
		f.t.abandon(f.write)
	}
	if f.saved != nil {
		close(f.saved)
	}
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
		f.setBody(f.upstream)
		resp := *f.upstream
		if resp.Trailer = resp.Trailer.Clone(); f.r.head {
			resp.Body = http.NoBody
		}
		f.resp, f.status = &resp, resp.StatusCode
	}
	return sent, f.t.clock.Now()
}

// mayAnswer reports whether the body that is arriving could answer r.
func (f *fetch) mayAnswer(r *request) bool {
	e := f.draft
	return e != nil && r.key(e.selector) == e.key &&
		f.t.policy.Decide(&e.Freshness, e.Age(f.t.clock.Now()), &r.cc) != rfc9111.Forward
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
	if f.t.state.leave(f) {
		f.cancel()
		f.setBody(nil)
	}
}

// setBody closes the upstream body that the fetch had, and keeps that of next in its place.
// It closes that too if every caller has left.
func (f *fetch) setBody(next *http.Response) {
	if old := f.open.Swap(next); old != nil {
		_ = old.Body.Close()
	}
	if next != nil && f.r.req.Context().Err() != nil {
		f.setBody(nil)
	}
}
