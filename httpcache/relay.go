package httpcache

import (
	"maps"
	"net/http"
	"runtime"
	"time"
)

// A relay is the body that a flight's leader gets: what was read ahead, and then
// whatever was not.
type relay struct {
	f       *flight
	resp    *http.Response // for its Trailer
	caller  caller
	unwatch func() bool
	cleanup runtime.Cleanup
}

// relayTo returns the leader's response, with a relay for its body. The flight
// keeps neither, so the collector notices a body that is dropped unclosed.
func (f *flight) relayTo(c caller) *http.Response {
	r := &relay{f: f, resp: f.resp, caller: c, unwatch: c.watch(f.quit)}
	r.cleanup = runtime.AddCleanup(r, (*spool).orphan, &f.spool)
	r.resp.Body, f.resp = r, nil
	return r.resp
}

// leave takes the leader off the flight, once it has abandoned the spool.
func (r *relay) leave() {
	r.cleanup.Stop()
	r.unwatch()
	r.f.leave()
}

func (r *relay) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	f := r.f
	n, err := f.spool.read(p)
	if n == 0 && err == nil {
		n, err = f.upstream.Body.Read(p)
	}
	if err == nil {
		return n, nil
	}
	if !f.spool.abandon(err) {
		_, err = f.spool.read(nil) // the leader's own reason, and not what it caused upstream
		return n, err
	}
	if isEOF(err) && len(f.upstream.Trailer) > 0 {
		if r.resp.Trailer == nil {
			r.resp.Trailer = http.Header{}
		}
		maps.Copy(r.resp.Trailer, f.upstream.Trailer)
	}
	r.leave()
	return n, err
}

// Close gives a body that is being stored a moment to arrive, since a caller who
// has decoded one value does not read on to the end.
func (r *relay) Close() error {
	if r.f.spool.abandon(http.ErrBodyReadAfterClose) {
		r.caller.await(r.f.landed, time.After(maxDrain))
		r.leave()
	}
	return nil
}
