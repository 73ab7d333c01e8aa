package httpcache

import (
	"cmp"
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
	read     *read  // if not nil, the lookup must read the folder, and then look again
}

// A mode says what a lookup may do if the cache cannot answer.
type mode int

const (
	cacheOnly mode = iota
	sendOwn
	joinOrSend
)

// lookup looks for a response to r, in memory and then in the folder. If it needs the
// origin, it joins or makes a fetch. It falls back on evicted, which may be nil.
func (t *Transport) lookup(r *request, mode mode, evicted *entry) lookup {
	l := t.state.lookup(r, t.clock.Now(), mode, t.folder == nil, evicted)
	if l.read != nil {
		var loaded *entry
		loaded, r.unread = t.load(r, l.read, true)
		l = t.state.lookup(r, t.clock.Now(), mode, true, cmp.Or(loaded, evicted))
	}
	return l
}

// worthWaiting reports whether another caller's fetch is likely to answer r.
func (c *config) worthWaiting(r *request, l *lookup) bool {
	if !r.wantsWhole() || r.cc.RequireValidation() {
		return false
	}
	return l.entry == nil || c.shareable(l.entry) || c.usableOnError(l.entry, &r.cc, l.now)
}

// lookAgain returns a stored response for a request that has missed, or nil. If the
// origin has failed, stale-if-error applies.
func (t *Transport) lookAgain(r *request, failed bool, status string, evicted *entry) *http.Response {
	l := t.lookup(r, cacheOnly, evicted)
	if l.decision != rfc9111.Forward || failed && t.usableOnError(l.entry, &r.cc, l.now) {
		return t.reuse(l.entry, r, l.now, status)
	}
	return nil
}

// giveUp answers a request whose caller has left. At a deadline, stale-if-error applies.
func (t *Transport) giveUp(r *request, why string, evicted *entry) (*http.Response, error) {
	if r.caller().timedOut() {
		if resp := t.lookAgain(r, true, why+unreachable, evicted); resp != nil {
			return resp, nil
		}
	}
	return nil, r.caller().err()
}
