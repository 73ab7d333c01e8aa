package httpcache_test

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/benbjohnson/clock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/httpcache"
)

const (
	longEnough = 30 * time.Second // for what must happen, on however busy a machine
	poll       = time.Millisecond
	fresh      = "Cache-Control: max-age=60"
)

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

// A rig is a cache on a mock clock, in front of an origin that it watches.
type rig struct {
	*httpcache.Transport
	t      *testing.T
	url    string
	clock  *clock.Mock
	calls  atomic.Int64 // to the origin
	bodies atomic.Int64 // from the origin, and not yet closed
}

type countedBody struct {
	io.ReadCloser
	open *atomic.Int64
}

func (b countedBody) Close() error {
	b.open.Add(-1)
	return b.ReadCloser.Close()
}

func newRig(t *testing.T, url string, inner http.RoundTripper, opts ...httpcache.Option) *rig {
	r := &rig{t: t, url: url, clock: clock.NewMock()}
	watched := transportFunc(func(req *http.Request) (*http.Response, error) {
		r.calls.Add(1)
		resp, err := inner.RoundTrip(req)
		if err == nil && resp.Body != http.NoBody && resp.StatusCode != http.StatusSwitchingProtocols {
			r.bodies.Add(1)
			resp.Body = countedBody{resp.Body, &r.bodies}
		}
		return resp, err
	})
	var err error
	r.Transport, err = httpcache.New(append(opts, httpcache.WithTransport(watched), httpcache.WithClock(r.clock))...)
	require.NoError(t, err)
	t.Cleanup(r.settle)
	return r
}

// settle waits until the cache has no work left, and is consistent.
func (r *rig) settle() {
	require.EventuallyWithT(r.t, func(c *assert.CollectT) {
		assert.NoError(c, r.Idle())
		assert.Zero(c, r.bodies.Load(), "upstream bodies that were not closed, or closed twice")
	}, longEnough, poll)
}

// An origin starts a server on loopback, and returns a cache in front of it.
type origin func(http.HandlerFunc, ...httpcache.Option) *rig

// overHTTP runs test over HTTP/1.1 and HTTP/2, and checks that it leaves no
// goroutine or connection behind.
func overHTTP(t *testing.T, test func(*testing.T, origin)) {
	for name, h2 := range map[string]bool{"HTTP1": false, "HTTP2": true} {
		t.Run(name, func(t *testing.T) {
			test(t, func(handler http.HandlerFunc, opts ...httpcache.Option) *rig { return serve(t, h2, handler, opts...) })
		})
	}
}

func serve(t *testing.T, h2 bool, handler http.HandlerFunc, opts ...httpcache.Option) *rig {
	var connections atomic.Int64
	var protocols http.Protocols
	protocols.SetHTTP1(!h2)
	protocols.SetUnencryptedHTTP2(h2)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, h2, r.ProtoMajor == 2)
		handler(w, r)
	}))
	server.Config.Protocols = &protocols
	server.Start()
	inner := &http.Transport{Protocols: &protocols}
	inner.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		connections.Add(1)
		return countedConn{conn, sync.OnceFunc(func() { connections.Add(-1) })}, nil
	}
	t.Cleanup(func() {
		defer server.Close()
		assert.EventuallyWithT(t, func(c *assert.CollectT) {
			inner.CloseIdleConnections()
			assert.Zero(c, connections.Load(), "connections left open")
			stacks := make([]byte, 1<<20)
			assert.NotContains(c, string(stacks[:runtime.Stack(stacks, true)]), "lrumap/httpcache.")
		}, longEnough, poll)
	})
	return newRig(t, server.URL, inner, opts...)
}

type countedConn struct {
	net.Conn
	closed func()
}

func (c countedConn) Close() error {
	c.closed()
	return c.Conn.Close()
}

// numbered answers with the given fields, and the number of the call as its body.
func numbered(lines ...string) http.HandlerFunc {
	var n atomic.Int64
	return func(w http.ResponseWriter, _ *http.Request) { write(w, fmt.Sprint(n.Add(1)), lines...) }
}

func setFields(w http.ResponseWriter, lines ...string) {
	maps.Copy(w.Header(), httpcache.Fields(lines...))
}

func write(w http.ResponseWriter, body string, lines ...string) {
	setFields(w, lines...)
	_, _ = io.WriteString(w, body)
}

func flush(w http.ResponseWriter) { _ = http.NewResponseController(w).Flush() }

// A reply is a response that has been read and closed.
type reply struct {
	*http.Response
	body   string
	status string // Cache-Status, without the cache's name
	err    error
}

func (r *rig) request(method, path string, lines ...string) *http.Request {
	req, err := http.NewRequest(method, r.url+path, nil)
	require.NoError(r.t, err)
	req.Header = httpcache.Fields(lines...)
	return req
}

func (r *rig) try(req *http.Request) reply {
	return read(r.RoundTrip(req)) //nolint:bodyclose // read closes it
}

func read(resp *http.Response, err error) reply {
	if err != nil {
		return reply{err: err}
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	return reply{resp, string(body), strings.TrimPrefix(resp.Header.Get("Cache-Status"), "lrumap; "), err}
}

func (r *rig) do(req *http.Request) reply {
	r.t.Helper()
	got := r.try(req)
	require.NoError(r.t, got.err)
	return got
}

func (r *rig) get(lines ...string) reply {
	r.t.Helper()
	return r.do(r.request(http.MethodGet, "/", lines...))
}

// start sends a GET on a goroutine of its own.
func (r *rig) start(ctx context.Context, lines ...string) <-chan reply {
	req, got := r.request(http.MethodGet, "/", lines...).WithContext(ctx), make(chan reply, 1)
	go func() { got <- r.try(req) }()
	return got
}

// open sends a GET, and returns its body unread.
func (r *rig) open(ctx context.Context, path string) io.ReadCloser {
	r.t.Helper()
	resp, err := r.RoundTrip(r.request(http.MethodGet, path).WithContext(ctx))
	require.NoError(r.t, err)
	return resp.Body
}

func (r *rig) awaitMisses(n uint64) {
	require.Eventually(r.t, func() bool { return r.Stats().Misses == n }, longEnough, poll)
}
