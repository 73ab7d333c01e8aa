package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"maps"
	"net/http"
	"slices"
	"time"
)

// A Response is what one file holds.
type Response struct {
	Vary   string // the request headers that its key depends on, without blanks
	ForAll bool   // its key does not depend on the user
	Stale  bool   // it needs validation, whatever its age

	Received time.Time     // when its header arrived
	Delay    time.Duration // how long after the request that was

	Status, Proto                      string
	StatusCode, ProtoMajor, ProtoMinor int
	ContentLength                      int64
	Uncompressed                       bool
	Header, Trailer                    http.Header
	Body                               []byte
}

const (
	magic    = "lrumap-http"
	version  = 1
	checkLen = 4
)

const (
	flagForAll = 1 << iota
	flagStale
	flagUncompressed
	allFlags = 1<<iota - 1
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errDamaged = errors.New("the file is damaged, or of a newer format")
)

func prefix(url, key Digest) []byte {
	return slices.Concat([]byte(magic), []byte{version}, url[:], key[:])
}

// encode returns the parts of a file. It does not copy the body.
func encode(url, key Digest, r *Response) [][]byte {
	head := binary.AppendVarint(prefix(url, key), int64(len(r.Body)))

	var flags int64
	for flag, set := range map[int64]bool{flagForAll: r.ForAll, flagStale: r.Stale, flagUncompressed: r.Uncompressed} {
		if set {
			flags |= flag
		}
	}
	tail := make([]byte, 0, 512)
	for _, n := range []int64{
		flags, r.Received.Unix(), int64(r.Received.Nanosecond()), int64(r.Delay),
		int64(r.StatusCode), int64(r.ProtoMajor), int64(r.ProtoMinor), r.ContentLength,
	} {
		tail = binary.AppendVarint(tail, n)
	}
	tail = appendStrings(tail, r.Status, r.Proto, r.Vary)
	tail = appendHeader(appendHeader(tail, r.Header), r.Trailer)

	sum := crc32.Update(crc32.Update(crc32.Checksum(head, castagnoli), castagnoli, r.Body), castagnoli, tail)
	return [][]byte{head, r.Body, binary.BigEndian.AppendUint32(tail, sum)}
}

func appendStrings(b []byte, list ...string) []byte {
	for _, s := range list {
		b = append(binary.AppendVarint(b, int64(len(s))), s...)
	}
	return b
}

func appendHeader(b []byte, h http.Header) []byte {
	lines := 0
	for _, values := range h {
		lines += len(values)
	}
	b = binary.AppendVarint(b, int64(lines))
	for _, name := range slices.Sorted(maps.Keys(h)) {
		for _, value := range h[name] {
			b = appendStrings(b, name, value)
		}
	}
	return b
}

// decode reads the file of the response with some URL and key. The body is part of
// data, and has the rest of its capacity.
func decode(data []byte, url, key Digest) (*Response, error) {
	end := len(data) - checkLen
	if end < 0 || binary.BigEndian.Uint32(data[end:]) != crc32.Checksum(data[:end], castagnoli) {
		return nil, errDamaged
	}
	rest, ok := bytes.CutPrefix(data[:end], prefix(url, key))
	d := decoder{rest: rest, failed: !ok}

	r := &Response{Body: d.bytes()}
	flags := d.number()
	r.ForAll, r.Stale, r.Uncompressed = flags&flagForAll != 0, flags&flagStale != 0, flags&flagUncompressed != 0
	r.Received, r.Delay = time.Unix(d.number(), d.number()), time.Duration(d.number())
	r.StatusCode, r.ProtoMajor, r.ProtoMinor, r.ContentLength = int(d.number()), int(d.number()), int(d.number()), d.number()
	r.Status, r.Proto, r.Vary = d.string(), d.string(), d.string()
	r.Header, r.Trailer = d.header(), d.header()
	if d.failed || len(d.rest) > 0 || flags&^allFlags != 0 {
		return nil, errDamaged
	}
	return r, nil
}

// A decoder takes values off the front of some bytes. Once it has failed, what it
// returns means nothing. It allocates only for bytes that are there.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) number() int64 {
	n, size := binary.Varint(d.rest)
	if size <= 0 {
		d.failed = true
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

// count reads the number of the things that follow, each of which takes some bytes.
func (d *decoder) count() int {
	n := d.number()
	if n < 0 || n > int64(len(d.rest)) {
		d.failed = true
		return 0
	}
	return int(n)
}

func (d *decoder) bytes() []byte {
	n := d.count()
	b := d.rest[:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) string() string { return string(d.bytes()) }

func (d *decoder) header() http.Header {
	h := http.Header{}
	for lines := d.count(); lines > 0 && !d.failed; lines-- {
		name := d.string()
		h[name] = append(h[name], d.string())
	}
	return h
}
