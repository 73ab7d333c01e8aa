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

// A budget is the memory that all spools together may still take.
type budget struct{ left atomic.Int64 }

func (b *budget) take(n int64) bool {
	for {
		left := b.left.Load()
		if n > left {
			return false
		}
		if b.left.CompareAndSwap(left, left-n) {
			return true
		}
	}
}

// A spool holds a body that a fetch reads ahead of its sender. Its buffer counts
// against the budget until both are done with it, even once it is stored: an
// eviction frees nothing that a reader still holds.
type spool struct {
	budget *budget

	mu       sync.Mutex
	changed  sync.Cond
	buf      []byte
	ready    int   // how much of buf the sender may read
	offset   int   // how much of buf the sender has read
	held     int64 // of the budget
	finished bool  // the fetch adds no more
	end      error // what follows buf then; nil for the rest of the upstream body
	gone     error // why the sender reads no more, or nil
	orphaned bool  // the sender has dropped its reader
}

func (s *spool) init(b *budget) { s.budget, s.changed.L = b, &s.mu }

// isEOF reports a proper end. An error that wraps io.EOF is that of a cut body.
func isEOF(err error) bool { return err == io.EOF } //nolint:errorlint // see above

// fill reads r until it ends, and returns the bytes and the error. The error is
// nil if it stopped because r passed limit or the budget ran out. If exact,
// r is expected to have just limit bytes.
//
// Bytes that come with the end are held back until finish, when the body is stored.
// If holdLast, so are those that complete the expected length.
func (s *spool) fill(r io.Reader, limit int64, exact, holdLast bool) (buf []byte, err error) {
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
		if s.buf = buf; err == nil && (!holdLast || !exact || int64(len(buf)) != limit) {
			s.ready = len(buf)
			s.changed.Broadcast()
		}
		s.mu.Unlock()
	}
	return buf, err
}

// grow returns buf with room for size bytes, or as it is if that is not allowed.
func (s *spool) grow(buf []byte, size int64) []byte {
	if size <= int64(cap(buf)) || !s.budget.take(size-s.held) {
		return buf
	}
	buf = append(slices.Grow([]byte(nil), int(size)), buf...)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.buf, s.held = buf, int64(cap(buf))
	s.budget.left.Add(size - s.held) // what the allocator added
	return buf
}

// finish says that the fetch adds no more, and what follows.
func (s *spool) finish(end error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.finished, s.end, s.ready = true, end, len(s.buf)
	s.release()
	s.changed.Broadcast()
}

// abandon says that the sender reads no more, and reports whether that is news.
func (s *spool) abandon(why error) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.gone != nil {
		return false
	}
	s.gone = why
	s.release()
	s.changed.Broadcast()
	return true
}

// orphan says that nothing can read any more. It runs outside any synctest bubble,
// so unlike abandon it must not lead to waking anyone.
func (s *spool) orphan() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.orphaned = true
	s.release()
}

// read waits for bytes or an error. It returns neither once the sender has had
// all that was read ahead, and the rest is upstream.
func (s *spool) read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.gone == nil && !s.finished && s.offset == s.ready {
		s.changed.Wait()
	}
	if s.gone != nil {
		return 0, s.gone
	}
	n := copy(p, s.buf[s.offset:s.ready])
	s.offset += n
	if s.release(); s.buf != nil {
		return n, nil
	}
	return n, s.end
}

// release gives the buffer back if nobody needs it. It needs mu.
func (s *spool) release() {
	if s.finished && (s.gone != nil || s.orphaned || s.offset == len(s.buf)) {
		s.budget.left.Add(s.held)
		s.buf, s.ready, s.offset, s.held = nil, 0, 0, 0
	}
}
