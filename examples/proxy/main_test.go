package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestProxySharesWhatTheOriginAllows(t *testing.T) {
	var calls atomic.Int64
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		w.Header().Set("Cache-Control", r.URL.Path[1:]+", max-age=3600")
		_, _ = io.WriteString(w, r.Header.Get("Cookie")+r.Header.Get("X-Forwarded-Host"))
	}))
	defer origin.Close()

	ctx, stop := context.WithCancel(t.Context())
	output, stdout := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		ended <- run(ctx, []string{"-listen", "127.0.0.1:0", "-ignore", "X-Try", origin.URL}, stdout)
		_ = stdout.Close()
	}()
	defer func() { stop(); assert.NoError(t, <-ended) }()
	line, err := bufio.NewReader(output).ReadString('\n')
	require.NoError(t, err)
	base := strings.TrimSpace(strings.TrimPrefix(line, "listening on "))

	for _, step := range []struct{ path, user, body, status string }{
		{"/public", "a", "a", "fwd=uri-miss"},
		{"/public", "b", "a", "hit"},
		{"/private", "a", "a", "fwd=uri-miss"},
		{"/private", "b", "b", "fwd=uri-miss"},
	} {
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, base+step.path, nil)
		require.NoError(t, err)
		req.Header.Set("Cookie", step.user)
		req.Host = step.user + ".test" // which must not get into a shared page
		resp, err := http.DefaultClient.Do(req)
		require.NoError(t, err)
		body, err := io.ReadAll(resp.Body)
		require.NoError(t, err)
		require.NoError(t, resp.Body.Close())
		assert.Equal(t, step.body, string(body))
		assert.Contains(t, resp.Header.Get("Cache-Status"), "lrumap; "+step.status)
	}
	assert.EqualValues(t, 3, calls.Load())
}

func TestBadCommandLinesNameTheValue(t *testing.T) {
	for want, args := range map[string][]string{
		"[]":            {},
		`"localhost:1"`: {"localhost:1"},
		`"ftp://a"`:     {"ftp://a"},
		`"extra"`:       {"http://127.0.0.1:1", "extra"},
		`"a b"`:         {"-ignore", "a b", "http://127.0.0.1:1"},
		"99999":         {"-listen", "127.0.0.1:99999", "http://127.0.0.1:1"},
	} {
		assert.ErrorContains(t, run(t.Context(), args, io.Discard), want)
	}
}
