package disk

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"
	"net/http"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var sample = &Response{
	Vary: "Accept", ForAll: true, Uncompressed: true,
	Received: time.Unix(1e9, 7), Delay: time.Second,
	Status: "200 OK", Proto: "HTTP/1.1", StatusCode: 200, ProtoMajor: 1, ProtoMinor: 1, ContentLength: -1,
	Header: http.Header{"A": {"2", "1"}, "B": {""}}, Trailer: http.Header{"C": {"\x00\xff"}}, Body: []byte("body"),
}

var sampleKey = Digest{2}

func encoded(r *Response) []byte { return bytes.Join(encode(Digest{1}, sampleKey, r), nil) }

// sealed adds the right checksum.
func sealed(data []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clone(data), crc32.Checksum(data, castagnoli))
}

func TestAFileHoldsAllOfAResponse(t *testing.T) {
	got, err := decode(encoded(sample), Digest{1}, sampleKey)
	require.NoError(t, err)
	assert.Equal(t, sample, got)
}

func TestNoDamageIsMissed(t *testing.T) {
	data := encoded(sample)
	content := data[:len(data)-checkLen]
	damaged := [][]byte{append(slices.Clone(data), 0), sealed(append(slices.Clone(content), 0))}
	for i := range data {
		damaged = append(damaged, data[:i], sealed(content[:min(i, len(content)-1)]))
		for bit := range 8 {
			flipped := slices.Clone(data)
			flipped[i] ^= 1 << bit
			damaged = append(damaged, flipped)
		}
	}
	newer := slices.Clone(content)
	newer[len(magic)]++
	unknownFlag := slices.Clone(content)
	unknownFlag[bytes.Index(content, sample.Body)+len(sample.Body)] |= 2 * (allFlags + 1) // a varint doubles its number
	for _, data := range append(damaged, sealed(newer), sealed(unknownFlag)) {
		_, err := decode(data, Digest{1}, sampleKey)
		require.ErrorIs(t, err, errDamaged, "%q", data)
	}
	for _, names := range [][2]Digest{{{9}, sampleKey}, {{1}, {9}}} {
		_, err := decode(data, names[0], names[1])
		require.ErrorIs(t, err, errDamaged, "a file under another's name")
	}
}

func TestALengthDecidesNoAllocation(t *testing.T) {
	content := encoded(sample)
	content = content[:len(content)-checkLen]
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for at := len(prefix(Digest{}, Digest{})); at < len(content); at++ {
		for _, length := range []int64{1 << 30, math.MaxInt64, -1} {
			_, _ = decode(sealed(slices.Concat(content[:at], binary.AppendVarint(nil, length), content[at+1:])), Digest{1}, sampleKey)
		}
	}
	runtime.ReadMemStats(&after)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(10<<20))
}

// The checksum is added here, so that the fuzzer gets past it.
func FuzzDecode(f *testing.F) {
	start := prefix(Digest{1}, sampleKey)
	for _, r := range []*Response{sample, {}} {
		data := encoded(r)
		f.Add(data[len(start) : len(data)-checkLen])
	}
	f.Fuzz(func(t *testing.T, fields []byte) {
		_, err := decode(fields, Digest{1}, sampleKey)
		require.Error(t, err)
		first, err := decode(sealed(slices.Concat(start, fields)), Digest{1}, sampleKey)
		if err != nil {
			return
		}
		second, err := decode(encoded(first), Digest{1}, sampleKey)
		require.NoError(t, err)
		require.Equal(t, first, second)
	})
}
