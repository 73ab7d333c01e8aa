package redistier

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func FuzzParseRecord(f *testing.F) {
	good := record{kindSet, 1, "0123456789abcdef", time.Minute, `"v"`}.encode()
	for _, seed := range []string{
		"", "LRT", good, good[:headLen], good[:headLen-1], "LRT\x02" + good[4:], "LRT\x01K" + good[5:],
		good[:headLen-8] + "\x00\x00\x00\x00\x00\x00\x00\x00", good[:headLen-8] + "\x7f\xff\xff\xff\xff\xff\xff\xff",
		record{kind: kindLease, maxAge: leaseLife}.encode(),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data string) {
		r, err := parseRecord(data)
		if err != nil {
			assert.Zero(t, r)
			return
		}
		assert.Equal(t, data, r.encode(), "no two byte strings are the same record")
		assert.Positive(t, r.maxAge)
		assert.Contains(t, "LSW", string(r.kind))

		head, err := parseRecord(headOf(data))
		require.NoError(t, err)
		r.payload = ""
		assert.Equal(t, r, head, "the head holds all but the value")
	})
}

func FuzzParseMessage(f *testing.F) {
	good := message{kindKey, 1, "key"}.encode()
	for _, seed := range []string{"", good, good + "s", good[:messageLen], "LRT\x02" + good[4:], message{kind: kindClear}.encode()} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data string) {
		sent := message{kindKey, uint64(len(data)), data}
		heard, err := parseMessage(sent.encode())
		require.NoError(t, err)
		assert.Equal(t, sent, heard, "any bytes are a key")

		m, err := parseMessage(data)
		if err != nil {
			assert.Zero(t, m)
			return
		}
		assert.Equal(t, data, m.encode())
		assert.Contains(t, "KC", string(m.kind))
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
		a, b := &server{root: rootName(namespace1)}, &server{root: rootName(namespace2)}
		assert.Equal(t, namespace1 == namespace2 && key1 == key2, a.entryName(key1) == b.entryName(key2))
		assert.NotEqual(t, b.root, a.entryName(key1))
	})
}
