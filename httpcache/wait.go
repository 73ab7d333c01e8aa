package httpcache

import (
	"context"
	"net/http"
	"time"

	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// A waiter sends its own request at the first of these limits. They are in real
// time, so that a mock clock cannot hang it.
const (
	maxWait     = 5 * time.Second // from joining
	maxBodyWait = time.Second     // from the headers

	// Shares of the time that it has left, if it has a deadline.
	firstShare  = 1.0 / 4
	provenShare = 1.0 / 2 // if a stored response shows that sharing works
)

// lastShare is how much of its time a waiter may spend before it settles for its own
// response. The rest is for reading that response.
const lastShare = 31.0 / 32

// A waiter is a request that has joined another caller's fetch.
type waiter struct {
	t       *Transport
	r       request // a copy, so that a hit keeps its own on the stack
	why     string
	awaited *fetch // nil once it is known whether that fetch can answer r
}

// wait answers a request that has joined a fetch. If that takes too long, it sends
// the request too, and takes whichever response comes first.
func (t *Transport) wait(r *request, l *lookup) (*http.Response, error) {
	w, c := waiter{t, *r, l.why, l.awaited}, r.caller()
	defer w.leave()
	limit, hedge, last := time.Now().Add(maxWait), c.after(firstShare), c.after(lastShare)
	if l.entry != nil && t.shareable(l.entry) {
		hedge = c.after(provenShare)
	}
	hedge = earlier(hedge, r.halfway)

	if resp := w.listen(nil, earlier(limit, hedge), maxBodyWait); resp != nil {
		return resp, nil
	}
	if c.err() != nil {
		return t.giveUp(r, w.why, nil)
	}
	if hedge.IsZero() || time.Now().Before(hedge) {
		w.closeAwaited() // it has passed a limit that holds for every waiter
	}

	again := t.lookup(r, sendOwn, nil)
	if again.decision != rfc9111.Forward {
		return t.hit(r, &again, w.why+"; collapsed"), nil
	}
	own := again.own
	own.start()
	resp := w.listen(own.headers, time.Time{}, 0)
	if resp == nil && !last.IsZero() && closed(own.headers) {
		resp = w.listenPastHeaders(own, limit, last)
	}
	if resp != nil {
		own.quit(context.Canceled)
		return resp, nil
	}
	if c.err() == nil {
		w.closeAwaited() // a later request has overtaken it
	}
	return own.response(r, &again)
}

// listen waits for the awaited fetch, and returns the response that it has left in
// the cache for r, or nil. It gives up at stop, at the time until, or at bodyWait
// after the headers. It has no such limit where the argument is zero.
func (w *waiter) listen(stop <-chan struct{}, until time.Time, bodyWait time.Duration) *http.Response {
	f, c := w.awaited, w.r.caller()
	if f == nil || !c.await(f.headers, stop, until) {
		return nil
	}
	if bodyWait > 0 {
		until = earlier(until, f.headersAt.Add(bodyWait))
	}
	if f.mayAnswer(&w.r) && !c.await(f.done, stop, until) {
		return nil
	}
	defer w.leave() // not before it has waited for the write, which the last caller would abandon
	if f.failed() {
		return w.t.lookAgain(&w.r, true, w.why+f.outcome()+"; collapsed", nil)
	}
	resp := w.t.lookAgain(&w.r, false, w.why+"; collapsed", nil)
	if resp != nil && closed(f.done) && f.write != nil { // the sender may have had less time for it
		w.t.awaitChange(c, f.write.Done())
	}
	return resp
}

// listenPastHeaders goes on listening after the waiter's own fetch has headers, in
// the two cases in which sending it early could cost the waiter its answer. The
// origin may have refused the second request, or its body may be further behind.
func (w *waiter) listenPastHeaders(own *fetch, limit, last time.Time) *http.Response {
	switch f := w.awaited; {
	case f == nil:
		return nil
	case own.standIn == nil && (own.err != nil || rfc9111.IsFailure(own.status)):
		return w.listen(nil, earlier(limit, last), maxBodyWait)
	case !closed(f.headers):
		return nil
	case last.Before(limit) || f.draft != nil && f.draft.length > 0:
		return w.listen(own.done, last, 0)
	}
	// A body of unknown length may be an endless stream, which must not be held up for long.
	return w.listen(own.done, limit, maxBodyWait)
}

// closeAwaited keeps a slow fetch from holding up any more requests.
func (w *waiter) closeAwaited() {
	if w.awaited != nil {
		w.t.state.close(w.awaited)
	}
}

func (w *waiter) leave() {
	if w.awaited != nil {
		w.awaited.leave()
		w.awaited = nil
	}
}

// earlier returns the earlier of two times, where the zero time means never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
