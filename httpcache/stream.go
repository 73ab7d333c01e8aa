package httpcache

import (
	"maps"
	"net/http"
	"runtime"
	"time"
)

// maxDrain is how long Close waits for the rest of a body. It is in real time.
const maxDrain = 100 * time.Millisecond

// A stream is the body that a fetch's sender gets: what was read ahead, and then
// whatever was not.
type stream struct {
	f       *fetch
	resp    *http.Response // for its Trailer
	caller  caller
	unwatch func() bool
	cleanup runtime.Cleanup
}

// streamTo returns the sender's response, with a stream for its body. The fetch
// keeps neither, so the collector notices a body that is dropped unclosed.
func (f *fetch) streamTo(c caller) *http.Response {
	s := &stream{f: f, resp: f.resp, caller: c, unwatch: c.watch(f.quit)}
	s.cleanup = runtime.AddCleanup(s, (*spool).orphan, &f.spool)
	s.resp.Body, f.resp = s, nil
	return s.resp
}

// leave takes the sender off the fetch, once it has abandoned the spool.
func (s *stream) leave() {
	s.cleanup.Stop()
	s.unwatch()
	s.f.awaitSaved(s.caller)
	s.f.leave()
}

func (s *stream) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	f := s.f
	n, err := f.spool.read(p)
	if n == 0 && err == nil {
		n, err = f.upstream.Body.Read(p)
	}
	if err == nil {
		return n, nil
	}
	if !f.spool.abandon(err) {
		_, err = f.spool.read(nil) // the sender's own reason, and not what it caused upstream
		return n, err
	}
	if isEOF(err) && len(f.upstream.Trailer) > 0 {
		if s.resp.Trailer == nil {
			s.resp.Trailer = http.Header{}
		}
		maps.Copy(s.resp.Trailer, f.upstream.Trailer)
	}
	s.leave()
	return n, err
}

// Close gives a body that is being stored a moment to arrive, since a caller who
// has decoded one value does not read on to the end.
func (s *stream) Close() error {
	if s.f.spool.abandon(http.ErrBodyReadAfterClose) {
		s.caller.await(s.f.done, nil, time.Now().Add(maxDrain))
		s.leave()
	}
	return nil
}
