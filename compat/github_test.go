package compat_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-github/v93/github"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/lrumap/lrumap/httpcache"
)

// A gitHub serves users with the headers that GitHub's API sends. A 304 does not
// count against the rate limit.
type gitHub struct {
	url                    string
	remaining, notModified atomic.Int64
}

func startGitHub(t *testing.T, limit int64, maxAge int) *gitHub {
	api := new(gitHub)
	api.remaining.Store(limit)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Cache-Control", fmt.Sprintf("private, max-age=%d, s-maxage=%[1]d", maxAge))
		h.Set("Vary", "Accept, Authorization, Cookie, X-GitHub-OTP")
		h.Set("ETag", `W/"1"`)
		if r.Header.Get("If-None-Match") == `W/"1"` {
			api.notModified.Add(1)
			w.WriteHeader(http.StatusNotModified)
			return
		}
		h.Set("X-RateLimit-Limit", fmt.Sprint(limit))
		h.Set("X-RateLimit-Remaining", fmt.Sprint(api.remaining.Add(-1)))
		h.Set("X-RateLimit-Reset", fmt.Sprint(time.Now().Add(time.Hour).Unix()))
		_, _ = fmt.Fprintf(w, `{"login": %q, "bio": %q}`, strings.TrimPrefix(r.URL.Path, "/users/"), r.Header.Get("Authorization"))
	}))
	t.Cleanup(server.Close)
	api.url = server.URL + "/"
	return api
}

func newClient(t *testing.T, url string, transport http.RoundTripper, opts ...github.ClientOptionsFunc) *github.Client {
	client, err := github.NewClient(append(opts, github.WithURLs(&url, nil), github.WithTransport(transport))...)
	require.NoError(t, err)
	return client
}

// go-github refuses to send a request while the last limit that it saw is used up.
func TestAHitDoesNotRewindGoGitHubsRateLimit(t *testing.T) {
	api := startGitHub(t, 1, 60)
	cache, err := httpcache.New()
	require.NoError(t, err)
	_, resp, err := newClient(t, api.url, cache).Users.Get(t.Context(), "ada")
	require.NoError(t, err)
	require.Zero(t, resp.Rate.Remaining)

	api.remaining.Store(10) // the limit has been raised
	client := newClient(t, api.url, cache)
	for _, login := range []string{"bob", "ada", "eve"} {
		user, _, err := client.Users.Get(t.Context(), login)
		require.NoError(t, err)
		assert.Equal(t, login, user.GetLogin())
	}
	assert.EqualValues(t, 1, cache.Stats().Hits)
	assert.EqualValues(t, 8, api.remaining.Load())
}

// renewing gives a new token each time.
type renewing struct{ issued atomic.Int64 }

func (r *renewing) Token() (*oauth2.Token, error) {
	return &oauth2.Token{AccessToken: fmt.Sprint(r.issued.Add(1))}, nil
}

type userKey struct{}

func TestARenewedTokenKeepsItsHits(t *testing.T) {
	api := startGitHub(t, 10, 60)
	cache, err := httpcache.New(httpcache.WithUser(func(req *http.Request) string {
		user, _ := req.Context().Value(userKey{}).(string)
		return user
	}))
	require.NoError(t, err)
	client := newClient(t, api.url, &oauth2.Transport{Source: new(renewing), Base: cache})
	for _, step := range [][2]string{{"ada", "1"}, {"ada", "1"}, {"bob", "3"}, {"ada", "1"}, {"", "5"}, {"", "6"}} {
		user, _, err := client.Users.Get(context.WithValue(t.Context(), userKey{}, step[0]), "eve")
		require.NoError(t, err)
		assert.Equal(t, "Bearer "+step[1], user.GetBio(), "the token that fetched it")
	}
}

func TestASecondProcessValidatesWithTheFirstOnesETag(t *testing.T) {
	if dir := os.Getenv("COMPAT_TEST_DIR"); dir != "" { // this is a child
		cache, err := httpcache.New(httpcache.WithDir(dir, 1<<20))
		require.NoError(t, err)
		client := newClient(t, os.Getenv("COMPAT_TEST_URL"), cache, github.WithAuthToken("token"))
		user, _, err := client.Users.Get(t.Context(), "ada")
		require.NoError(t, err)
		assert.Equal(t, "ada", user.GetLogin())
		return
	}
	api, dir := startGitHub(t, 10, 0), t.TempDir()
	for run := range 3 {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=1m")
		child.Env = append(os.Environ(), "COMPAT_TEST_DIR="+dir, "COMPAT_TEST_URL="+api.url, "GORACE=atexit_sleep_ms=0")
		out, err := child.CombinedOutput()
		require.NoError(t, err, "%s", out)
		assert.EqualValues(t, run, api.notModified.Load())
		assert.EqualValues(t, 9, api.remaining.Load())
	}
}
