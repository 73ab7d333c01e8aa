package httpcache_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/benbjohnson/clock"

	"github.com/lrumap/lrumap/httpcache"
)

// startAPI starts an API that greets the user in X-Api-Key, and states no freshness.
func startAPI() *httptest.Server {
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"v1"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader("hello "+r.Header.Get("X-Api-Key")))
	}))
}

// fetch returns the body and the Cache-Status of a GET.
func fetch(client *http.Client, url, key string) (body, status string) {
	req, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		panic(err)
	}
	req.Header.Set("X-Api-Key", key)
	resp, err := client.Do(req)
	if err != nil {
		panic(err)
	}
	defer func() { _ = resp.Body.Close() }()
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		panic(err)
	}
	return string(data), resp.Header.Get("Cache-Status")
}

func Example() {
	api := startAPI()
	defer api.Close()

	cache, err := httpcache.New(httpcache.WithMaxBytes(64<<20), httpcache.WithDefaultMaxAge(time.Minute))
	if err != nil {
		panic(err)
	}
	client := cache.Client() // or &http.Client{Transport: cache}

	for _, key := range []string{"ada", "bob", "ada"} {
		body, _ := fetch(client, api.URL, key)
		fmt.Println(body, "- hits:", cache.Stats().Hits)
	}
	// Output:
	// hello ada - hits: 0
	// hello bob - hits: 0
	// hello ada - hits: 1
}

func ExampleWithDir() {
	api := startAPI()
	defer api.Close()
	defer useTemporaryHome()()

	for range 2 { // as two runs of a program
		base, err := os.UserCacheDir()
		if err != nil {
			panic(err)
		}
		cache, err := httpcache.New(httpcache.WithDir(filepath.Join(base, "mytool"), 256<<20))
		if err != nil {
			panic(err)
		}
		_, status := fetch(cache.Client(), api.URL, "ada")
		fmt.Println(strings.Contains(status, "fwd-status=304"), cache.Stats().DiskHits)
	}
	// Output:
	// false 0
	// true 1
}

// useTemporaryHome keeps an example out of the real os.UserCacheDir.
func useTemporaryHome() (undo func()) {
	dir, err := os.MkdirTemp("", "httpcache")
	if err != nil {
		panic(err)
	}
	old := map[string]string{}
	for _, name := range []string{"HOME", "XDG_CACHE_HOME", "LocalAppData"} {
		old[name] = os.Getenv(name)
		_ = os.Setenv(name, dir)
	}
	return func() {
		for name, value := range old {
			_ = os.Setenv(name, value)
		}
		_ = os.RemoveAll(dir)
	}
}

func ExampleWithForcedMaxAge() {
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
	}))
	defer api.Close()

	cache, err := httpcache.New(httpcache.WithForcedMaxAge(5*time.Minute), httpcache.WithStaleIfError(time.Hour))
	if err != nil {
		panic(err)
	}
	for range 3 {
		fetch(cache.Client(), api.URL, "ada")
	}
	fmt.Println(cache.Stats().Hits, "hits")
	// Output: 2 hits
}

func ExampleWithUser() {
	api := startAPI()
	defer api.Close()
	type userKey struct{}

	cache, err := httpcache.New(httpcache.WithUser(func(req *http.Request) string {
		user, _ := req.Context().Value(userKey{}).(string) // set by the code that checked the login
		return user
	}))
	if err != nil {
		panic(err)
	}
	ctx := context.WithValue(context.Background(), userKey{}, "ada")
	for _, token := range []string{"old", "renewed"} {
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, api.URL, nil)
		if err != nil {
			panic(err)
		}
		req.Header.Set("Authorization", "Bearer "+token)
		resp, err := cache.Client().Do(req)
		if err != nil {
			panic(err)
		}
		_, _ = io.Copy(io.Discard, resp.Body)
		_ = resp.Body.Close()
		fmt.Printf("%s token: X-From-Cache is %q\n", token, resp.Header.Get("X-From-Cache"))
	}
	// Output:
	// old token: X-From-Cache is ""
	// renewed token: X-From-Cache is "1"
}

func ExampleWithClock() {
	api := startAPI()
	defer api.Close()

	mock := clock.NewMock() // github.com/benbjohnson/clock
	cache, err := httpcache.New(httpcache.WithClock(mock), httpcache.WithDefaultMaxAge(time.Minute))
	if err != nil {
		panic(err)
	}
	for range 3 {
		resp, err := cache.Client().Get(api.URL) // an httptest.Server that sends an ETag
		if err != nil {
			panic(err)
		}
		_ = resp.Body.Close()
		fmt.Println(resp.Header.Get("Cache-Status"))
		mock.Add(45 * time.Second)
	}
	// Output:
	// lrumap; fwd=uri-miss; ttl=60
	// lrumap; hit; ttl=15
	// lrumap; fwd=stale; fwd-status=304; ttl=60
}

func ExampleTransport_Invalidate() {
	api := startAPI()
	defer api.Close()
	cache, err := httpcache.New()
	if err != nil {
		panic(err)
	}
	fetch(cache.Client(), api.URL+"/me", "ada")
	fetch(cache.Client(), api.URL+"/me", "bob")
	fmt.Println(cache.Stats().Store.Len, "stored")

	if err := cache.Invalidate(api.URL + "/me"); err != nil {
		panic(err)
	}
	fmt.Println(cache.Stats().Store.Len, "stored")
	// Output:
	// 2 stored
	// 0 stored
}
