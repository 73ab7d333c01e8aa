package httpcache

import (
	"container/list"
	"net/http"
	"slices"
	"time"

	"github.com/lrumap/lrumap"
)

// An entry is a response that is stored, or on its way there. Once stored, only
// its place changes, so it is read without a lock.
type entry struct {
	terms
	shape    shape
	url, key digest
	serial   uint64 // of the flight that brought it

	status, proto          string
	code                   int
	protoMajor, protoMinor int
	length                 int64 // as declared: -1 if it was not
	uncompressed           bool
	header, trailer        http.Header
	body                   []byte

	place *list.Element // in its group, while it is stored; guarded by Transport.mu
}

// newEntry returns an entry, as yet without a body, for a response to q that has
// a canonical header. It also reports whether the entry may be stored.
func (p policy) newEntry(q *query, resp *http.Response, sent, received time.Time) (*entry, bool) {
	h := resp.Header
	cc := parseDirectives(h)
	e := &entry{
		terms:  p.assess(resp.StatusCode, &cc, h, sent, received),
		url:    q.url,
		status: resp.Status, code: resp.StatusCode,
		proto: resp.Proto, protoMajor: resp.ProtoMajor, protoMinor: resp.ProtoMinor,
		length: resp.ContentLength, uncompressed: resp.Uncompressed,
		header: keep(h),
	}
	if !has(h, "Date") { // RFC 9110, 6.6.1
		e.header.Set("Date", received.UTC().Format(http.TimeFormat))
	}
	vary := h["Vary"]
	if resp.Uncompressed || has(h, "Content-Encoding") {
		// Whether net/http decodes a body depends on this, whatever the origin says.
		vary = append(slices.Clip(vary), "Accept-Encoding")
	}
	names, matchable := parseVary(vary)
	e.shape = shape{e.forAll, names}
	e.key = q.key(e.shape)
	return e, matchable && p.storable(q, e.code, &cc, h, &e.terms)
}

// These fields belong to one connection, proxy or caller (RFC 9111, 3.1).
var neverStored = []string{
	"Connection", "Keep-Alive", "Proxy-Connection", "Te", "Transfer-Encoding", "Upgrade",
	"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
	"Set-Cookie",
}

// keep returns a copy of the fields of h that may be stored.
func keep(h http.Header) http.Header {
	kept := h.Clone()
	for name := range members(h["Connection"]) {
		clear(kept[http.CanonicalHeaderKey(name)])
		kept.Del(name)
	}
	for _, name := range neverStored {
		clear(kept[name]) // the values of a clone share one array, which would keep them
		delete(kept, name)
	}
	return kept
}

// overhead is the heap that an entry takes besides its strings and maps: itself,
// its place in the map, and a group and a place in the index all to itself.
var overhead = 320 + lrumap.EntryOverhead[digest, *entry]() + 256

// size estimates the heap that e takes while it is stored.
func (e *entry) size() int64 {
	n := cap(e.body) + headerSize(e.header) + headerSize(e.trailer) + stringSize(e.status) + 2*stringSize(e.shape.vary)
	return overhead + int64(n)
}

func headerSize(h http.Header) int {
	if h == nil {
		return 0
	}
	n := max(400, 80*len(h)) // a map has at least eight slots, and may be half empty
	for name, values := range h {
		n += stringSize(name)
		for _, value := range values {
			n += 16 + stringSize(value)
		}
	}
	return n
}

// stringSize allows for the allocator's rounding.
func stringSize(s string) int { return (len(s) + len(s)/8 + 7) &^ 7 }
