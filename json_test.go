package lrumap_test

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestJSONRoundTrip(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		t.set(m, "john:26 adam:29")
		data, err := json.Marshal(m)
		require.NoError(t, err)
		assert.JSONEq(t, `[{"key":"john","value":26},{"key":"adam","value":29}]`, string(data))

		var doc struct{ Ages *intMap }
		require.NoError(t, json.Unmarshal([]byte(`{"Ages":`+string(data)+`}`), &doc))
		assert.Equal(t, "john:26 < adam:29", doc.Ages.String())

		require.NoError(t, m.UnmarshalJSON([]byte("null")))
		assert.Equal(t, 2, m.Len())
		require.NoError(t, m.UnmarshalJSON([]byte("\ufeff[]")))
		assert.Zero(t, m.Len())

		t.set(m, "\xff:1")
		_, err = m.MarshalJSON()
		require.ErrorContains(t, err, `"\xff" is not UTF-8`)

		pointers := newMap[string, *int](t)
		require.NoError(t, pointers.UnmarshalJSON([]byte(`[{"key":"a","value":null}]`)))
		assert.Equal(t, "<nil> true", text(pointers.Get("a")))
	})
}

// A textLength decodes any JSON as the length of its text.
type textLength int

func (n *textLength) UnmarshalJSON(data []byte) error {
	*n = textLength(len(data))
	return nil
}

func TestAnUnmarshalerDecidesWhatNullMeans(t *testing.T) {
	var m lrumap.LRUMap[string, textLength]
	require.NoError(t, m.UnmarshalJSON([]byte(`[{"key":"a","value":null}]`)))
	assert.Equal(t, "a:4", m.String())
}

func TestBadJSONChangesNothing(t *testing.T) {
	run(t, func(t *rig) {
		m := t.sized(10)
		t.set(m, "x:1")
		const good = `{"key":"a","value":1}`
		for data, want := range map[string]string{
			``:                                      "unexpected end",
			`[` + good:                              "unexpected end",
			good:                                    "array",
			`[` + good + `,{"key":"b"}]`:            `item 1: no "value"`,
			`[{"value":1}]`:                         `item 0: no "key"`,
			`[` + good + `,null]`:                   `item 1: no "key"`,
			`[7]`:                                   "item 0: 7 is not an object",
			`[{"key":5,"value":1}]`:                 "item 0: key 5",
			`[{"key":"a","value":"one"}]`:           `item 0: value "one"`,
			`[` + good + `,{"key":"b","value":11}]`: `key "b" has size 11`,
			`[{"key":null,"value":1}]`:              "item 0: key null",
			`[{"key":"a","value":null}]`:            "item 0: value null",
			"[{\"key\":\"caf\xe9\",\"value\":1}]":   `item 0: key "caf\xe9" is not UTF-8`,
			`[1,,]`:                                 "at byte 4",
		} {
			require.ErrorContains(t, m.UnmarshalJSON([]byte(data)), want, data)
		}
		assert.Equal(t, "x:1", m.String())
		t.heard()

		require.ErrorIs(t, newMap[any, any](t).UnmarshalJSON([]byte(`[{"key":[1],"value":1}]`)), lrumap.ErrInvalidKey)
	})
}

type (
	namedKey string
	hexKey   string
)

func (k hexKey) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, []byte(k)), nil }

func TestMarshalJSONFindsAStringThatIsNotUTF8AnywhereInAKey(t *testing.T) {
	type fields struct {
		Name    string
		Skipped string `json:"-"`
		hidden  string
	}
	marshal := func(key any) error {
		m := new(lrumap.LRUMap[any, any])
		require.NoError(t, m.Set(key, 1))
		_, err := m.MarshalJSON()
		return err
	}
	for _, key := range []any{namedKey("\xff"), [2]string{"a", "\xff"}, fields{Name: "\xff"}, [1]any{"\xff"}} {
		require.ErrorIs(t, marshal(key), lrumap.ErrInvalidKey, "%#v", key)
	}
	for _, key := range []any{nil, namedKey("\ufffd"), hexKey("\xff"), fields{Skipped: "\xff", hidden: "\xff"}} {
		require.NoError(t, marshal(key), "%#v", key)
	}
}

