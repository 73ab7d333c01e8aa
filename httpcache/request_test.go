package httpcache

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// header reads lines that are split by |.
func header(s string) http.Header { return Fields(strings.Split(s, "|")...) }

func TestVaryMatching(t *testing.T) {
	for _, tt := range []struct {
		a, b string
		want bool
	}{
		{"A: 1|C: 1", "A: 1|C: 2", true},
		{"A: 1, 2", "A: 1|A: 2", true},
		{"Accept-Language: en, DE", "Accept-Language: EN,de", true},
		{"Accept-Language: en, de", "Accept-Language: de, en", false},
		{"A: x", "A: X", false},
		{"A: ", "", false},
		{"A: 1", "B: 1", false},
		{"A: 12|B: 3", "A: 1|B: 23", false},
	} {
		a, b, s := request{header: header(tt.a)}, request{header: header(tt.b)}, selector{vary: "A,Accept-Language,B"}
		assert.Equal(t, tt.want, a.key(s) == b.key(s), "%+v", tt)
	}
}

func FuzzUsersAreKeptApart(f *testing.F) {
	f.Add("A: 1|B: 2", "B: 2|A: 1")
	f.Add("A: 1|A: 2", "A: 1, 2")
	f.Add("A: 1B2", "A: 1|B: 2")
	f.Add("a: 1", "A: 1")
	f.Add("A: ", "")
	f.Fuzz(func(t *testing.T, a, b string) {
		user := func(s string) request {
			return new(config).newRequest(&http.Request{URL: &url.URL{}, Header: header(s)})
		}
		ra, rb := user(a), user(b)
		require.Equal(t, assert.ObjectsAreEqual(ra.header, rb.header), ra.user == rb.user)
	})
}
