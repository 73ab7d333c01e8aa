package remote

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
)

// These are the kinds of record, and of message.
const (
	KindLoaded = 'L'
	KindSet    = 'S'
	KindLease  = 'W'

	KindKey   = 'K'
	KindClear = 'C'
)

// RootName names a namespace's generation key and channel. Its entries add a
// colon and the key. The empty hash tag makes Cluster ignore any that follow.
func RootName(namespace string) string {
	return fmt.Sprintf("lrumap:{}:%d:%s", len(namespace), namespace)
}

// A Record is what an entry in Redis holds: a value, or a lease to load one.
type Record struct {
	Kind       byte
	stamp      uint64        // random
	Generation string        // padded with zeros, which match no generation
	MaxAge     time.Duration // whole milliseconds
	Payload    string
}

// NoGeneration is that of a record which is of no use to a reader.
var NoGeneration = string(make([]byte, generationLen))

// NewRecord returns a record that lives for maxAge, as nearly as Redis can.
func NewRecord(kind byte, generation string, maxAge time.Duration, payload string) Record {
	return Record{kind, rand.Uint64(), generation, max(maxAge.Truncate(time.Millisecond), time.Millisecond), payload}
}

// encode returns the bytes of r. The zero record has none.
func (r Record) encode() string { return r.Head() + r.Payload }

// Head returns the first bytes of r, which tell it from every other record.
func (r Record) Head() string {
	if r.Kind == 0 {
		return ""
	}
	var generation [generationLen]byte
	copy(generation[:], r.Generation)
	b := binary.BigEndian.AppendUint64(begin(r.Kind), r.stamp)
	b = binary.BigEndian.AppendUint64(append(b, generation[:]...), uint64(r.MaxAge.Milliseconds()))
	return string(b)
}

// headOf returns the part of data that tells one record from another.
func headOf(data string) string { return data[:min(len(data), headLen)] }

// ParseRecord reads a record, or the head of one.
func ParseRecord(data string) (Record, error) {
	kind, rest, err := open(data, headLen, KindLoaded, KindSet, KindLease)
	if err != nil {
		return Record{}, err
	}
	ms := binary.BigEndian.Uint64([]byte(rest[8+generationLen:][:8]))
	if ms == 0 || ms > math.MaxInt64/uint64(time.Millisecond) {
		return Record{}, fmt.Errorf("a max age of %d ms is out of range", ms)
	}
	return Record{
		Kind:       kind,
		stamp:      binary.BigEndian.Uint64([]byte(rest[:8])),
		Generation: rest[8:][:generationLen],
		MaxAge:     time.Duration(ms) * time.Millisecond,
		Payload:    data[headLen:],
	}, nil
}

// A Message tells the other processes of a write.
type Message struct {
	Kind   byte
	origin uint64
	Key    string
}

func (m Message) encode() string {
	b := binary.BigEndian.AppendUint64(begin(m.Kind), m.origin)
	return string(binary.BigEndian.AppendUint32(b, uint32(len(m.Key)))) + m.Key
}

func parseMessage(data string) (Message, error) {
	kind, rest, err := open(data, messageLen, KindKey, KindClear)
	if err != nil {
		return Message{}, err
	}
	key := data[messageLen:]
	if n := binary.BigEndian.Uint32([]byte(rest[8:12])); int64(n) != int64(len(key)) {
		return Message{}, fmt.Errorf("a key of %d bytes should have %d", len(key), n)
	}
	return Message{kind, binary.BigEndian.Uint64([]byte(rest[:8])), key}, nil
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
