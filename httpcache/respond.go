package httpcache

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// reuse answers r from an entry that the origin has not just confirmed.
func (t *Transport) reuse(e *entry, r *request, now time.Time, status string) *http.Response {
	if t.folder != nil {
		t.awaitChange(r.caller(), e.saved) // the program may exit once this caller is done
		t.touch(r.caller(), e, now)
	}
	age := e.Age(now)
	if !e.Fresh(age) {
		t.count.staleServed.Add(1)
	}
	resp := t.respond(e, r)
	resp.Header["Age"] = []string{formatSeconds(age)}
	return addCacheStatus(resp, r.req, status, e.ttl(age))
}

// respond answers r from e, which covers it. The body is not copied.
func (t *Transport) respond(e *entry, r *request) *http.Response {
	resp, body := e.withoutBody(r), e.body
	switch {
	case e.notModified(r):
		setStatus(resp, http.StatusNotModified)
		resp.ContentLength, resp.Uncompressed, body = 0, false, nil
		deleteFields(resp.Header, "Content-Digest", "Content-Encoding", "Content-Length", "Content-Type")
	case r.head:
		if len(body) > 0 {
			setLength(resp, len(body))
		}
		body = nil
		deleteFields(resp.Header, "Content-Digest")
	case e.wantsPart(r):
		from, to, _ := e.validators().Range(r.header, len(body))
		setStatus(resp, http.StatusPartialContent)
		setLength(resp, to-from)
		resp.Header.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", from, to-1, len(body)))
		body = body[from:to]
		deleteFields(resp.Header, "Content-Digest", "Content-Md5") // RFC 9530, 2
	case e.trailer.lines > 0:
		resp.Trailer = e.trailer.unpack()
	}
	if len(body) > 0 {
		resp.Body = &reader{rest: body, end: io.EOF}
	}
	if !t.policy.Shared {
		resp.Header["X-From-Cache"] = []string{"1"}
	}
	return resp
}

// withoutBody returns e as a response to r, with a header of its own.
func (e *entry) withoutBody(r *request) *http.Response {
	resp := &http.Response{
		Status: e.status, StatusCode: e.code,
		Proto: e.proto, ProtoMajor: e.protoMajor, ProtoMinor: e.protoMinor,
		ContentLength: e.length, Uncompressed: e.uncompressed,
		Header: e.header.unpack(), Body: http.NoBody,
	}
	if r.user != e.user {
		// Obsolete, and stored like any unknown field, but still one user's cookie.
		delete(resp.Header, "Set-Cookie2")
	}
	return resp
}

// notModified reports whether the conditions of r show that its caller has e already.
func (e *entry) notModified(r *request) bool {
	return e.code == http.StatusOK && rfc9111.IsConditional(r.header) &&
		e.validators().NotModified(r.header, e.header.get("Date"))
}

// wantsPart reports whether r has a Range that applies to e.
func (e *entry) wantsPart(r *request) bool {
	return rfc9111.Has(r.header, "Range") && !r.head && e.code == http.StatusOK
}

// covers reports whether e holds the answer to r. Some ranges are left to the origin.
func (e *entry) covers(r *request) bool {
	if !e.wantsPart(r) {
		return true
	}
	_, _, ok := e.validators().Range(r.header, len(e.body))
	return ok
}

// notCached is the answer to only-if-cached when there is no other (RFC 9111,
// 5.2.1.7).
func notCached(req *http.Request) *http.Response {
	closeBody(req)
	resp := &http.Response{Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: http.Header{}, Body: http.NoBody}
	setStatus(resp, http.StatusGatewayTimeout)
	return addCacheStatus(resp, req, "detail=only-if-cached", "")
}

func setStatus(resp *http.Response, code int) {
	resp.StatusCode, resp.Status = code, strconv.Itoa(code)+" "+http.StatusText(code)
}

func setLength(resp *http.Response, n int) {
	resp.ContentLength, resp.Uncompressed = int64(n), false
	resp.Header.Set("Content-Length", strconv.Itoa(n))
}

func deleteFields(h http.Header, names ...string) {
	for _, name := range names {
		delete(h, name)
	}
}

// addCacheStatus makes resp the response to req, and adds this cache to its
// Cache-Status, after any that are nearer the origin (RFC 9211). The ttl may be empty.
func addCacheStatus(resp *http.Response, req *http.Request, params, ttl string) *http.Response {
	var others, ttlName string
	if lines := resp.Header["Cache-Status"]; len(lines) > 0 {
		others = strings.Join(lines, ", ") + ", "
	}
	if ttl != "" {
		ttlName = "; ttl="
	}
	resp.Header["Cache-Status"] = []string{others + "lrumap; " + params + ttlName + ttl}
	resp.Request = req
	return resp
}

// ttl returns the seconds for which e stays fresh at some age.
func (e *entry) ttl(age time.Duration) string {
	return formatSeconds(e.Lifetime - age.Truncate(time.Second))
}

func formatSeconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }
