package httpcache

import (
	"bytes"
	"io"
	"math"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
)

// An allowance is the memory that all spools together may still take.
type allowance struct{ left atomic.Int64 }

func (a *allowance) take(n int64) bool {
	for {
		left := a.left.Load()
		if n > left {
			return false
		}
		if a.left.CompareAndSwap(left, left-n) {
			return true
		}
	}
}

// A spool holds a body that a flight reads ahead of its leader. Its buffer counts
// against the allowance until both are done with it, even once it is stored: an
// eviction frees nothing that a reader still holds.
type spool struct {
	allowance *allowance

	mu       sync.Mutex
	changed  sync.Cond
	buf      []byte
	offset   int   // how much of buf the leader has read
	held     int64 // of the allowance
	finished bool  // the flight adds no more
	end      error // what follows buf then; nil for the rest of the upstream body
	gone     error // why the leader reads no more, or nil
	orphaned bool  // the leader has dropped its reader
}

func (s *spool) init(a *allowance) { s.allowance, s.changed.L = a, &s.mu }

// isEOF reports a proper end. An error that wraps io.EOF is that of a cut body.
func isEOF(err error) bool { return err == io.EOF } //nolint:errorlint // see above

// fill reads r until it ends, and returns the bytes and the error. The error is
// nil if it stopped because r passed limit or the allowance ran out. If exact,
// r is expected to have just limit bytes.
func (s *spool) fill(r io.Reader, limit int64, exact bool) (buf []byte, err error) {
	if r == http.NoBody {
		return nil, io.EOF
	}
	step := int64(512)
	if exact {
		step = 1 << 20 // a declared length is trusted this far
	}
	for err == nil && int64(len(buf)) <= limit {
		if len(buf) == cap(buf) {
			// One byte past the limit tells a body that ends there from a longer one.
			size := min(max(2*int64(len(buf)), step), limit, math.MaxInt/2) + 1
			if buf = s.grow(buf, size); len(buf) == cap(buf) {
				break
			}
		}
		var n int
		n, err = r.Read(buf[len(buf):cap(buf)])
		buf = buf[:len(buf)+n]
		if isEOF(err) && cap(buf)-len(buf) > len(buf)/4 {
			buf = bytes.Clone(buf)
		}
		s.mu.Lock()
		s.buf = buf
		s.mu.Unlock()
		if err == nil { // or else finish is about to
			s.changed.Broadcast()
		}
	}
	return buf, err
}

// grow returns buf with room for size bytes, or as it is if that is not allowed.
func (s *spool) grow(buf []byte, size int64) []byte {
	if size <= int64(cap(buf)) || !s.allowance.take(size-s.held) {
		return buf
	}
	buf = append(slices.Grow([]byte(nil), int(size)), buf...)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.buf, s.held = buf, int64(cap(buf))
	s.allowance.left.Add(size - s.held) // what the allocator added
	return buf
}

// finish says that the flight adds no more, and what follows.
func (s *spool) finish(end error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.finished, s.end = true, end
	s.settle()
	s.changed.Broadcast()
}

// abandon says that the leader reads no more, and reports whether that is news.
func (s *spool) abandon(why error) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.gone != nil {
		return false
	}
	s.gone = why
	s.settle()
	s.changed.Broadcast()
	return true
}

// orphan says that nothing can read any more. It runs outside any synctest bubble,
// so unlike abandon it must not lead to waking anyone.
func (s *spool) orphan() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.orphaned = true
	s.settle()
}

// read waits for bytes or an error. It returns neither once the leader has had
// all that was read ahead, and the rest is upstream.
func (s *spool) read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.gone == nil && !s.finished && s.offset == len(s.buf) {
		s.changed.Wait()
	}
	if s.gone != nil {
		return 0, s.gone
	}
	n := copy(p, s.buf[s.offset:])
	s.offset += n
	if s.settle(); s.buf != nil {
		return n, nil
	}
	return n, s.end
}

// settle gives the buffer back if nobody needs it. It needs mu.
func (s *spool) settle() {
	if s.finished && (s.gone != nil || s.orphaned || s.offset == len(s.buf)) {
		s.allowance.left.Add(s.held)
		s.buf, s.offset, s.held = nil, 0, 0
	}
}
