package httpcache

import (
	"net/http"
	"time"

	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// A lookup is what the cache has for a request, and what must happen next.
type lookup struct {
	now      time.Time
	entry    *entry // or nil
	decision rfc9111.Decision
	why      string // for Cache-Status, if the decision is Forward
	awaited  *fetch // another caller's, which the request has joined, or nil
	own      *fetch // one that the request must start, or nil
}

// A mode says what a lookup may do if the cache cannot answer.
type mode int

const (
	cacheOnly mode = iota
	sendOwn
	joinOrSend
)

// lookup looks for a response to r. In the same atomic step, it joins or makes a
// fetch if it needs one.
func (t *Transport) lookup(r *request, mode mode) lookup {
	l := lookup{now: t.clock.Now()}
	t.mu.Lock()
	found := t.store.find(r)
	if found == nil && t.folder != nil {
		t.mu.Unlock()
		t.load(r, l.now)
		t.mu.Lock()
		found = t.store.find(r)
	}
	if found != nil && t.needsTouch(found, l.now) {
		defer t.touch(found) // once the lock is released
	}
	defer t.mu.Unlock()

	if found != nil && found.covers(r) {
		l.entry, l.decision = found, t.policy.Decide(&found.Freshness, found.Age(l.now), &r.cc)
	}
	if l.decision != rfc9111.Reuse && mode != cacheOnly && !r.cc.OnlyIfCached {
		t.forward(&l, r, found, mode)
	}
	return l
}

// forward completes a lookup that needs the origin. It needs t.mu.
func (t *Transport) forward(l *lookup, r *request, found *entry, mode mode) {
	// Requests share a fetch if the same response is likely to match them.
	unknown := selector{forAll: t.policy.Shared}
	likely := t.store.newestSelector(r.url, unknown)
	switch {
	case found != nil && found.Fresh(found.Age(l.now)) && !found.NoCache:
		likely, l.why = found.selector, "fwd=request"
	case found != nil:
		likely, l.why = found.selector, "fwd=stale"
	case likely.vary != "":
		l.why = "fwd=vary-miss"
	default:
		l.why = "fwd=uri-miss"
	}
	key := r.key(likely)
	other := t.inFlight.find(r.url, key)
	if other == nil && found == nil {
		other = t.inFlight.find(r.url, r.key(unknown)) // it left before the selector was known
	}

	switch {
	case l.decision == rfc9111.ReuseAndRefresh:
		if other == nil {
			l.own = t.newFetch(r, l.entry, key, true)
		}
	case other != nil && mode == joinOrSend && t.worthWaiting(r, l):
		other.callers++
		l.awaited = other
	default:
		l.own = t.newFetch(r, l.entry, key, other == nil && r.plain())
	}
}

// worthWaiting reports whether another caller's fetch is likely to answer r. It
// needs t.mu.
func (t *Transport) worthWaiting(r *request, l *lookup) bool {
	if !r.wantsWhole() || r.cc.RequireValidation() || t.store.isUnshareable(r.url) {
		return false
	}
	return l.entry == nil || t.shareable(l.entry) || t.usableOnError(l.entry, &r.cc, l.now)
}

// lookAgain returns a stored response for a request that has missed, or nil. If the
// origin has failed, stale-if-error applies.
func (t *Transport) lookAgain(r *request, failed bool, status string) *http.Response {
	l := t.lookup(r, cacheOnly)
	if l.decision != rfc9111.Forward || failed && t.usableOnError(l.entry, &r.cc, l.now) {
		return t.reuse(l.entry, r, l.now, status)
	}
	return nil
}
