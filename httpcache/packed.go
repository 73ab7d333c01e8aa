package httpcache

import (
	"encoding/binary"
	"iter"
	"net/http"
	"slices"

	"github.com/lrumap/lrumap/httpcache/internal/rfc9111"
)

// packed is a header in one string, as names and values with their lengths. It
// is smaller than a map, its size is known, and the collector need not scan it.
type packed struct {
	data  string
	lines int
}

// pack returns the fields of h that may be stored.
func pack(h http.Header) packed {
	b, lines := make([]byte, 0, 512), 0
	for name, values := range rfc9111.StoredFields(h) {
		for _, value := range values {
			b = appendString(appendString(b, name), value)
			lines++
		}
	}
	return packed{string(b), lines}
}

// all yields each line's name and value. The lines of a field are adjacent.
func (p packed) all() iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for rest := p.data; rest != ""; {
			var name, value string
			name, rest = cutString(rest)
			value, rest = cutString(rest)
			if !yield(name, value) {
				return
			}
		}
	}
}

// get returns the first value of a field, by its canonical name.
func (p packed) get(name string) string {
	for n, value := range p.all() {
		if n == name {
			return value
		}
	}
	return ""
}

// unpack returns a new header, with room for the three fields that a hit adds.
func (p packed) unpack() http.Header {
	h, values := make(http.Header, p.lines+3), make([]string, 0, p.lines)
	start, previous := 0, ""
	for name, value := range p.all() {
		if name != previous {
			start, previous = len(values), name
		}
		values = append(values, value)
		h[name] = slices.Clip(values[start:])
	}
	return h
}

func appendString(b []byte, s string) []byte {
	return append(binary.BigEndian.AppendUint32(b, uint32(len(s))), s...)
}

// cutString takes what appendString added off the front of s.
func cutString(s string) (first, rest string) {
	end := 4 + binary.BigEndian.Uint32([]byte(s[:4]))
	return s[4:end], s[end:]
}
