// Package disk keeps HTTP responses in a folder that several processes may share.
// It knows nothing of requests or of the rules of caching: its caller names each
// response by two digests. docs/http-disk.md specifies the files.
//
// Reads run on the caller's goroutine. Changes wait in one queue for one writer.
package disk

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"
)

// A Folder holds responses within a limit of bytes. It is safe for concurrent use.
// While its queue is empty it has no goroutine and no open file, so it needs no closing.
type Folder struct {
	IO IO

	root     string // absolute, so that the program may change its directory
	maxBytes int64
	report   func(error)

	queue   queue
	ledger  ledger       // the writer's alone
	written atomic.Int64 // bytes, since Open
	lastUse atomic.Int64 // the latest time that a file was given, in Unix nanoseconds
}

// A Query selects the responses that match one request.
type Query struct {
	URL Digest

	// Keys returns the keys under which a response with some Vary would match.
	Keys func(vary string) []Digest
}

// Open makes the folder if it does not exist, and reads none of its responses. Writes that
// nobody waits for may hold queueBytes of heap. The writer calls report after each change,
// with its error or nil, before it wakes those who wait for that change.
func Open(path string, maxBytes, queueBytes int64, report func(error)) (*Folder, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	f := &Folder{IO: system, root: filepath.Join(path, rootName), maxBytes: maxBytes, report: report}
	f.queue.budget, f.queue.writer, f.ledger.path = queueBytes, f.run, f.path(ledgerName)
	if err := f.makeRoot(); err != nil {
		return nil, err
	}
	// Unless another process is writing the temporary file now, its writer was killed.
	if _, err := os.Lstat(f.path(tempName)); err == nil && f.ledger.tryLock() == nil {
		_ = remove(f.path(tempName)) // or else the next write will
		_ = f.ledger.unlock()
	}
	return f, nil
}

func (f *Folder) makeRoot() error {
	for _, dir := range []string{filepath.Dir(f.root), f.root} {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		info, err := os.Stat(dir)
		if err != nil {
			return err
		}
		if err := checkPrivate(info); err != nil {
			return fmt.Errorf("%s: %w; use a subfolder that does not exist yet, and New will make it private", dir, err)
		}
	}
	return nil
}

// Find returns the responses that match q. It leaves out files of more than limit bytes. It looks for
// responses that have a Vary only if there is none without. It reports a file that it could not read,
// and returns the others. It also reports whether it left out a file that is yet to be removed or replaced.
func (f *Folder) Find(q Query, limit int64) (found []*Response, hidden bool, err error) {
	try := func(varies ...string) {
		for _, key := range q.keys(varies) {
			if f.queue.hides(responseName(q.URL, key)) {
				hidden = true
				continue
			}
			resp, readErr := f.read(q.URL, key, limit)
			if resp != nil {
				found = append(found, resp)
			}
			err = errors.Join(err, readErr)
		}
	}
	if try(""); len(found) > 0 {
		return found, hidden, err
	}
	varies, indexErr := f.readIndex(q.URL)
	try(varies...)
	return found, hidden, errors.Join(err, indexErr)
}

func (q Query) keys(varies []string) (keys []Digest) {
	for _, vary := range varies {
		keys = append(keys, q.Keys(vary)...)
	}
	return keys
}

func (f *Folder) read(url, key Digest, limit int64) (*Response, error) {
	path := f.path(responseName(url, key))
	data, err := f.IO.Read(path, limit)
	if data == nil {
		return nil, err
	}
	resp, err := decode(data, url, key)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return resp, nil
}

// Touch records that a response was used, so that it is evicted later.
func (f *Folder) Touch(url, key Digest) error {
	return unlessMissing(f.touch(f.path(responseName(url, key))))
}

// Epoch returns a number that grows as files are written. A response that has been
// touched needs no other Touch within an epoch, which is too short to evict it.
func (f *Folder) Epoch() int64 { return f.written.Load() / (f.maxBytes/64 + 1) }

// touch gives a file a later time than any before it, unless the clock has been set
// back. The file system's own clock may tick only every few milliseconds.
func (f *Folder) touch(path string) error {
	for {
		last, now := f.lastUse.Load(), time.Now().UnixNano()
		next := max(now, last+int64(time.Microsecond))
		if next > now+int64(maxAhead/2) {
			next = now
		}
		if f.lastUse.CompareAndSwap(last, next) {
			return f.IO.Touch(path, time.Unix(0, next))
		}
	}
}
