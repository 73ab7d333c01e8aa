package compat_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-retryablehttp"
	"golang.org/x/oauth2"

	"github.com/lrumap/lrumap/httpcache"
)

// startAPI starts an API that fails a number of times, and then names its caller.
func startAPI(failures int64) *httptest.Server {
	var calls atomic.Int64
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		call := calls.Add(1)
		if call <= failures {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		_, _ = fmt.Fprintf(w, "call %d, by %q\n", call, r.Header.Get("Authorization"))
	}))
}

func show(client *http.Client, url string) {
	resp, err := client.Get(url)
	if err != nil {
		panic(err)
	}
	body, err := io.ReadAll(resp.Body)
	_ = resp.Body.Close()
	if err != nil {
		panic(err)
	}
	fmt.Print(string(body))
}

// oauth2 goes outside the cache, which can then tell the users' tokens apart.
func Example_oauth2() {
	api := startAPI(0)
	defer api.Close()
	cache, err := httpcache.New()
	if err != nil {
		panic(err)
	}

	clientFor := func(tokens oauth2.TokenSource) *http.Client {
		return &http.Client{Transport: &oauth2.Transport{Source: tokens, Base: cache}}
	}

	for _, user := range []string{"ada", "bob", "ada"} {
		show(clientFor(oauth2.StaticTokenSource(&oauth2.Token{AccessToken: user})), api.URL)
	}
	// Output:
	// call 1, by "Bearer ada"
	// call 2, by "Bearer bob"
	// call 1, by "Bearer ada"
}

// Retries go inside the cache, so that concurrent misses share one series of them.
func Example_retries() {
	api := startAPI(2)
	defer api.Close()

	retrying := retryablehttp.NewClient()
	retrying.HTTPClient.CheckRedirect = func(*http.Request, []*http.Request) error {
		return http.ErrUseLastResponse // the cache must see each redirect
	}
	cache, err := httpcache.New(httpcache.WithTransport(&retryablehttp.RoundTripper{Client: retrying}))
	if err != nil {
		panic(err)
	}

	retrying.Logger, retrying.RetryWaitMax = nil, 10*time.Millisecond
	show(cache.Client(), api.URL)
	show(cache.Client(), api.URL)
	// Output:
	// call 3, by ""
	// call 3, by ""
}
