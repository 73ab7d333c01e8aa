package lrumap_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

// parses checks that read either fills a map with what write can write again, or
// fails and leaves it as it was. It returns read's error.
func parses[K comparable, V any](t *testing.T, data []byte,
	read func(*lrumap.LRUMap[K, V], []byte) error, write func(*lrumap.LRUMap[K, V]) ([]byte, error)) error {
	var key K
	var value V
	m := lrumap.Must(lrumap.New[K, V](lrumap.WithMaxSize(8), lrumap.WithClock(newHandClock()), lrumap.WithMaxAge(time.Hour)))
	require.NoError(t, m.Set(key, value))
	err := read(m, data)
	require.NoError(t, m.Check())
	if err != nil {
		require.Equal(t, []K{key}, m.Order())
		return err
	}
	keys := slices.Collect(m.Keys())
	data, err = write(m)
	require.NoError(t, err)
	m.Clear()
	require.NoError(t, read(m, data))
	require.Equal(t, keys, m.Order())
	return nil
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

// The fuzzer could never match a checksum, so each input is also tried with one added.
func FuzzRestore(f *testing.F) {
	type userMap = lrumap.LRUMap[any, *savedUser]
	read := func(m *userMap, data []byte) error { return m.Restore(bytes.NewReader(data)) }
	write := func(m *userMap) ([]byte, error) {
		var b bytes.Buffer
		err := m.Save(&b)
		return b.Bytes(), err
	}
	m := lrumap.Must(lrumap.New[any, *savedUser](lrumap.WithClock(newHandClock())))
	for i, key := range []any{"a", 1, nil} {
		require.NoError(f, m.SetWithMaxAge(key, []*savedUser{{"Ada", []string{"b"}, time.Unix(1, 0).UTC()}, {}, nil}[i], time.Minute))
		seed, err := write(m)
		require.NoError(f, err)
		f.Add(seed[:len(seed)-crc32.Size])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		sealed := binary.BigEndian.AppendUint32(slices.Clone(data), crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)))
		for _, data := range [][]byte{data, sealed} {
			if err := parses(t, data, read, write); err != nil {
				require.ErrorIs(t, err, lrumap.ErrBadSnapshot)
			}
		}
	})
}
