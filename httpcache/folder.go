package httpcache

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"time"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache/internal/disk"
)

// This file connects the cache to the folder of WithDir. Memory is the authority:
// the folder is read only when memory has no match, and follows each change to it.

const (
	// diskShare is how much of its remaining time a request waits for a change to the
	// folder. The change then goes on without it.
	diskShare = 1.0 / 2

	// maxSkew is how far ahead of our clock a response may have been received. Past
	// that, a clock was set back, and the response's age is unknown.
	maxSkew = time.Minute
)

func (c *config) openFolder() (*disk.Folder, error) {
	if c.dir == "" {
		return nil, nil
	}
	folder, err := disk.Open(c.dir, c.dirBytes)
	if err != nil {
		return nil, fmt.Errorf("%w: WithDir(%q): %w", lrumap.ErrInvalidOption, c.dir, err)
	}
	return folder, nil
}

// diskKey names an entry in the folder. Caches whose keys mean different things
// have different salts, so they never read each other's files.
func (c *config) diskKey(key digest) digest {
	return sha256.Sum256(append(append(make([]byte, 0, 2*len(key)), c.salt[:]...), key[:]...))
}

func (c *config) diskQuery(r request) disk.Query {
	return disk.Query{URL: r.url, Keys: func(vary string) []digest {
		keys := []digest{c.diskKey(r.key(selector{vary: vary}))}
		if c.policy.Shared {
			keys = append(keys, c.diskKey(r.key(selector{forAll: true, vary: vary})))
		}
		return keys
	}}
}

func (t *Transport) countDiskError(err error) {
	if err != nil {
		t.count.diskErrors.Add(1)
	}
}

// load brings the response to r from the folder into memory, if there is one.
func (t *Transport) load(r *request, now time.Time) {
	t.mu.Lock()
	g := t.inFlight.acquire(r.url)
	t.mu.Unlock()
	g.reading.Lock()
	defer g.reading.Unlock()

	t.mu.Lock()
	defer t.mu.Unlock()
	defer t.inFlight.release(g)
	if t.store.find(r) != nil {
		return
	}
	t.mu.Unlock()
	e := t.read(r, now)
	t.mu.Lock()
	if e != nil && t.inFlight.current(g) && t.store.find(r) == nil && t.store.add(e) {
		t.count.diskHits.Add(1)
	}
}

// read returns the most recent response to r in the folder, or nil.
func (t *Transport) read(r *request, now time.Time) (newest *entry) {
	files, err := t.folder.Find(t.diskQuery(*r), t.maxBytes)
	t.countDiskError(err)
	for _, file := range files {
		if e := t.fromDisk(r, file, now); e != nil && (newest == nil || !e.Date.Before(newest.Date)) {
			newest = e
		}
	}
	return newest
}

// fromDisk returns the entry that this cache would have made of a response, or nil if
// it would not have stored it as it is. The file may come from a cache with other options.
func (c *config) fromDisk(r *request, file *disk.Response, now time.Time) *entry {
	resp := &http.Response{
		Status: file.Status, StatusCode: file.StatusCode,
		Proto: file.Proto, ProtoMajor: file.ProtoMajor, ProtoMinor: file.ProtoMinor,
		ContentLength: file.ContentLength, Uncompressed: file.Uncompressed, Header: file.Header,
	}
	// Whether it may be stored depended on the request that brought it, and not on r.
	e, storable := c.newEntry(&request{url: r.url, user: r.user}, resp, file.Received.Add(-file.Delay), file.Received)
	stored := selector{file.ForAll, file.Vary}
	if !storable || e.selector.narrowedBy(stored) != stored || int64(len(file.Body)) > c.maxBody {
		return nil
	}
	e.selector, e.key = stored, r.key(stored)
	e.body, e.trailer = file.Body, pack(file.Trailer)
	if file.Stale || file.Received.Sub(now) > maxSkew {
		e.markStale()
	}
	return e
}

// toDisk returns the file for e, or nil if e must stay in memory.
func (c *config) toDisk(e *entry) *disk.Response {
	if e.noStore {
		return nil
	}
	withoutCredentials := func(p packed) http.Header {
		h := p.unpack()
		deleteFields(h, "Authorization", "Cookie", "Set-Cookie2") // pack has left out the usual ones
		return h
	}
	return &disk.Response{
		Key: c.diskKey(e.key), Vary: e.selector.vary, ForAll: e.selector.forAll, Stale: e.markedStale,
		Received: e.ResponseTime, Delay: e.ResponseDelay,
		Status: e.status, StatusCode: e.code,
		Proto: e.proto, ProtoMajor: e.protoMajor, ProtoMinor: e.protoMinor,
		ContentLength: e.length, Uncompressed: e.uncompressed,
		Header: withoutCredentials(e.header), Trailer: withoutCredentials(e.trailer), Body: e.body,
	}
}

// save writes the entry that f has put in memory, unless it is out of date by the
// time that the folder is free.
func (f *fetch) save(e *entry) {
	f.replaceFile(f.t.toDisk(e), func(found *entry) bool {
		return f.t.inFlight.current(f.generation) && !e.outdated && (found == nil || found.serial <= e.serial)
	})
}

// removeFile removes the file of the old entry, unless another has replaced it.
func (f *fetch) removeFile() {
	old := f.old
	f.replaceFile(nil, func(found *entry) bool { return found == nil || found == old })
}

// replaceFile puts a file, or nothing, in place of those that match the request.
// First it asks wanted, under t.mu, with what memory has for that request.
func (f *fetch) replaceFile(file *disk.Response, wanted func(found *entry) bool) {
	t := f.t
	t.mu.Lock()
	f.generation.users++ // the change may outlast the fetch
	t.mu.Unlock()
	t.countDiskError(t.folder.Replace(t.diskQuery(f.r), file, partway(f.deadline, diskShare), func() bool {
		t.mu.Lock()
		defer t.mu.Unlock()
		defer t.inFlight.release(f.generation)
		return wanted(t.store.find(&f.r))
	}))
}

// needsTouch reports whether the folder should hear that e was used. To keep hits
// cheap, it hears once a minute, or sooner if much is being written. It needs t.mu.
func (t *Transport) needsTouch(e *entry, now time.Time) bool {
	if t.folder == nil {
		return false
	}
	last := e.touched
	e.touched = 1 + t.folder.Epoch() + now.Unix()/60
	return e.touched != last
}

func (t *Transport) touch(e *entry) { t.countDiskError(t.folder.Touch(e.url, t.diskKey(e.key))) }
