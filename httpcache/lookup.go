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
// origin, it joins or makes a fetch.
func (t *Transport) lookup(r *request, mode mode) lookup {
	l := t.state.lookup(r, t.clock.Now(), mode, t.folder == nil, nil)
	if l.read != nil {
		loaded := t.load(r, l.read)
		l = t.state.lookup(r, t.clock.Now(), mode, true, loaded)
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
func (t *Transport) lookAgain(r *request, failed bool, status string) *http.Response {
	l := t.lookup(r, cacheOnly)
	if l.decision != rfc9111.Forward || failed && t.usableOnError(l.entry, &r.cc, l.now) {
		return t.reuse(l.entry, r, l.now, status)
	}
	return nil
}
