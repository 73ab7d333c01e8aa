package remote

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func FuzzParseRecord(f *testing.F) {
	good := Record{KindSet, 1, "0123456789abcdef", time.Minute, `"v"`}.encode()
	for _, seed := range []string{
		"", "LRT", good, good[:headLen], good[:headLen-1], "LRT\x02" + good[4:], "LRT\x01K" + good[5:],
		good[:headLen-8] + "\x00\x00\x00\x00\x00\x00\x00\x00", good[:headLen-8] + "\x7f\xff\xff\xff\xff\xff\xff\xff",
		Record{Kind: KindLease, MaxAge: time.Second}.encode(),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data string) {
		r, err := ParseRecord(data)
		if err != nil {
			assert.Zero(t, r)
			return
		}
		assert.Equal(t, data, r.encode(), "no two byte strings are the same record")
		assert.Positive(t, r.MaxAge)
		assert.Contains(t, "LSW", string(r.Kind))

		head, err := ParseRecord(headOf(data))
		require.NoError(t, err)
		r.Payload = ""
		assert.Equal(t, r, head, "the head holds all but the value")
	})
}

func FuzzParseMessage(f *testing.F) {
	good := Message{KindKey, 1, "key"}.encode()
	for _, seed := range []string{"", good, good + "s", good[:messageLen], "LRT\x02" + good[4:], Message{Kind: KindClear}.encode()} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data string) {
		sent := Message{KindKey, uint64(len(data)), data}
		heard, err := parseMessage(sent.encode())
		require.NoError(t, err)
		assert.Equal(t, sent, heard, "any bytes are a key")

		m, err := parseMessage(data)
		if err != nil {
			assert.Zero(t, m)
			return
		}
		assert.Equal(t, data, m.encode())
		assert.Contains(t, "KC", string(m.Kind))
		for _, damaged := range []string{data[:len(data)-1], data + "x"} {
			_, err = parseMessage(damaged)
			require.Error(t, err, "it must not name another key")
		}
	})
}

func FuzzNames(f *testing.F) {
	f.Add("a", ":b", "a:", "b")
	f.Add("", "", "0:", "")
	f.Add("a", "b", "a:b", "")
	f.Fuzz(func(t *testing.T, namespace1, key1, namespace2, key2 string) {
		a, b := &Namespace{root: RootName(namespace1)}, &Namespace{root: RootName(namespace2)}
		assert.Equal(t, namespace1 == namespace2 && key1 == key2, a.entryName(key1) == b.entryName(key2))
		assert.NotEqual(t, b.root, a.entryName(key1))
	})
}
