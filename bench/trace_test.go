package main

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func parse(text string) (*trace, error) { return parseTrace("dir/t.txt", strings.NewReader(text)) }

func zipped(t testing.TB, text string) string {
	t.Helper()
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, err := w.Write([]byte(text))
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return out.String()
}

func TestSpellingsOfOneTrace(t *testing.T) {
	const plain = "a 10\né 0\na 30\n"
	want := &trace{name: "t", keys: []string{"a", "é"}, requests: []request{{0, 10}, {1, 0}, {0, 30}}, sized: true, footprint: 10}
	for name, text := range map[string]string{
		"plain":        plain,
		"gzip":         zipped(t, plain),
		"CRLF":         "a 10\r\né 0\r\na 30\r\n",
		"BOM":          "\ufeff" + plain,
		"joined files": "\ufeffa 10\n\ufeffé 0\na 30\n",
		"blank lines":  "\n \na 10\n\r\né 0\n\t\na 30\n\n",
		"loose spaces": " a\t10\né   0 \na 30",
	} {
		got, err := parse(text)
		require.NoError(t, err, name)
		assert.Equal(t, want, got, name)
	}
}

func TestBadTraces(t *testing.T) {
	long := zipped(t, strings.Repeat("a 10\n", 1000))
	for text, want := range map[string]string{
		"":                                 "dir/t.txt: no requests",
		"a 1\n\nb 1 2\n":                   `dir/t.txt:3: "b 1 2": 3 fields`,
		"key size\na 1\n":                  `dir/t.txt:1: "key size": the size must be`,
		"a -1\n":                           `dir/t.txt:1: "a -1": the size must be`,
		"a 4294967296\n":                   `dir/t.txt:1: "a 4294967296": the size must be`,
		"a 1\nb\n":                         `dir/t.txt:2: "b": either every line`,
		"a\nb 1\n":                         `dir/t.txt:2: "b 1": either every line`,
		"1\r2\r":                           `dir/t.txt:1: "1\r2": holds a control character`,
		"\xff\xfea\x00\n\x00":              "not UTF-8",
		"\xef\ufeff\xbb\xbf":               "not UTF-8",
		"\xc3\ufeff\xa9":                   "not UTF-8",
		"a\n" + strings.Repeat("b", 1<<17): "dir/t.txt:2: the line is longer than 64 KiB",
		"\x1f\x8b":                         "dir/t.txt: unexpected EOF",
		long[:len(long)-10]:                "unexpected EOF",
	} {
		_, err := parse(text)
		assert.ErrorContains(t, err, want)
	}
}

func TestOtherFormatsAreToldTheForm(t *testing.T) {
	for text, want := range map[string]string{
		"1700000000,/users/1\n1700000001,/users/1\n":   "dir/t.txt: no key repeats",
		"1700000000 42\n1700000001 42\n":               "dir/t.txt: no key repeats",
		"1700000000 42\n1700000000 7\n1700000001 42\n": "dir/t.txt: no key repeats",
		"GET /users/1\n":     `dir/t.txt:1: "GET /users/1"`,
		"GET /users/1 200\n": "3 fields",
		"a 1\nb\n":           "either every line",
		"\n":                 "no requests",
	} {
		_, err := parse(text)
		require.ErrorContains(t, err, want)
		assert.ErrorContains(t, err, `want "key" or "key size" on each line`, text)
	}
}

func TestATraceIsBounded(t *testing.T) {
	old := maxTraceBytes
	t.Cleanup(func() { maxTraceBytes = old })
	maxTraceBytes = 1000
	for name, text := range map[string]string{
		"requests":    strings.Repeat("a\nb\n", 100),
		"blank lines": strings.Repeat("\n", 200),
		"long keys":   "a\n" + strings.Repeat("b", 1000) + "\na\n",
	} {
		_, err := parse(text)
		assert.ErrorContains(t, err, "the trace is too long", name)
	}
}

// Text is refused with its file's name, or gives a trace that survives being
// written out and read again.
func FuzzParseTrace(f *testing.F) {
	for _, seed := range []string{
		"1\n2\n1\n", "\ufeffa 10\r\n\r\nb 4294967295", "a 1\nb\n", "a b c", "\xff\xfe1\x00", "1\r2", " \ufeffa", zipped(f, "a\nb\na\n"),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := parse(text)
		if err != nil {
			require.Regexp(t, `^dir/t\.txt:(\d+:)? `, err.Error())
			return
		}
		var written strings.Builder
		for _, r := range got.requests {
			written.WriteString("\n" + got.keys[r.key])
			if got.sized {
				fmt.Fprint(&written, " ", r.size)
			}
		}
		again, err := parse(written.String())
		require.NoError(t, err)
		require.Equal(t, got, again)
	})
}

func TestLimits(t *testing.T) {
	plain, sized := &trace{name: "t", footprint: 2000}, &trace{name: "t", sized: true}
	for _, c := range []struct {
		trace *trace
		list  string
		want  []int64
	}{
		{plain, "", []int64{20, 100, 500}},
		{plain, "30, 10,30", []int64{10, 30}},
		{sized, "", []int64{1}},
		{sized, "5,2KiB,1 GiB", []int64{5, 2 << 10, 1 << 30}},
		{&trace{name: "glimpse"}, "", []int64{500, 1000, 1500}},
		{&trace{name: "glimpse"}, "7", []int64{7}},
	} {
		got, err := c.trace.limits(c.list)
		require.NoError(t, err)
		assert.Equal(t, c.want, got)
	}
	for _, bad := range []string{"0", "-1", "1.5", "ten", "1MB", "9000000000GiB"} {
		_, err := sized.limits("1," + bad)
		require.ErrorContains(t, err, fmt.Sprintf("%q", bad))
	}
	for _, bad := range []string{"1MiB", "100000001"} {
		_, err := plain.limits(bad)
		require.ErrorContains(t, err, fmt.Sprintf("%q", bad))
	}
}
