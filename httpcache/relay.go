package httpcache

import (
	"maps"
	"net/http"
	"time"
)

// A relay is the body that a flight's leader gets: what was read ahead, and then
// whatever was not.
type relay struct {
	f       *flight
	caller  caller
	unwatch func() bool
}

func newRelay(f *flight, c caller) *relay { return &relay{f, c, c.watch(f.quit)} }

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
		if f.resp.Trailer == nil {
			f.resp.Trailer = http.Header{}
		}
		maps.Copy(f.resp.Trailer, f.upstream.Trailer)
	}
	r.unwatch()
	f.leave()
	return n, err
}

// Close gives a body that is being stored a moment to arrive, since a caller who
// has decoded one value does not read on to the end.
func (r *relay) Close() error {
	f := r.f
	if !f.spool.abandon(http.ErrBodyReadAfterClose) {
		return nil
	}
	r.unwatch()
	timer := time.NewTimer(maxDrain)
	defer timer.Stop()
	r.caller.await(f.landed, timer.C)
	f.leave()
	return nil
}
