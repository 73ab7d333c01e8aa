package httpcache

import (
	"net/http"
	"time"

	"github.com/lrumap/lrumap/httpcache/internal/disk"
	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// This file has what the response to a fetch does to the cache. It all runs on the
// fetch's goroutine.

// consider acts on an error, or on the headers of a response that is no 304 for the old entry.
func (f *fetch) consider(sent, received time.Time) {
	switch {
	case f.failed() && f.t.usableOnError(f.old, &f.r.cc, received):
		f.standIn = f.old
		f.noteShareable(true)
	case f.err != nil:
	case f.r.head:
		f.considerHead(sent, received)
	default:
		e, storable := f.t.newEntry(&f.r, f.resp, sent, received)
		if !storable || e.length > f.t.maxBody || !f.t.replaces(e, f.old) {
			f.reject()
			return
		}
		if f.draft = e; !f.t.shareable(e) {
			f.noteShareable(false)
		}
	}
}

// considerHead compares the response to a HEAD with the old entry (RFC 9111, 4.3.5).
// Only a 200 says anything about that entry, since an origin may support GET alone.
func (f *fetch) considerHead(sent, received time.Time) {
	if f.old == nil || f.status != http.StatusOK {
		return
	}
	var exact, equivalent bool
	if f.old.code == http.StatusOK {
		exact, equivalent = f.old.validators().MatchHead(f.resp.Header, len(f.old.body))
	}
	switch {
	case exact:
		f.renew(sent, received)
	case equivalent:
		stale := &entry{response: f.old.response}
		stale.markStale()
		f.put(stale)
	default:
		f.dropOld()
	}
}

// renew replaces the old entry with one that has the new response's fields.
func (f *fetch) renew(sent, received time.Time) *entry {
	f.t.count.revalidated.Add(1)
	resp := f.old.withoutBody(&f.r) //nolint:bodyclose // it has none
	rfc9111.Update(resp.Header, f.resp.Header)
	e, storable := f.t.newEntry(&f.r, resp, sent, received)
	e.selector = e.selector.narrowedBy(f.old.selector)
	e.key = f.r.key(e.selector)
	e.body, e.trailer, e.noStore = f.old.body, f.old.trailer, e.noStore || f.old.noStore
	if !storable || !f.t.shareable(e) {
		f.noteShareable(false)
	}
	if storable {
		f.put(e)
	} else {
		f.dropOld()
	}
	return e
}

// download reads ahead, and stores the draft if its body comes whole. It returns
// how the body ended, or nil if it was too large to read to the end.
func (f *fetch) download() error {
	e, limit := &entry{response: f.draft.response}, f.t.maxBody
	if e.length > 0 {
		limit = e.length
	}
	body, end := f.spool.fill(f.upstream.Body, limit, e.length > 0, f.t.folder != nil)
	switch {
	case f.r.req.Context().Err() != nil && e.length <= 0: // being cancelled may be what ended it
	case isEOF(end) && int64(len(body)) <= limit && int64(len(body)) >= e.length:
		e.body, e.trailer = body, pack(rfc9111.Canonical(f.upstream.Trailer))
		f.put(e)
	case isEOF(end) || end == nil:
		f.reject()
	}
	if end != nil {
		f.setBody(nil)
	}
	return end
}

// put stores e in memory, and queues its file.
func (f *fetch) put(e *entry) {
	e.saved = f.saved
	f.setWrite(f.t.state.put(f, e, f.t.newWrite(&f.r, e.key, e)))
}

// dropOld removes the old entry, and queues the removal of its file, or of one that could not be read.
func (f *fetch) dropOld() {
	key := f.r.key(f.t.widest())
	if f.old != nil {
		key = f.old.key
	} else if !f.r.unread {
		return
	}
	f.setWrite(f.t.state.drop(f, key, f.t.newWrite(&f.r, key, nil)))
}

// setWrite makes w the change that the fetch will wait for, unless it is nil.
func (f *fetch) setWrite(w *disk.Write) {
	if w != nil {
		f.t.abandon(f.write)
		f.write = w
	}
}

// reject deals with a response that will not be stored.
func (f *fetch) reject() {
	f.noteShareable(false)
	expiredToken := f.r.named && f.status == http.StatusUnauthorized
	if rfc9111.Outdates(f.status) && !expiredToken {
		f.dropOld()
	}
}

// noteShareable records whether waiters could have used the outcome of the fetch.
// They can use a failure if the old entry may stand in for it.
func (f *fetch) noteShareable(shareable bool) {
	if !f.r.plain() {
		return
	}
	shareable = shareable || f.failed() && f.t.usableOnError(f.old, &rfc9111.None, f.t.clock.Now())
	f.t.state.setUnshareable(f.r.url, !shareable)
}