func FuzzJSON(f *testing.F) {
	for _, seed := range []string{`[{"key":"a","value":1},{"key":"a","value":2}]`, `[{"key":[1],"value":{"a":null}}]`,
		`[{"key":1.5,"Value":"\ud800"},null]`, "\ufeff[]", `null`, `[{"key":"a"`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_ = parses(t, data, (*intMap).UnmarshalJSON, (*intMap).MarshalJSON)
		_ = parses(t, data, (*lrumap.LRUMap[any, any]).UnmarshalJSON, (*lrumap.LRUMap[any, any]).MarshalJSON)
	})
}

// encoding/json moves the elements of a slice as it grows, though they are maps in use.
func TestAMapThatJSONHasMovedStillWorks(t *testing.T) {
	var maps []struct{ M intMap }
	const one = `{"M":[{"key":"a","value":1},{"key":"b","value":2}]}`
	require.NoError(t, json.Unmarshal([]byte("["+one+strings.Repeat(","+one, 8)+"]"), &maps))
	synctest.Test(t, func(t *testing.T) {
		m := &maps[0].M
		m.Get("a")
		for _, key := range []string{"c", "d", "e"} {
			require.NoError(t, m.Set(key, 3))
		}
		_, err := m.GetOrLoad(t.Context(), "f", func(ctx context.Context, _ string) (int, error) { <-ctx.Done(); return 0, nil })
		require.ErrorIs(t, err, lrumap.ErrTimeout)
		assert.Equal(t, "b:2 < a:1 < c:3 < d:3 < e:3", m.String())
		assert.NoError(t, m.Check())
	})
}

// decodes returns the keys that UnmarshalJSON makes of the given ones, or its error.
func decodes[K comparable, V any](keys ...string) string {
	var m lrumap.LRUMap[K, V]
	if err := m.UnmarshalJSON([]byte(`[{"key":` + strings.Join(keys, `,"value":1},{"key":`) + `,"value":1}]`)); err != nil {
		return strings.TrimPrefix(err.Error(), "lrumap: JSON ")
	}
	return text(slices.Collect(m.Keys()))
}

// An addrKey decodes an IP address as its canonical text.
type addrKey string

func (k *addrKey) UnmarshalText(data []byte) error {
	addr, err := netip.ParseAddr(string(data))
	*k = addrKey(addr.String())
	return err
}

// proof/types_test.go has the keys that are floats, arrays and structs.
func TestUnmarshalJSONNeverMergesDifferentKeys(t *testing.T) {
	assert.Equal(t, `item 0: key "\ud83d" has half of a surrogate pair`, decodes[string, int](`"\ud83d"`, `"\ud83e"`))
	assert.Equal(t, "item 1: key 9007199254740993 would become the same interface {} as key 9007199254740992 of item 0",
		decodes[any, any](`9007199254740992`, `9007199254740993`))
	assert.Equal(t, `[😀 \ud83d a]`, decodes[string, int](`"\ud83d\ude00"`, `"\\ud83d"`, `"a"`, `"\u0061"`))
	assert.Equal(t, "[::1]", decodes[addrKey, int](`"::1"`, `"0::1"`), "an unmarshaler decides which keys are the same")
}

func TestJSONErrorsSayWhatToChange(t *testing.T) {
	type user struct {
		Name string
		Age  int
	}
	var m lrumap.LRUMap[string, *user]
	const shape = `lrumap: JSON: want an array such as [{"key":…,"value":…}], but found `
	for data, want := range map[string]string{
		`{"adam":29}`:                   shape + `{"adam":29}`,
		`"adam"`:                        shape + `"adam"`,
		"\xff\xfe[\x00]\x00":            "lrumap: JSON: the text is UTF-16, and must be UTF-8",
		"\xfe\xff\x00[\x00]":            "lrumap: JSON: the text is UTF-16, and must be UTF-8",
		"[\x00]\x00":                    "lrumap: JSON: the text is UTF-16, and must be UTF-8",
		"\xff\xfe\x00\x00[\x00\x00\x00": "lrumap: JSON: the text is UTF-32, and must be UTF-8",
		"[[\n  1,\n  2\n]]":             "lrumap: JSON item 0: [1,2] is not an object",
		`[{
			"key": "a",
			"value": {
				"Name": "Augusta Ada King, Countess of Lovelace",
				"Age": "36"
			}
		}]`: `lrumap: JSON item 0: value {"Name":"Augusta Ada King, Countess of…: json: cannot unmarshal string into Go struct field user.Age of type int`,
	} {
		assert.EqualError(t, m.UnmarshalJSON([]byte(data)), want)
	}
}
