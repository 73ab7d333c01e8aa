package httpcache

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// These limit the fetches in the background, which no caller's patience does.
const (
	maxRefresh   = 30 * time.Second // in real time
	maxRefreshes = 1024             // past that, a later hit tries again
)

// detach gives the fetch a request of its own, which only the fetch can cancel. It
// has the values of the sender's context, and shares no memory with the sender's
// request, which the sender may change once it has left.
func (f *fetch) detach() {
	var ctx context.Context
	ctx, f.cancel = context.WithCancel(context.WithoutCancel(f.r.req.Context()))
	shallow := *f.r.req
	shallow.Header = nil
	out := shallow.Clone(ctx)
	out.Header = cloneHeader(f.r.req.Header)
	out.Cancel = nil //nolint:staticcheck // see caller
	cloneStrings(out)
	f.r.req, f.r.header = out, rfc9111.Canonical(out.Header)
}

// cloneStrings completes a clone of a request, because some servers hand out strings over a
// buffer that they reuse.
func cloneStrings(req *http.Request) {
	u := req.URL
	for _, s := range []*string{&req.Method, &req.Host, &u.Scheme, &u.Opaque, &u.Host, &u.Path, &u.RawPath, &u.RawQuery, &u.Fragment, &u.RawFragment} {
		*s = strings.Clone(*s)
	}
	if password, ok := u.User.Password(); ok {
		u.User = url.UserPassword(strings.Clone(u.User.Username()), strings.Clone(password))
	} else if u.User != nil {
		u.User = url.User(strings.Clone(u.User.Username()))
	}
}

// cloneHeader returns a header that shares no memory with h, and is not nil.
func cloneHeader(h http.Header) http.Header {
	clone := make(http.Header, len(h))
	for name, values := range h {
		values = slices.Clone(values)
		for i, value := range values {
			values[i] = strings.Clone(value)
		}
		clone[strings.Clone(name)] = values
	}
	return clone
}

// start sends the request. The sender must then call response or quit.
func (f *fetch) start() {
	f.deadline = f.r.caller().deadline()
	f.detach()
	go f.run()
}

// response answers the sender's request r, whose lookup made the fetch, as soon as there are headers.
func (f *fetch) response(r *request, l *lookup) (*http.Response, error) {
	c, why := r.caller(), l.why
	if !c.await(f.headers, nil, time.Time{}) {
		var old *entry // there is no time to read it again, should memory have evicted it
		if f.t.state.current(f) {
			old = l.entry
		}
		f.quit(c.err())
		return f.t.giveUp(r, why, old)
	}
	var ttl string
	if f.draft != nil {
		ttl = f.draft.ttl(f.draft.InitialAge)
	}
	if f.standIn == nil && f.err == nil && f.resp.Body != http.NoBody {
		return addCacheStatus(f.streamTo(c), r.req, why, ttl), nil
	}

	f.awaitSaved(c)
	f.quit(io.EOF)
	switch {
	case f.standIn != nil && f.failed():
		return f.t.reuse(f.standIn, r, f.t.clock.Now(), why+f.outcome()), nil
	case f.standIn != nil:
		return f.revalidated(r, why), nil
	case f.err != nil:
		return nil, f.err
	}
	return addCacheStatus(f.resp, r.req, why, ttl), nil
}

// awaitSaved keeps the sender until a fetch that is done has made its change to the folder,
// since the program may then exit.
func (f *fetch) awaitSaved(c caller) {
	if f.saved != nil && closed(f.done) {
		c.await(f.saved, nil, time.Time{})
	}
}

// revalidated answers the sender from the entry that a 304 has confirmed.
func (f *fetch) revalidated(r *request, why string) *http.Response {
	e := f.standIn
	resp := f.t.respond(e, r)
	for _, name := range rfc9111.PersonalFields {
		if rfc9111.Has(f.resp.Header, name) {
			resp.Header[name] = f.resp.Header[name]
		}
	}
	return addCacheStatus(resp, r.req, why+f.outcome(), e.ttl(e.Age(f.t.clock.Now())))
}

// refresh sends the request in the background, as a plain GET. The cache itself is
// then the sender.
func (f *fetch) refresh() {
	f.detach()
	out := f.r.req
	out.Method, f.r.head = http.MethodGet, false
	for name := range out.Header {
		switch key := http.CanonicalHeaderKey(name); key {
		case "Range", "If-Range", "If-None-Match", "If-Modified-Since":
			delete(out.Header, name)
			delete(f.r.header, key)
		}
	}
	giveUp := time.AfterFunc(maxRefresh, func() { f.quit(context.DeadlineExceeded) })
	go func() {
		defer func() {
			giveUp.Stop()
			f.quit(io.EOF)
			if p := (*lrumap.PanicError)(nil); errors.As(f.err, &p) {
				slog.Error("httpcache: the inner transport panicked", "value", p.Value, "stack", string(p.Stack))
			}
		}()
		f.run()
	}()
}

// quit takes the sender off the fetch, unless it has left already.
func (f *fetch) quit(why error) {
	if f.spool.abandon(why) {
		f.leave()
	}
}
