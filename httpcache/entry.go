package httpcache

import (
	"container/list"
	"maps"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// An entry is a response that is stored, or on its way there.
type entry struct {
	response
	saved   <-chan struct{} // that of its fetch, or nil
	touched atomic.Int64    // when its file was last marked as used; see Transport.touch

	// Part of the state.
	serial   uint64        // of the fetch that brought it, or 0 if it came from disk
	place    *list.Element // in its group, while it is stored
	outdated bool          // it was replaced or removed, and not merely evicted
}

// A response is the part of an entry that does not change once the entry is stored,
// and so is read without a lock.
type response struct {
	rfc9111.Freshness
	selector selector
	url, key digest
	user     digest // whose request brought it, or last updated it

	status, proto          string
	code                   int
	protoMajor, protoMinor int
	length                 int64 // as declared: -1 if it was not
	header, trailer        packed
	body                   []byte

	uncompressed bool
	noStore      bool // it said so, and must stay off the disk
	markedStale  bool // it needs validation, whatever its age
}

// newEntry returns an entry, as yet without a body, for a response to r that has a
// canonical header. It also reports whether the entry may be stored.
func (c *config) newEntry(r *request, resp *http.Response, sent, received time.Time) (*entry, bool) {
	h := resp.Header
	cc := rfc9111.ParseDirectives(h)
	e := &entry{response: response{
		Freshness: c.policy.Freshness(resp.StatusCode, h, &cc, sent, received),
		url:       r.url, user: r.user,
		status: resp.Status, code: resp.StatusCode,
		proto: resp.Proto, protoMajor: resp.ProtoMajor, protoMinor: resp.ProtoMinor,
		length: resp.ContentLength, uncompressed: resp.Uncompressed, noStore: cc.NoStore,
	}}
	if !rfc9111.Has(h, "Date") { // RFC 9110, 6.6.1
		h = maps.Clone(h)
		h["Date"] = []string{received.UTC().Format(http.TimeFormat)}
	}
	e.header = pack(h)
	vary := h["Vary"]
	if resp.Uncompressed || rfc9111.Has(h, "Content-Encoding") {
		// Whether net/http decodes a body depends on this, whatever the origin says.
		vary = append(slices.Clip(vary), "Accept-Encoding")
	}
	names, matchable := rfc9111.ParseVary(vary)
	e.selector = selector{e.ForAll, names}
	e.key = r.key(e.selector)

	// A refusal is about one token, and the user that WithUser names may get another.
	refusal := r.named && (e.code == http.StatusUnauthorized || e.code == http.StatusForbidden)
	return e, matchable && !refusal && c.policy.Storable(r.header, e.code, h, &cc, &e.Freshness)
}

func (e *entry) markStale() { e.Lifetime, e.markedStale = 0, true }

// validators returns those of e, or none if e is nil.
func (e *entry) validators() rfc9111.Validators {
	if e == nil {
		return rfc9111.Validators{}
	}
	return rfc9111.Validators{ETag: e.header.get("Etag"), LastModified: e.header.get("Last-Modified")}
}

// shareable reports whether e could have answered the waiters of its fetch.
func (c *config) shareable(e *entry) bool { return c.policy.ReusableOnArrival(&e.Freshness) }

// usableOnError reports whether there is an entry, and it may answer a request with the
// directives cc if the origin fails.
func (c *config) usableOnError(e *entry, cc *rfc9111.Directives, now time.Time) bool {
	return e != nil && !rfc9111.IsFailure(e.code) && c.policy.ReusableOnError(&e.Freshness, e.Age(now), cc)
}

// replaces reports whether e may take the place of old, which may be nil.
func (c *config) replaces(e, old *entry) bool {
	if old == nil || !rfc9111.IsFailure(e.code) || rfc9111.IsFailure(old.code) {
		return true
	}
	return c.policy.FailureReplaces(&e.Freshness, &old.Freshness, old.Age(e.ResponseTime))
}

// overhead is the heap that an entry takes besides its strings and body: itself,
// its place in the map, and a group and a place in the index all to itself.
var overhead = 416 + lrumap.EntryOverhead[digest, *entry]() + 272

// size estimates the heap that e takes while it is stored. The allocator rounds
// a string up by as much as an eighth.
func (e *entry) size() int64 {
	text := len(e.header.data) + len(e.trailer.data) + len(e.status) + 2*len(e.selector.vary)
	return overhead + int64(cap(e.body)) + int64(text+text/8)
}
