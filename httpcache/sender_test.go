package httpcache_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/lrumap/lrumap/httpcache"
)

func TestARefreshHasItsOwnCopyOfItsRequestsStrings(t *testing.T) {
	proceed := make(chan struct{}, 1)
	r := newRig(t, "", transportFunc(func(req *http.Request) (*http.Response, error) {
		<-proceed
		body := fmt.Sprint(req.URL, req.Host, req.Header)
		return &http.Response{
			StatusCode: http.StatusOK, ContentLength: int64(len(body)), Body: io.NopCloser(strings.NewReader(body)),
			Header: httpcache.Fields("Cache-Control: max-age=60, stale-while-revalidate=60"),
		}, nil
	}))
	get := func(s string) reply {
		u := &url.URL{Scheme: "http", User: url.UserPassword(s, s), Host: s, Path: s, RawQuery: s}
		return r.do(&http.Request{URL: u, Host: s, Header: http.Header{"Authorization": {s}, s: {"1"}}})
	}
	proceed <- struct{}{}
	want := get("user-a").body
	r.settle()
	r.clock.Add(90 * time.Second)

	buffer := []byte("user-a") // some servers hand out strings over a buffer that they reuse
	get(reflect.NewAt(reflect.TypeFor[string](), reflect.ValueOf(&buffer).UnsafePointer()).Elem().String())
	buffer[5] = 'b'
	close(proceed)
	r.settle()
	assert.Equal(t, want, get("user-a").body)
	assert.EqualValues(t, 2, r.calls.Load())
}
