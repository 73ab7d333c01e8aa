package httpcache

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"github.com/lrumap/lrumap"
)

// These are in real time, so that a mock clock cannot hang them.
const (
	maxWait     = 5 * time.Second        // of a waiter, from joining
	maxBodyWait = time.Second            // of a waiter, from the headers
	maxDrain    = 100 * time.Millisecond // of Close, for the rest of a body
	maxRefresh  = 30 * time.Second       // of a request in the background
)

// A flight is a request to the origin, and the callers who depend on it: its
// leader, who gets the response, and waiters, who hope to find it stored. It runs
// on a goroutine of its own, so that any of them can leave.
type flight struct {
	// Fixed before the goroutine starts.
	t      *Transport
	q      query // the leader's
	gate   gate
	serial uint64
	cancel context.CancelFunc

	old *entry // what the cache had for the leader, or nil; the goroutine's alone

	// Written by the goroutine before it closes headed.
	headed   chan struct{}
	headedAt time.Time
	err      error
	upstream *http.Response // reading its body may change its Trailer
	resp     *http.Response // the leader's copy, until relayTo takes it
	draft    *entry         // what will be stored, less its body, or nil
	standIn  *entry         // what answers the leader in place of resp, or nil

	landed chan struct{} // closed when the response is stored, or never will be
	spool  spool

	// Guarded by t.mu.
	callers int
	body    io.Closer // upstream's, until it is closed
}

// newFlight returns a flight whose only caller is its leader. It needs t.mu.
func (t *Transport) newFlight(q *query, old *entry, key digest, open bool) *flight {
	f := &flight{t: t, q: *q, old: old, headed: make(chan struct{}), landed: make(chan struct{}), callers: 1}
	f.spool.init(&t.readAhead)
	t.board.add(f, key, open)
	return f
}

// prepare returns the request to send, which only the flight can call off. It has
// the values of req's context, and shares no memory with req, which the leader
// may change once it has left.
func (f *flight) prepare(req *http.Request) *http.Request {
	var ctx context.Context
	ctx, f.cancel = context.WithCancel(context.WithoutCancel(req.Context()))
	out := req.Clone(ctx)
	out.Cancel = nil //nolint:staticcheck // see caller
	if out.Header == nil {
		out.Header = http.Header{}
	}
	f.q.header = canonical(out.Header)
	return out
}

// lead sends req, and returns as soon as there are headers.
func (f *flight) lead(req *http.Request, why string) (*http.Response, error) {
	go f.fly(f.prepare(req))
	c := callerOf(req)
	if !c.await(f.headed, nil) {
		f.quit(c.err())
		return nil, c.err()
	}
	if f.draft != nil {
		why += f.draft.ttl(f.draft.received)
	}
	if f.standIn == nil && f.err == nil && f.resp.Body != http.NoBody {
		return sign(f.relayTo(c), req, why), nil
	}

	f.quit(io.EOF)
	switch {
	case f.standIn != nil:
		now := f.t.clock.Now()
		return sign(f.substitute(now), req, why+f.fwdStatus()+f.standIn.ttl(now)), nil
	case f.err != nil:
		return nil, f.err
	}
	return sign(f.resp, req, why), nil
}

// substitute answers the leader from the stand-in.
func (f *flight) substitute(now time.Time) *http.Response {
	if f.err != nil || f.resp.StatusCode != http.StatusNotModified {
		return f.t.reuse(f.standIn, &f.q, now)
	}
	resp := f.standIn.respond(&f.q)
	for _, name := range callersOwn {
		if has(f.resp.Header, name) {
			resp.Header[name] = f.resp.Header[name]
		}
	}
	return resp
}

func (f *flight) fwdStatus() string {
	if f.err != nil {
		return "; detail=unreachable"
	}
	return "; fwd-status=" + strconv.Itoa(f.resp.StatusCode)
}

// refresh sends a plain GET like req in the background, where the cache itself is
// the leader.
func (f *flight) refresh(req *http.Request) {
	out := f.prepare(req)
	out.Method, f.q.head = http.MethodGet, false
	for name := range out.Header {
		switch key := http.CanonicalHeaderKey(name); key {
		case "Range", "If-Range", "If-None-Match", "If-Modified-Since":
			delete(out.Header, name)
			delete(f.q.header, key)
		}
	}
	giveUp := time.AfterFunc(maxRefresh, func() { f.quit(context.DeadlineExceeded) })
	go func() {
		defer func() {
			giveUp.Stop()
			f.quit(io.EOF)
			if p := (*lrumap.PanicError)(nil); errors.As(f.err, &p) {
				slog.Error("httpcache: the inner transport panicked", "value", p.Value, "stack", string(p.Stack))
			}
		}()
		f.fly(out)
	}()
}

// wait returns when a waiter should look in the cache again, or with the error
// for which it has left.
func (f *flight) wait(c caller, q *query) error {
	defer f.leave()
	deadline := time.Now().Add(maxWait)
	inTime := c.await(f.headed, time.After(maxWait))
	if inTime && f.promises(q) {
		inTime = c.await(f.landed, time.After(min(time.Until(deadline), maxBodyWait-time.Since(f.headedAt))))
	}
	if err := c.err(); err != nil || inTime {
		return err
	}
	f.t.mu.Lock()
	defer f.t.mu.Unlock()
	f.t.board.shut(f) // so that it holds up nobody else
	return nil
}

// promises reports whether the body that is arriving could answer q.
func (f *flight) promises(q *query) bool {
	e := f.draft
	return e != nil && q.key(e.shape) == e.key && f.t.judge(&e.terms, &q.cc, f.t.clock.Now()) != forward
}

// quit takes the leader off the flight, unless it has left already.
func (f *flight) quit(why error) {
	if f.spool.abandon(why) {
		f.leave()
	}
}

// leave takes a caller off the flight, and ends it if that was the last.
func (f *flight) leave() {
	f.t.mu.Lock()
	f.callers--
	last := f.callers == 0
	if last {
		f.t.board.shut(f)
	}
	f.t.mu.Unlock()
	if last {
		f.cancel()
		f.setBody(nil)
	}
}

// setBody closes the upstream body that the flight had, and keeps next in its
// place, or closes that too if every caller has left.
func (f *flight) setBody(next io.Closer) {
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
