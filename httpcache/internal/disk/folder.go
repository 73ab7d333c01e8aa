// Package disk keeps HTTP responses in a folder that several processes may share.
// It knows nothing of requests or of the rules of caching: its caller names each
// response by two digests. docs/http-disk.md specifies the files.
package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap/internal/inuse"
)

// A Folder holds responses within a limit of bytes. It is safe for concurrent use.
// It keeps no file open between calls, so it needs no closing.
type Folder struct {
	root     string // absolute, so that the program may change its directory
	maxBytes int64

	writing   sync.Mutex   // held while files are changed; see lock
	contended atomic.Bool  // the last wait for another process failed
	overdue   atomic.Bool  // a change has missed its deadline, and none has ended since
	written   atomic.Int64 // bytes, since Open
	lastUse   atomic.Int64 // the latest time that a file was given, in Unix nanoseconds
	outdated  outdated
}

// A Query selects the responses that match one request.
type Query struct {
	URL Digest

	// Keys returns the keys under which a response with some Vary would match.
	Keys func(vary string) []Digest
}

// Open makes the folder if it does not exist, and reads none of its responses.
func Open(path string, maxBytes int64) (*Folder, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	f := &Folder{root: filepath.Join(path, rootName), maxBytes: maxBytes}
	if err := f.makeRoot(); err != nil {
		return nil, err
	}
	if _, err := os.Lstat(f.path(tempName)); err == nil {
		// Unless another process is writing it now, its writer was killed.
		if l, err := f.lock(0); err == nil {
			_ = remove(f.path(tempName)) // or else the next write will
			_ = l.unlock()
		}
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
			return fmt.Errorf("%s: %w", dir, err)
		}
	}
	return nil
}

// Find returns the responses that match q, leaving out files of more than limit
// bytes. It looks for those that have a Vary only if there is none without. It reports
// a file that it could not read, and returns the others.
func (f *Folder) Find(q Query, limit int64) (found []*Response, err error) {
	if f.outdated.has(q.URL) {
		return nil, nil
	}
	try := func(varies ...string) {
		for _, key := range q.keys(varies) {
			resp, readErr := f.read(q.URL, key, limit)
			if resp != nil {
				found = append(found, resp)
			}
			err = errors.Join(err, readErr)
		}
	}
	if try(""); len(found) > 0 {
		return found, err
	}
	varies, indexErr := f.readIndex(q.URL)
	try(varies...)
	return found, errors.Join(err, indexErr)
}

func (q Query) keys(varies []string) (keys []Digest) {
	for _, vary := range varies {
		keys = append(keys, q.Keys(vary)...)
	}
	return keys
}

