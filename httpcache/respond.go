package httpcache

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// head returns e as a response to q with its own header, and no body.
func (e *entry) head(q *query) *http.Response {
	resp := &http.Response{
		Status: e.status, StatusCode: e.code,
		Proto: e.proto, ProtoMajor: e.protoMajor, ProtoMinor: e.protoMinor,
		ContentLength: e.length, Uncompressed: e.uncompressed,
		Header: e.header.unpack(), Body: http.NoBody,
	}
	if q.user != e.user {
		// Obsolete, and stored like any unknown field, but still one user's cookie.
		delete(resp.Header, "Set-Cookie2")
	}
	return resp
}

// respond answers q from e, which covers it. The body is not copied.
func (e *entry) respond(q *query) *http.Response {
	resp, body := e.head(q), e.body
	switch {
	case e.notModified(q):
		setStatus(resp, http.StatusNotModified)
		resp.ContentLength, resp.Uncompressed, body = 0, false, nil
		for _, name := range []string{"Content-Encoding", "Content-Length", "Content-Type"} {
			delete(resp.Header, name)
		}
	case q.head:
		if len(body) > 0 {
			setLength(resp, len(body))
		}
		body = nil
	case e.wantsPart(q):
		from, to, _ := parseRange(q.header["Range"], len(body))
		setStatus(resp, http.StatusPartialContent)
		setLength(resp, to-from)
		resp.Header.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", from, to-1, len(body)))
		body = body[from:to]
	case e.trailer.lines > 0:
		resp.Trailer = e.trailer.unpack()
	}
	if len(body) > 0 {
		resp.Body = &reader{rest: body, end: io.EOF}
	}
	return resp
}

// notCached is the answer to only-if-cached when there is no other (RFC 9111,
// 5.2.1.7).
func notCached(req *http.Request) *http.Response {
	if req.Body != nil {
		_ = req.Body.Close()
	}
	resp := &http.Response{Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Header: http.Header{}, Body: http.NoBody}
	setStatus(resp, http.StatusGatewayTimeout)
	return sign(resp, req, "detail=only-if-cached")
}

func setStatus(resp *http.Response, code int) {
	resp.StatusCode, resp.Status = code, strconv.Itoa(code)+" "+http.StatusText(code)
}

func setLength(resp *http.Response, n int) {
	resp.ContentLength, resp.Uncompressed = int64(n), false
	resp.Header.Set("Content-Length", strconv.Itoa(n))
}

// sign makes resp the response to req, and adds this cache to Cache-Status, with
// params, after any that are nearer the origin (RFC 9211).
func sign(resp *http.Response, req *http.Request, params string) *http.Response {
	status := "lrumap; " + params
	if earlier := resp.Header["Cache-Status"]; len(earlier) > 0 {
		status = strings.Join(earlier, ", ") + ", " + status
	}
	resp.Header["Cache-Status"] = []string{status}
	resp.Request = req
	return resp
}

// ttl returns the parameter of Cache-Status that says how long t stays fresh.
func (t *terms) ttl(now time.Time) string {
	return "; ttl=" + formatSeconds(t.lifetime-t.age(now).Truncate(time.Second))
}

func formatSeconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }
