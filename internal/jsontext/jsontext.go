// Package jsontext examines JSON as text, for what encoding/json would lose or
// report unclearly.
package jsontext

import (
	"bytes"
	"encoding/json"
	"math/big"
	"reflect"
	"regexp"
	"strings"
	"unicode"
)

// Encoding returns "UTF-16" or "UTF-32" if data starts as such JSON does, or else "".
// JSON starts with an ASCII character, which they pad with zeros.
func Encoding(data []byte) string {
	for _, mark := range []string{"\x00\x00\xfe\xff", "\xff\xfe\x00\x00", "\xfe\xff", "\xff\xfe"} {
		if bytes.HasPrefix(data, []byte(mark)) {
			return map[int]string{2: "UTF-16", 4: "UTF-32"}[len(mark)]
		}
	}
	zeros := func(n int) int { return bytes.Count(data[:min(n, len(data))], []byte{0}) }
	switch {
	case len(data) >= 4 && zeros(4) == 3:
		return "UTF-32"
	case len(data) >= 4 && zeros(2) == 1 && zeros(4) == 2:
		return "UTF-16"
	}
	return ""
}

// Excerpt returns the start of valid JSON on one line, and does not cut a word unless
// it is very long.
func Excerpt(data []byte) string {
	const most = 40
	var line bytes.Buffer
	_ = json.Compact(&line, data)
	text := []rune(line.String())
	if len(text) <= most {
		return string(text)
	}
	end := most
	for end > most/2 && (unicode.IsLetter(text[end]) || unicode.IsDigit(text[end])) {
		end--
	}
	return strings.TrimSpace(string(text[:end])) + "…"
}

// escapes matches a whole surrogate pair, or else captures a half, or else skips
// another escape.
var escapes = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f]..)|\\.`)

// HasHalfSurrogate reports whether valid JSON escapes half of a surrogate pair, which
// encoding/json turns into U+FFFD.
func HasHalfSurrogate(data []byte) bool {
	if bytes.IndexByte(data, '\\') < 0 {
		return false
	}
	for _, match := range escapes.FindAllSubmatch(data, -1) {
		if match[1] != nil {
			return true
		}
	}
	return false
}

// Equal reports whether two valid JSON texts mean the same, however they are spelled.
// Numbers are compared exactly.
func Equal(a, b []byte) bool { return bytes.Equal(a, b) || reflect.DeepEqual(parse(a), parse(b)) }

func parse(data []byte) (value any) {
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.UseNumber()
	_ = dec.Decode(&value)
	return normalize(value)
}

func normalize(value any) any {
	switch v := value.(type) {
	case []any:
		for i := range v {
			v[i] = normalize(v[i])
		}
	case map[string]any:
		for name := range v {
			v[name] = normalize(v[name])
		}
	case json.Number:
		return normalizeNumber(strings.ToLower(string(v)))
	}
	return value
}

// normalizeNumber writes a number as its significant digits and an exponent. It does
// not expand the exponent, which may be huge.
func normalizeNumber(text string) json.Number {
	text, negative := strings.CutPrefix(text, "-")
	text, exponentText, _ := strings.Cut(text, "e")
	whole, fraction, _ := strings.Cut(text, ".")
	digits := strings.TrimRight(whole+fraction, "0")
	exponent := big.NewInt(int64(len(whole) - len(digits)))
	if given, ok := new(big.Int).SetString(exponentText, 10); ok {
		exponent.Add(exponent, given)
	}
	switch digits = strings.TrimLeft(digits, "0"); {
	case digits == "":
		return "0"
	case negative:
		digits = "-" + digits
	}
	return json.Number(digits + "e" + exponent.String())
}
