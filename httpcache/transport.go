package httpcache

import (
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"
)

// A Transport is an [http.RoundTripper] that answers from a cache in memory when
// it may. Make one with [New]. It is safe for concurrent use, has no goroutine
// unless a request is under way, and needs no closing.
type Transport struct {
	config
	count     counters
	readAhead allowance

	// Guarded by mu, under which no user code runs.
	mu    sync.Mutex
	store *store
	board board
}

// New returns a private cache of 64 MiB around [http.DefaultTransport], unless
// opts say otherwise. If an option is bad, the error names it.
func New(opts ...Option) (*Transport, error) {
	c, err := newConfig(opts)
	if err != nil {
		return nil, fmt.Errorf("httpcache: %w", err)
	}
	t := &Transport{config: c, store: newStore(c.maxBytes), board: newBoard()}
	t.readAhead.left.Store(c.maxBytes)
	return t, nil
}

// Client returns a new client that sends its requests through t.
func (t *Transport) Client() *http.Client { return &http.Client{Transport: t} }

// CloseIdleConnections calls the method of that name on the inner transport, if
// it has one.
func (t *Transport) CloseIdleConnections() {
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
	if req.URL == nil {
		return t.inner.RoundTrip(req) // for its error
	}
	if req.Method != "" && req.Method != http.MethodGet && req.Method != http.MethodHead {
		return t.pass(req, "fwd=method")
	}
	q := t.newQuery(req)
	if q.bypasses() || req.Body != nil && req.Body != http.NoBody {
		if q.cc.onlyIfCached {
			return notCached(req), nil
		}
		return t.pass(req, "fwd=bypass")
	}
	if err := callerOf(req).err(); err != nil {
		return nil, err
	}

	p := t.plan(&q, true)
	if p.verdict != forward {
		t.count.hits.Add(1)
		return t.hit(req, &q, &p, "hit"), nil
	}
	t.count.misses.Add(1)
	if q.cc.onlyIfCached {
		return notCached(req), nil
	}
	if p.join != nil {
		t.count.coalesced.Add(1)
		if err := p.join.wait(callerOf(req), &q); err != nil {
			return nil, err
		}
		why := p.why
		if p = t.plan(&q, false); p.verdict != forward {
			return t.hit(req, &q, &p, why+"; collapsed"), nil
		}
	}
	return p.lead.lead(req, p.why)
}

// hit answers from the plan's entry, and starts its refresh if it has one.
func (t *Transport) hit(req *http.Request, q *query, p *plan, params string) *http.Response {
	if p.lead != nil {
		p.lead.refresh(req)
	}
	return sign(t.reuse(p.entry, q, p.now), req, params+p.entry.ttl(p.now))
}

// reuse answers from an entry that the origin has not just confirmed.
func (t *Transport) reuse(e *entry, q *query, now time.Time) *http.Response {
	if !e.fresh(now) {
		t.count.staleServed.Add(1)
	}
	resp := e.respond(q)
	resp.Header["Age"] = []string{formatSeconds(e.age(now))}
	return resp
}

// pass sends on a request that the cache may not answer.
func (t *Transport) pass(req *http.Request, why string) (*http.Response, error) {
	resp, err := t.send(req)
	if err != nil {
		return nil, err
	}
	t.invalidateAfter(req, resp)
	return sign(resp, req, why), nil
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
	if resp.Header = canonical(resp.Header).Clone(); resp.Header == nil {
		resp.Header = http.Header{}
	}
	if resp.Body == nil {
		resp.Body = http.NoBody
	}
	return resp, nil
}
