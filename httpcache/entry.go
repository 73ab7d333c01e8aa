package httpcache

import (
	"container/list"
	"maps"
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
	user     digest // whose request brought it, or last updated it
	serial   uint64 // of the flight that brought it

	status, proto          string
	code                   int
	protoMajor, protoMinor int
	length                 int64 // as declared: -1 if it was not
	uncompressed           bool
	header, trailer        packed
	body                   []byte

	place *list.Element // in its group, while it is stored; guarded by Transport.mu
}

// newEntry returns an entry, as yet without a body, for a response to q that has
// a canonical header. It also reports whether the entry may be stored.
func (p policy) newEntry(q *query, resp *http.Response, sent, received time.Time) (*entry, bool) {
	h := resp.Header
	cc := parseDirectives(h)
	e := &entry{
		terms: p.assess(resp.StatusCode, &cc, h, sent, received),
		url:   q.url, user: q.user,
		status: resp.Status, code: resp.StatusCode,
		proto: resp.Proto, protoMajor: resp.ProtoMajor, protoMinor: resp.ProtoMinor,
		length: resp.ContentLength, uncompressed: resp.Uncompressed,
	}
	if !has(h, "Date") { // RFC 9110, 6.6.1
		h = maps.Clone(h)
		h["Date"] = []string{received.UTC().Format(http.TimeFormat)}
	}
	e.header = pack(h)
	vary := h["Vary"]
	if resp.Uncompressed || has(h, "Content-Encoding") {
		// Whether net/http decodes a body depends on this, whatever the origin says.
		vary = append(slices.Clip(vary), "Accept-Encoding")
	}
	names, matchable := parseVary(vary)
	e.shape = shape{e.forAll, names}
	e.key = q.key(e.shape)
	return e, matchable && p.storable(q, e, &cc)
}

// overhead is the heap that an entry takes besides its strings and body: itself,
// its place in the map, and a group and a place in the index all to itself.
var overhead = 384 + lrumap.EntryOverhead[digest, *entry]() + 272

// size estimates the heap that e takes while it is stored. The allocator rounds
// a string up by as much as an eighth.
func (e *entry) size() int64 {
	text := len(e.header.data) + len(e.trailer.data) + len(e.status) + 2*len(e.shape.vary)
	return overhead + int64(cap(e.body)) + int64(text+text/8)
}
