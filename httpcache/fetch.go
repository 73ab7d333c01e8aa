package httpcache

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"runtime/debug"
	"time"

	"github.com/lrumap/lrumap"
)

var errGoexit = errors.New("runtime.Goexit was called")

// fly is the goroutine of a flight. It sends out, decides what the response means
// for the cache, and reads the body if that may be stored.
func (f *flight) fly(out *http.Request) {
	var end error // of the body; nil leaves the rest of it to the leader
	announced, returned := false, false
	announce := func() {
		announced, f.headedAt = true, time.Now()
		close(f.headed)
	}
	defer func() {
		if !returned {
			end = &lrumap.PanicError{Value: cmp.Or[any](recover(), errGoexit), Stack: debug.Stack()}
			if !announced {
				f.err = end
			}
		}
		f.old = nil // the leader may keep its response, and with it the flight
		// Whoever hears of the end must no longer find the flight on the board.
		f.t.mu.Lock()
		f.t.board.remove(f)
		f.t.mu.Unlock()
		close(f.landed)
		f.spool.finish(end)
		if !announced {
			announce()
		}
	}()

	f.fetch(out)
	if f.draft != nil {
		if f.upstream.Body != http.NoBody {
			announce()
		}
		end = f.download(out.Context())
	}
	returned = true
}

// fetch gets the headers, and acts on them (RFC 9111, 4.3.3).
func (f *flight) fetch(out *http.Request) {
	validating := f.old != nil && !f.q.head && !f.q.conditional() && f.old.hasValidator()
	req, asked := out, f.q.header
	if validating {
		req = out.Clone(out.Context())
		asked = req.Header
		f.old.addConditions(asked)
	}
	sent, received := f.exchange(req)
	if f.old != nil && f.err == nil && f.resp.StatusCode == http.StatusNotModified {
		if f.old.confirmedBy(f.resp.Header, asked) {
			if e := f.renew(sent, received); validating {
				f.standIn = e
			}
			return
		}
		if !validating {
			return
		}
		// The 304 is about something else, and the leader did not ask for one.
		f.dropOld()
		f.old = nil
		sent, received = f.exchange(out)
	}

	switch {
	case f.old != nil && (f.err != nil || isOutage(f.resp.StatusCode)) && f.t.servesOnError(&f.old.terms, &f.q.cc, received):
		f.standIn = f.old
	case f.err != nil:
	case !f.q.head:
		if e, ok := f.t.newEntry(&f.q, f.resp, sent, received); ok && e.length <= f.t.maxBody {
			f.draft = e
		} else {
			f.dropIfOutdated()
		}
	case f.old != nil && f.resp.StatusCode == http.StatusOK && f.old.describedBy(f.resp.Header):
		f.renew(sent, received)
	default:
		f.dropIfOutdated()
	}
}

// exchange sends req, and returns when it left and when the headers came.
func (f *flight) exchange(req *http.Request) (sent, received time.Time) {
	sent = f.t.clock.Now()
	f.upstream, f.err = f.t.send(req) //nolint:bodyclose // setBody sees to it
	if f.err == nil {
		f.setBody(f.upstream.Body)
		resp := *f.upstream
		if resp.Trailer = resp.Trailer.Clone(); f.q.head {
			resp.Body = http.NoBody
		}
		f.resp = &resp
	}
	return sent, f.t.clock.Now()
}

// renew replaces the old entry with one that has the new response's fields.
func (f *flight) renew(sent, received time.Time) *entry {
	f.t.count.revalidated.Add(1)
	e, ok := f.t.newEntry(&f.q, f.old.updated(&f.q, f.resp.Header), sent, received) //nolint:bodyclose // it has none
	e.shape = e.shape.narrowedBy(f.old.shape)
	e.key = f.q.key(e.shape)
	e.body, e.trailer = f.old.body, f.old.trailer
	if ok {
		f.put(e)
	} else {
		f.dropOld()
	}
	return e
}

// download reads ahead, and stores the draft if its body comes whole. It returns
// how the body ended, or nil if it was too large to read to the end.
func (f *flight) download(ctx context.Context) error {
	e, limit := *f.draft, f.t.maxBody
	if e.length > 0 {
		limit = e.length
	}
	body, end := f.spool.fill(f.upstream.Body, limit, e.length > 0)
	switch {
	case ctx.Err() != nil && e.length <= 0: // being called off may be what ended it
	case isEOF(end) && int64(len(body)) <= limit && int64(len(body)) >= e.length:
		e.body, e.trailer = body, pack(canonical(f.upstream.Trailer))
		f.put(&e)
	case isEOF(end) || end == nil:
		f.dropIfOutdated()
	}
	if end != nil {
		f.setBody(nil)
	}
	return end
}

func (f *flight) put(e *entry) {
	f.t.mu.Lock()
	defer f.t.mu.Unlock()
	if e.serial = f.serial; f.t.board.current(f) {
		f.t.store.put(&f.q, e)
	}
}

// dropIfOutdated drops the old entry for a response that cannot take its place,
// unless that response says nothing about the resource as a whole.
func (f *flight) dropIfOutdated() {
	switch code := f.upstream.StatusCode; code {
	case http.StatusPartialContent, http.StatusNotModified, http.StatusTooManyRequests:
	default:
		if code < http.StatusInternalServerError {
			f.dropOld()
		}
	}
}

func (f *flight) dropOld() {
	if f.old != nil {
		f.t.mu.Lock()
		defer f.t.mu.Unlock()
		f.t.store.remove(f.old)
	}
}
