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

// maxSkew is how far ahead of our clock a response may have been received. Past
// that, a clock was set back, and the response's age is unknown.
const maxSkew = time.Minute

func (t *Transport) openFolder() (err error) {
	t.reads.slots, t.touches.slots, t.changes.slots = tokens(maxReads), tokens(maxTouches), tokens(maxDeserted)
	t.folder, err = disk.Open(t.dir, t.dirBytes, t.maxBytes/2, func(err error) {
		t.countDiskError(err)
		t.changes.ended()
	})
	if err != nil {
		return fmt.Errorf("%w: WithDir(%q): %w", lrumap.ErrInvalidOption, t.dir, err)
	}
	return nil
}

// diskKey names an entry in the folder. Caches whose keys mean different things
// have different salts, so they never read each other's files.
func (c *config) diskKey(key digest) digest {
	return sha256.Sum256(append(append(make([]byte, 0, 2*len(key)), c.salt[:]...), key[:]...))
}

// diskQuery returns the query for r. It keeps r, and so is given only what selects a response.
func (c *config) diskQuery(r *request) disk.Query {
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

// load takes a turn at rd, to bring the response to r from the folder into memory. It returns
// that response or nil, and whether the folder may have one that it could not read.
func (t *Transport) load(r *request, rd *read, mayMove bool) (e *entry, unread bool) {
	c := r.caller()
	limit := earlier(r.halfway, t.reads.limit(c.deadline()))
	inTime := func(ok bool) bool {
		if !ok && c.err() == nil {
			t.count.diskErrors.Add(1)
		}
		return ok
	}
	if !limit.IsZero() && !time.Now().Before(limit) || !inTime(t.reads.await(c, rd.turn, limit)) {
		t.state.leaveRead(rd)
		return nil, true
	}
	endTurn := func() {
		rd.turn <- struct{}{}
		t.state.leaveRead(rd)
	}
	switch found, next := t.state.recheck(rd, r, mayMove); {
	case found != nil:
		endTurn()
		return found, false
	case next != nil:
		endTurn()
		return t.load(r, next, false)
	case !inTime(t.reads.await(c, t.reads.slots, limit)):
		endTurn()
		return nil, true
	}

	own, now := r.selecting(), t.clock.Now()
	if !limit.IsZero() {
		own.header = cloneHeader(own.header)
	}
	var loaded *entry
	if !inTime(t.reads.run(c, limit, func() {
		defer endTurn()
		loaded, own.unread = t.read(own, rd, now)
	})) {
		return nil, true
	}
	return loaded, own.unread
}

// read is the part of load that waits for the disk. Of several responses, it takes the most recent.
func (t *Transport) read(r *request, rd *read, now time.Time) (newest *entry, unread bool) {
	t.state.beginRead(rd, r)
	files, hidden, err := t.folder.Find(t.diskQuery(r), t.maxBytes)
	t.countDiskError(err)
	for _, file := range files {
		if e := t.fromDisk(r, file, now); e != nil && (newest == nil || !e.Date.Before(newest.Date)) {
			newest = e
		}
	}
	if !t.state.endRead(rd, r, newest) {
		return nil, hidden || err != nil || newest != nil
	}
	t.count.diskHits.Add(1)
	return newest, false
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

// newWrite returns the write under key that puts the file for e in place of the responses to r.
// If e is nil or must stay in memory, the write only removes those. It is nil if there is no folder.
func (t *Transport) newWrite(r *request, key digest, e *entry) *disk.Write {
	if t.folder == nil {
		return nil
	}
	var file *disk.Response
	if e != nil && !e.noStore {
		file = e.toDisk()
	}
	return disk.NewWrite(t.diskQuery(r.selecting()), lrumap.DeepSize(r.header), t.diskKey(key), file)
}

func (e *entry) toDisk() *disk.Response {
	withoutCredentials := func(p packed) http.Header {
		h := p.unpack()
		deleteFields(h, "Authorization", "Cookie", "Set-Cookie2") // pack has left out the usual ones
		return h
	}
	return &disk.Response{
		Vary: e.selector.vary, ForAll: e.selector.forAll, Stale: e.markedStale,
		Received: e.ResponseTime, Delay: e.ResponseDelay,
		Status: e.status, StatusCode: e.code,
		Proto: e.proto, ProtoMajor: e.protoMajor, ProtoMinor: e.protoMinor,
		ContentLength: e.length, Uncompressed: e.uncompressed,
		Header: withoutCredentials(e.header), Trailer: withoutCredentials(e.trailer), Body: e.body,
	}
}

// abandon stops waiting for w, which may be nil or done.
func (t *Transport) abandon(w *disk.Write) {
	if w != nil && t.folder.Abandon(w) {
		t.count.diskErrors.Add(1)
	}
}

// awaitChange waits for a change to the folder on behalf of c, unless done is nil.
func (t *Transport) awaitChange(c caller, done <-chan struct{}) {
	if done != nil && !closed(done) {
		t.changes.await(c, done, t.changes.limit(c.deadline()))
	}
}

// touch tells the folder that e was used. To keep hits cheap, it does so once a minute, or
// sooner if much is being written, and not at all while too many touches hang.
func (t *Transport) touch(c caller, e *entry, now time.Time) {
	period := 1 + t.folder.Epoch() + now.Unix()/60
	if e.touched.Load() == period || e.touched.Swap(period) == period {
		return
	}
	limit, url, key := t.touches.limit(c.deadline()), e.url, t.diskKey(e.key)
	if t.touches.take() || !t.touches.stuck.Load() && t.touches.await(c, t.touches.slots, limit) {
		t.touches.run(c, limit, func() { t.countDiskError(t.folder.Touch(url, key)) })
	}
}
