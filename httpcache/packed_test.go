package httpcache

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

func FuzzPacking(f *testing.F) {
	f.Add("")
	f.Add("A: 1|B: |A: 2")
	f.Add("Connection: a|A: 1|Set-Cookie: b|C: \x00\xff")
	f.Fuzz(func(t *testing.T, s string) {
		h := rfc9111.Canonical(header(s))
		got := pack(h).unpack()
		require.NotContains(t, got, "Set-Cookie")
		for name, values := range got {
			_ = append(values, "spills into no other field")
			require.Equal(t, h[name][0], pack(h).get(name))
		}
		for name, values := range h {
			if got[name] != nil || len(name) == 1 && h["Connection"] == nil {
				require.Equal(t, values, got[name])
			}
		}
	})
}
