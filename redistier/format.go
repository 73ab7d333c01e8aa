package redistier

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// What this file writes must stay readable by every later release. It is set out
// in docs/redis-protocol.md.
const (
	magic    = "LRT"
	format   = 1
	preamble = len(magic) + 2 // with the format and the kind

	generationLen = 16
	headLen       = preamble + 8 + generationLen + 8
	messageLen    = preamble + 8 + 4 // without the key

	kindLoaded, kindSet, kindLease = 'L', 'S', 'W'
	kindKey, kindClear             = 'K', 'C'
)

// rootName names a namespace's generation key and channel. Its entries add a
// colon and the key. The empty hash tag makes Cluster ignore any that follow.
func rootName(namespace string) string {
	return fmt.Sprintf("lrumap:{}:%d:%s", len(namespace), namespace)
}

// A record is what an entry in Redis holds: a value, or a lease to load one.
type record struct {
	kind       byte
	stamp      uint64        // random
	generation string        // padded with zeros, which match no generation
	maxAge     time.Duration // whole milliseconds
	payload    string
}

// noGeneration is that of a record which is of no use to a reader.
var noGeneration = string(make([]byte, generationLen))

// newRecord returns a record that lives for maxAge, as nearly as Redis can.
func newRecord(kind byte, generation string, maxAge time.Duration, payload string) record {
	return record{kind, rand.Uint64(), generation, max(maxAge.Truncate(time.Millisecond), time.Millisecond), payload}
}

// encode returns the bytes of r. The zero record has none.
func (r record) encode() string { return r.head() + r.payload }

func (r record) head() string {
	if r.kind == 0 {
		return ""
	}
	var generation [generationLen]byte
	copy(generation[:], r.generation)
	b := binary.BigEndian.AppendUint64(begin(r.kind), r.stamp)
	b = binary.BigEndian.AppendUint64(append(b, generation[:]...), uint64(r.maxAge.Milliseconds()))
	return string(b)
}

// headOf returns the part of data that tells one record from another.
func headOf(data string) string { return data[:min(len(data), headLen)] }

func parseRecord(data string) (record, error) {
	kind, rest, err := open(data, headLen, kindLoaded, kindSet, kindLease)
	if err != nil {
		return record{}, err
	}
	ms := binary.BigEndian.Uint64([]byte(rest[8+generationLen:][:8]))
	if ms == 0 || ms > math.MaxInt64/uint64(time.Millisecond) {
		return record{}, fmt.Errorf("a max age of %d ms is out of range", ms)
	}
	return record{
		kind:       kind,
		stamp:      binary.BigEndian.Uint64([]byte(rest[:8])),
		generation: rest[8:][:generationLen],
		maxAge:     time.Duration(ms) * time.Millisecond,
		payload:    data[headLen:],
	}, nil
}

// A message tells the other processes of a write.
type message struct {
	kind   byte
	origin uint64
	key    string
}

func (m message) encode() string {
	b := binary.BigEndian.AppendUint64(begin(m.kind), m.origin)
	return string(binary.BigEndian.AppendUint32(b, uint32(len(m.key)))) + m.key
}

func parseMessage(data string) (message, error) {
	kind, rest, err := open(data, messageLen, kindKey, kindClear)
	if err != nil {
		return message{}, err
	}
	key := data[messageLen:]
	if n := binary.BigEndian.Uint32([]byte(rest[8:12])); int64(n) != int64(len(key)) {
		return message{}, fmt.Errorf("a key of %d bytes should have %d", len(key), n)
	}
	return message{kind, binary.BigEndian.Uint64([]byte(rest[:8])), key}, nil
}

func begin(kind byte) []byte { return append([]byte(magic), format, kind) }

// open checks the preamble and length of data, and returns what follows the kind.
func open(data string, minLen int, kinds ...byte) (kind byte, rest string, err error) {
	switch {
	case len(data) < preamble || !strings.HasPrefix(data, magic):
		return 0, "", errors.New("not written by redistier")
	case data[len(magic)] != format:
		return 0, "", fmt.Errorf("format %d is unknown to this release, which reads format %d", data[len(magic)], format)
	case len(data) < minLen:
		return 0, "", fmt.Errorf("cut short at %d bytes", len(data))
	}
	if kind = data[preamble-1]; !slices.Contains(kinds, kind) {
		return 0, "", fmt.Errorf("kind %q is unknown", kind)
	}
	return kind, data[preamble:], nil
}
