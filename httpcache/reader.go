package httpcache

import (
	"io"
	"math"
	"net/http"
	"sync"
)

// A reader is the body of a response from the cache. It lets go of the stored
// bytes at their end and at Close, since a caller may keep the response.
type reader struct {
	mu   sync.Mutex // Close may be called during a Read
	rest []byte
	end  error // what follows rest
}

// next takes up to n bytes, or says why there are no more.
func (r *reader) next(n int) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := r.rest
	if b == nil {
		return nil, r.end
	}
	if r.rest = nil; n < len(b) {
		b, r.rest = b[:n], b[n:]
	}
	return b, nil
}

func (r *reader) Read(p []byte) (int, error) {
	b, err := r.next(len(p))
	return copy(p, b), err
}

// WriteTo saves io.Copy its buffer.
func (r *reader) WriteTo(w io.Writer) (int64, error) {
	b, err := r.next(math.MaxInt)
	n := 0
	switch {
	case isEOF(err):
		err = nil
	case err == nil:
		if n, err = w.Write(b); err == nil && n < len(b) {
			err = io.ErrShortWrite
		}
	}
	return int64(n), err
}

func (r *reader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rest, r.end = nil, http.ErrBodyReadAfterClose
	return nil
}
