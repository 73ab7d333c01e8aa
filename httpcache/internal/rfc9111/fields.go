package rfc9111

import (
	"iter"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
)

// longest stands for any number of seconds that is greater (1.2.2). A
// few of them can be added without overflow.
const longest = 1 << 31 * time.Second

// clamp brings d between 0 and longest.
func clamp(d time.Duration) time.Duration { return min(max(d, 0), longest) }

// Canonical returns h, or a copy if some of its names are not in canonical form.
// Such fields are sent like any other, but Header.Get does not find them.
func Canonical(h http.Header) http.Header {
	for name := range h {
		if name == http.CanonicalHeaderKey(name) {
			continue
		}
		fixed := make(http.Header, len(h))
		for _, name := range slices.Sorted(maps.Keys(h)) {
			key := http.CanonicalHeaderKey(name)
			fixed[key] = append(fixed[key], h[name]...)
		}
		return fixed
	}
	return h
}

// Has reports whether a canonical header has a field.
func Has(h http.Header, name string) bool { return len(h[name]) > 0 }

func trim(s string) string { return strings.Trim(s, " \t") }

// IsToken reports whether s is a token (RFC 9110, 5.6.2), as the name of a field is.
func IsToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
	})
}

// members yields the members of a list (RFC 9110, 5.6.1) that are not empty. A
// comma in a quoted string does not end one.
func members(lines []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range lines {
			for line != "" {
				end := 0
				for end < len(line) && line[end] != ',' {
					n, _ := quotedLen(line[end:])
					end += max(n, 1)
				}
				if member := trim(line[:end]); member != "" && !yield(member) {
					return
				}
				line = strings.TrimPrefix(line[end:], ",")
			}
		}
	}
}

// quotedLen returns the length of the quoted string that s starts with, which is
// 0 if there is none and all of s if it is not closed.
func quotedLen(s string) (n int, closed bool) {
	if !strings.HasPrefix(s, `"`) {
		return 0, false
	}
	for i := 1; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			return i + 1, true
		}
	}
	return len(s), false
}

// parseDigits reads a decimal number without a sign, and returns limit for one
// that is greater. The limit must be below a tenth of the greatest int64.
func parseDigits(s string, limit int64) (n int64, ok bool) {
	for _, c := range []byte(s) {
		if c < '0' || c > '9' {
			return 0, false
		}
		n = min(n*10+int64(c-'0'), limit)
	}
	return n, s != ""
}

func parseSeconds(s string) (time.Duration, bool) {
	n, ok := parseDigits(s, int64(longest/time.Second))
	return time.Duration(n) * time.Second, ok
}

// parseAge reads the first member of Age, and ignores a bad one (5.1).
func parseAge(lines []string) time.Duration {
	for first := range members(lines) {
		age, _ := parseSeconds(first)
		return age
	}
	return 0
}

// The three formats of RFC 9110, 5.6.7.
var dateLayouts = []string{
	http.TimeFormat,
	"Monday, 02-Jan-06 15:04:05 GMT",
	"Mon Jan _2 15:04:05 2006",
}

// parseDate reads a field that holds one date, in any case (4.2).
func parseDate(lines []string) (time.Time, bool) {
	if len(lines) != 1 {
		return time.Time{}, false
	}
	s := trim(lines[0])
	if !strings.HasSuffix(s, "GMT") { // Parse takes names in any case, but not this
		s = strings.ToUpper(s)
	}
	for _, layout := range dateLayouts {
		if t, err := time.Parse(layout, s); err == nil && spacing(s) == spacing(layout) {
			return t, true
		}
	}
	return time.Time{}, false
}

// spacing measures a date from the end of the day's name. It shows what Parse
// allows and the grammar does not, such as a short hour or a fraction of a second.
func spacing(date string) [2]int {
	_, date, _ = strings.Cut(date, " ")
	return [2]int{strings.IndexByte(date, ':'), len(date)}
}

// ParseVary returns the names in Vary: canonical, sorted and joined by commas. It
// fails for * and for a malformed name, which no request can match.
func ParseVary(lines []string) (string, bool) {
	var names []string
	for name := range members(lines) {
		if name == "*" || !IsToken(name) {
			return "", false
		}
		names = append(names, http.CanonicalHeaderKey(name))
	}
	slices.Sort(names)
	return strings.Clone(strings.Join(slices.Compact(names), ",")), true // Join may return part of a line
}

// parseRange returns the one range of bytes that Range selects from size of them,
// as a slice's bounds (RFC 9110, 14.1.2). It fails for several, and for none.
func parseRange(lines []string, size int) (from, to int, ok bool) {
	if len(lines) != 1 {
		return 0, 0, false
	}
	spec, isBytes := strings.CutPrefix(strings.ToLower(trim(lines[0])), "bytes=")
	first, last, isRange := strings.Cut(spec, "-")
	a, hasFirst := parseDigits(first, int64(size))
	b, hasLast := parseDigits(last, int64(size))
	switch {
	case hasFirst && hasLast:
		from, to = int(a), min(int(b)+1, size)
	case hasFirst && last == "":
		from, to = int(a), size
	case first == "" && hasLast:
		from, to = size-int(b), size
	}
	return from, to, isBytes && isRange && from < to
}

var blanks = strings.NewReplacer(" ", "", "\t", "")

// Normalize combines the lines of a field that Vary names, so that two requests
// can be compared (4.1). It drops case and blanks only where they mean nothing.
func Normalize(name string, lines []string) string {
	value := strings.Join(lines, ", ")
	switch name {
	case "Accept-Charset", "Accept-Encoding", "Accept-Language":
		return strings.ToLower(blanks.Replace(value))
	}
	return value
}
