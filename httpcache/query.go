package httpcache

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// A digest stands for parts of a request, any of which may be a credential.
type digest [sha256.Size]byte

// A query is what the cache needs to know of a GET or a HEAD.
type query struct {
	header http.Header // canonical, and not to be changed
	cc     directives
	head   bool

	url  digest // what invalidation goes by
	site digest // the URL, Host and userinfo; only in a shared cache
	user digest // those, and every header that is not ignored
}

func (c *config) newQuery(req *http.Request) query {
	h := canonical(req.Header)
	q := query{header: h, cc: parseDirectives(h), head: req.Method == http.MethodHead}

	b := appendURL(make([]byte, 0, 512), req.URL)
	q.url = sha256.Sum256(b)
	b = appendStrings(b, authority(req.URL.Scheme, cmp.Or(req.Host, req.URL.Host)), req.URL.User.String())
	if c.shared {
		q.site = sha256.Sum256(b)
	}
	names := make([]string, 0, 16)
	for name := range h {
		if !c.ignored[name] {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	b = appendStrings(b, names...)
	for _, name := range names {
		b = appendStrings(b, h[name]...)
	}
	q.user = sha256.Sum256(b)
	return q
}

// bypasses reports whether q is for the origin alone. A cache may not evaluate
// the last two conditions (RFC 9111, 4.3.2).
func (q *query) bypasses() bool {
	return q.cc.noStore || has(q.header, "Upgrade") || has(q.header, "If-Match") || has(q.header, "If-Unmodified-Since")
}

// conditional reports whether the caller has a copy of its own to validate.
func (q *query) conditional() bool {
	return has(q.header, "If-None-Match") || has(q.header, "If-Modified-Since")
}

// A shape says which parts of a request select a response to its URL.
type shape struct {
	forAll bool   // the site does, and not the user
	vary   string // and these headers, from parseVary
}

// narrowedBy returns the shape that tells apart any two requests that s or other
// does. A body was made for the requests that its own header selected, so an
// update must not give it to more.
func (s shape) narrowedBy(other shape) shape {
	vary, _ := parseVary([]string{s.vary, other.vary})
	return shape{s.forAll && other.forAll, vary}
}

// key returns the key of the response that q selects among those of shape s. Two
// requests have the same key only if they match by RFC 9111, 4.1.
func (q *query) key(s shape) digest {
	base := q.user
	if s.forAll {
		base = q.site
	}
	if s.vary == "" {
		return base
	}
	b := appendStrings(append(make([]byte, 0, 256), base[:]...), s.vary)
	for name := range strings.SplitSeq(s.vary, ",") {
		if has(q.header, name) {
			b = appendStrings(b, normalize(name, q.header[name]))
		} else {
			b = appendStrings(b)
		}
	}
	return sha256.Sum256(b)
}

var blanks = strings.NewReplacer(" ", "", "\t", "")

// normalize combines the lines of a field. Case and blanks are dropped only where
// they are known to mean nothing.
func normalize(name string, lines []string) string {
	value := strings.Join(lines, ", ")
	switch name {
	case "Accept-Charset", "Accept-Encoding", "Accept-Language":
		return strings.ToLower(blanks.Replace(value))
	}
	return value
}

func urlDigest(u *url.URL) digest { return sha256.Sum256(appendURL(nil, u)) }

func appendURL(b []byte, u *url.URL) []byte {
	return appendStrings(b, strings.ToLower(u.Scheme), authority(u.Scheme, u.Host), u.RequestURI())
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
