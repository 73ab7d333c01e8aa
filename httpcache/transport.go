package httpcache

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/lrumap/lrumap/httpcache/internal/disk"
	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// A Transport is an [http.RoundTripper] that answers from a cache when it may. Make
// one with [New]. It is safe for concurrent use, and needs no closing: it has no
// goroutine unless a request or work on its folder is under way.
type Transport struct {
	config
	count     counters
	readAhead budget
	state     *state

	folder                  *disk.Folder // nil without WithDir
	reads, touches, changes diskWait
}

var errZeroTransport = errors.New("httpcache: the Transport is not set up: call New to make one")

// New returns a private cache of 64 MiB, unless opts say otherwise. If an option is
// bad, the error names it.
//
// New takes the value that [http.DefaultTransport] has at the time, so a program
// may then install the cache as the default.
func New(opts ...Option) (*Transport, error) {
	c, err := newConfig(opts)
	if err != nil {
		return nil, fmt.Errorf("httpcache: %w", err)
	}
	t := &Transport{config: c}
	t.state = newState(t)
	t.readAhead.left.Store(c.maxBytes)
	if c.dir != "" {
		if err := t.openFolder(); err != nil {
			return nil, fmt.Errorf("httpcache: %w", err)
		}
	}
	return t, nil
}

func (t *Transport) isZero() bool { return t == nil || t.state == nil }

// Client returns a new client that sends its requests through t.
func (t *Transport) Client() *http.Client { return &http.Client{Transport: t} }

// CloseIdleConnections calls the method of that name on the inner transport, if
// it has one.
func (t *Transport) CloseIdleConnections() {
	if t.isZero() {
		return
	}
	if inner, ok := t.inner.(interface{ CloseIdleConnections() }); ok {
		inner.CloseIdleConnections()
	}
}

// RoundTrip answers a GET or a HEAD without a body from the cache if it may, and
// sends any other request on. It does not modify req. Each response has its own
// header and reader, and one from the cache has no TLS state.
//
// If the inner transport panics while it works for the cache, the error is a
// [*github.com/lrumap/lrumap.PanicError].
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	switch {
	case t.isZero():
		closeBody(req)
		return nil, errZeroTransport
	case req.URL == nil:
		return t.inner.RoundTrip(req) // for its error
	case req.Method != "" && req.Method != http.MethodGet && req.Method != http.MethodHead:
		return t.pass(req, "fwd=method")
	}
	r := t.newRequest(req)
	if rfc9111.Bypasses(r.header, &r.cc) || req.Body != nil && req.Body != http.NoBody {
		if r.cc.OnlyIfCached {
			return notCached(req), nil
		}
		return t.pass(req, "fwd=bypass")
	}
	if err := r.caller().err(); err != nil {
		return nil, err
	}

	l := t.lookup(&r, joinOrSend, nil)
	if l.decision != rfc9111.Forward {
		t.count.hits.Add(1)
		return t.hit(&r, &l, "hit"), nil
	}
	t.count.misses.Add(1)
	if r.cc.OnlyIfCached {
		return notCached(req), nil
	}
	return t.miss(&r, &l)
}

// hit answers from the entry that a lookup found, and starts its refresh if it
// needs one.
func (t *Transport) hit(r *request, l *lookup, status string) *http.Response {
	if l.own != nil {
		l.own.refresh()
	}
	return t.reuse(l.entry, r, l.now, status)
}

// miss answers through the fetch that a lookup has joined or made.
func (t *Transport) miss(r *request, l *lookup) (*http.Response, error) {
	if l.awaited != nil {
		t.count.coalesced.Add(1)
		return t.wait(r, l)
	}
	l.own.start()
	return l.own.response(r, l)
}

// pass sends on a request that the cache may not answer.
func (t *Transport) pass(req *http.Request, why string) (*http.Response, error) {
	resp, err := t.send(req)
	if err != nil {
		return nil, err
	}
	t.invalidateAfter(req, resp)
	return addCacheStatus(resp, req, why, ""), nil
}

// send calls the inner transport. A response has a body and a canonical header.
func (t *Transport) send(req *http.Request) (*http.Response, error) {
	resp, err := t.inner.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if resp == nil {
		return nil, errors.New("httpcache: the inner transport returned neither a response nor an error")
	}
	if resp.Header = rfc9111.Canonical(resp.Header).Clone(); resp.Header == nil {
		resp.Header = http.Header{}
	}
	if resp.Body == nil {
		resp.Body = http.NoBody
	}
	return resp, nil
}

// closeBody does what a RoundTripper owes to a request that it does not send.
func closeBody(req *http.Request) {
	if req.Body != nil {
		_ = req.Body.Close()
	}
}