func (f *Folder) read(url, key Digest, limit int64) (*Response, error) {
	path := f.path(responseName(url, key))
	data, err := readFile(path, limit)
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

// touch gives a file a later time than any before it. The file system's own clock
// may tick only every few milliseconds.
func (f *Folder) touch(path string) error {
	for {
		last := f.lastUse.Load()
		next := max(time.Now().UnixNano(), last+int64(time.Microsecond))
		if f.lastUse.CompareAndSwap(last, next) {
			return os.Chtimes(path, time.Time{}, time.Unix(0, next))
		}
	}
}

// Replace removes the responses that match q, and then writes resp unless it is nil.
// If it is not done by the deadline, it returns an error and goes on in the background.
// A zero deadline never comes.
//
// It calls wanted once, and changes nothing unless that returns true. No other change by
// this Folder comes between that call and the write.
func (f *Folder) Replace(q Query, resp *Response, deadline time.Time, wanted func() bool) error {
	err := f.change(deadline, func(l *ledger) error {
		if !wanted() {
			return nil
		}
		varies, _ := f.readIndex(q.URL)
		var err error
		if f.outdated.has(q.URL) {
			varies, err = nil, f.removeURL(l, q.URL)
		}
		for _, key := range append(q.Keys(""), q.keys(varies)...) {
			err = errors.Join(err, f.remove(l, responseName(q.URL, key)))
		}
		if err != nil {
			f.outdated.add(q.URL)
		}
		if err != nil || resp == nil || l == nil {
			return err
		}
		return f.writeResponse(l, q.URL, resp)
	})
	if resp == nil && errors.Is(err, errSlow) {
		f.outdated.add(q.URL)
	}
	return err
}

// writeResponse writes resp and any index that it needs, unless they are too large for
// the folder. It makes room for both first, because that may evict the index.
func (f *Folder) writeResponse(l *ledger, url Digest, resp *Response) error {
	parts := encode(url, resp)
	size := sizeOf(parts)
	if resp.Vary != "" {
		size += int64(len(resp.Vary)) + 1
	}
	if size > f.maxBytes-ledgerSize {
		return nil
	}
	err := f.makeRoom(l, size)
	if err == nil && resp.Vary != "" {
		err = f.addToIndex(l, url, resp.Vary)
	}
	if err != nil {
		return err
	}
	return f.write(l, responseName(url, resp.Key), parts...)
}

// Invalidate removes every response to a URL. It takes a deadline as Replace does, and
// Find returns none of them meanwhile.
func (f *Folder) Invalidate(url Digest, deadline time.Time) error {
	f.outdated.add(url)
	return f.change(deadline, func(l *ledger) error { return f.removeURL(l, url) })
}

func (f *Folder) removeURL(l *ledger, url Digest) error {
	names, err := f.list(url[0])
	for _, name := range names {
		if name.url() == urlPrefix(url) {
			err = errors.Join(err, f.remove(l, name))
		}
	}
	if err != nil {
		f.outdated.add(url)
	} else {
		f.outdated.delete(url)
	}
	return err
}

// Clear removes every response.
func (f *Folder) Clear() error {
	return f.change(time.Time{}, func(l *ledger) (err error) {
		for shard := range shards {
			names, listErr := f.list(byte(shard))
			err = errors.Join(err, listErr)
			for _, name := range names {
				err = errors.Join(err, remove(f.path(name)))
			}
		}
		f.outdated.setAll(err != nil)
		if l != nil {
			err = errors.Join(err, remove(f.path(tempName)), l.reset())
		}
		return err
	})
}

var errSlow = errors.New("the folder was not changed in time")

// While the folder is stuck, a change waits for only this part of its time. Otherwise a
// series of requests could spend all of one deadline on it.
const overduePart = 16

// change calls do with the folder locked, and waits for that until the deadline.
func (f *Folder) change(deadline time.Time, do func(*ledger) error) error {
	if deadline.IsZero() {
		return f.locked(do)
	}
	wait := time.Until(deadline)
	if f.overdue.Load() {
		wait /= overduePart
	}
	done := make(chan error, 1)
	go func() { done <- f.locked(do) }()
	select {
	case err := <-done:
		return err
	case <-time.After(wait):
		f.overdue.Store(true)
		return errSlow
	}
}

// locked calls do with the folder locked. If other processes cannot be locked out, do
// gets a nil ledger: it may then still remove files, but not write any.
func (f *Folder) locked(do func(*ledger) error) (err error) {
	defer f.overdue.Store(false)
	l, err := f.lock(maxLockWait)
	if errors.Is(err, fs.ErrNotExist) && f.makeRoot() == nil {
		l, _ = f.lock(maxLockWait) // the folder had vanished, which is still reported
	}
	if l == nil {
		f.writing.Lock()
		defer f.writing.Unlock()
		return errors.Join(err, do(nil))
	}
	defer func() { err = errors.Join(err, l.unlock()) }()
	return errors.Join(err, do(l))
}

// remove removes a file, if it exists, and takes it off the ledger, if there is one.
func (f *Folder) remove(l *ledger, name name) error {
	info, err := os.Lstat(f.path(name))
	if err != nil {
		return unlessMissing(err)
	}
	if err = remove(f.path(name)); err == nil && l != nil {
		l.add(name.shard(), -info.Size())
	}
	return err
}

func sizeOf(parts [][]byte) (size int64) {
	for _, part := range parts {
		size += int64(len(part))
	}
	return size
}

// write makes a file that does not exist. Readers see all of it or nothing.
func (f *Folder) write(l *ledger, name name, parts ...[]byte) error {
	size := sizeOf(parts)
	// The ledger goes first, so that it errs on the high side if the process is killed.
	l.add(name.shard(), size)
	temp, path := f.path(tempName), f.path(name)
	err := l.save()
	if err == nil {
		err = createFile(temp, parts)
	}
	if err == nil {
		_ = f.touch(temp) // or else it has the file system's time
		if err = inuse.Rename(temp, path); errors.Is(err, fs.ErrNotExist) && os.Mkdir(filepath.Dir(path), 0o700) == nil {
			err = inuse.Rename(temp, path)
		}
	}
	if err != nil {
		l.add(name.shard(), -size)
		_ = remove(temp)
		return err
	}
	f.written.Add(size)
	return nil
}
