package httpcache

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// A digest stands for parts of a request, any of which may be a credential. Digests
// name the files of WithDir, so how they are made is part of that format.
type digest = [sha256.Size]byte

// A request is a GET or a HEAD, with what the cache needs to know of it.
type request struct {
	req    *http.Request
	header http.Header // req's with canonical names, and not to be changed
	cc     rfc9111.Directives
	head   bool
	named  bool // WithUser has said who it is for

	url  digest // what invalidation goes by
	site digest // the URL, Host and userinfo; only in a shared cache
	user digest // those, and all else that tells users apart

	// With a folder, halfway is when the request has spent half of its time, or zero. It
	// then leaves the rest to the origin, whether it has waited for reads or for other callers.
	halfway time.Time

	// unread says that the folder may have a match which the request's last lookup could not read.
	unread bool
}

func (c *config) newRequest(req *http.Request) request {
	h := rfc9111.Canonical(req.Header)
	r := request{req: req, header: h, cc: rfc9111.ParseDirectives(h), head: req.Method == http.MethodHead}

	b := c.appendURL(make([]byte, 0, 512), req.URL)
	r.url = sha256.Sum256(b)
	b = appendStrings(b, authority(req.URL.Scheme, cmp.Or(req.Host, req.URL.Host)), req.URL.User.String())
	if c.policy.Shared {
		r.site = sha256.Sum256(b)
	}
	var user string
	if c.user != nil {
		user = c.user(req)
		r.named = user != ""
	}
	names := make([]string, 0, 16)
	for name := range h {
		if !c.ignoredHeaders[name] && !r.replacedByUser(name) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	b = appendStrings(b, names...)
	for _, name := range names {
		b = appendStrings(b, h[name]...)
	}
	if r.named {
		b = appendStrings(b, user)
	}
	r.user = sha256.Sum256(b)
	if c.dir != "" {
		r.halfway = r.caller().after(diskShare)
	}
	return r
}

// replacedByUser reports whether the name from WithUser stands for a header.
func (r *request) replacedByUser(name string) bool {
	return r.named && (name == "Authorization" || name == "Cookie")
}

func (r *request) caller() caller { return callerOf(r.req) }

// selecting returns the parts of r that select a response.
func (r *request) selecting() *request {
	return &request{header: r.header, named: r.named, url: r.url, site: r.site, user: r.user}
}

// wantsWhole reports whether r asks for a whole body.
func (r *request) wantsWhole() bool { return !r.head && !rfc9111.Has(r.header, "Range") }

// plain reports whether the origin's response to r may suit other callers.
func (r *request) plain() bool { return r.wantsWhole() && !rfc9111.IsConditional(r.header) }

// A selector says which parts of a request select a response to its URL.
type selector struct {
	forAll bool   // the site does, and not the user
	vary   string // and these headers, from rfc9111.ParseVary
}

// widest returns the selector under which the most requests share a response.
func (c *config) widest() selector { return selector{forAll: c.policy.Shared} }

// narrowedBy returns the selector that tells apart any two requests that s or other
// does. A body was made for the requests that its own header selected, so an update
// must not give it to more.
func (s selector) narrowedBy(other selector) selector {
	vary, _ := rfc9111.ParseVary([]string{s.vary, other.vary})
	return selector{s.forAll && other.forAll, vary}
}

// key returns the key of the response that r selects among those with selector s.
// Two requests have the same key only if they match by RFC 9111, 4.1.
func (r *request) key(s selector) digest {
	base := r.user
	if s.forAll {
		base = r.site
	}
	if s.vary == "" {
		return base
	}
	b := appendStrings(append(make([]byte, 0, 256), base[:]...), s.vary)
	for name := range strings.SplitSeq(s.vary, ",") {
		if rfc9111.Has(r.header, name) && !r.replacedByUser(name) {
			b = appendStrings(b, rfc9111.Normalize(name, r.header[name]))
		} else {
			b = appendStrings(b)
		}
	}
	return sha256.Sum256(b)
}

func (c *config) urlDigest(u *url.URL) digest { return sha256.Sum256(c.appendURL(nil, u)) }

func (c *config) appendURL(b []byte, u *url.URL) []byte {
	return appendStrings(b, strings.ToLower(u.Scheme), authority(u.Scheme, u.Host), c.target(u))
}

// target returns the path and query of u, without the ignored parameters. A pair
// with a semicolon stays, because some servers read it as two.
func (c *config) target(u *url.URL) string {
	if len(c.ignoredParams) == 0 || u.RawQuery == "" {
		return u.RequestURI()
	}
	kept := slices.DeleteFunc(strings.Split(u.RawQuery, "&"), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return c.ignoredParams[name] && !strings.Contains(pair, ";")
	})
	rest := *u
	rest.RawQuery, rest.ForceQuery = strings.Join(kept, "&"), len(kept) > 0
	return rest.RequestURI()
}

// authority returns host in lower case, without the scheme's default port.
func authority(scheme, host string) string {
	port := ":80"
	if strings.EqualFold(scheme, "https") {
		port = ":443"
	}
	return strings.ToLower(strings.TrimSuffix(strings.TrimSuffix(host, port), ":"))
}

// appendStrings appends a list with its lengths, so that no two lists, nor two
// series of lists, give the same bytes.
func appendStrings(b []byte, list ...string) []byte {
	b = binary.AppendUvarint(b, uint64(len(list)))
	for _, s := range list {
		b = appendString(b, s)
	}
	return b
}
