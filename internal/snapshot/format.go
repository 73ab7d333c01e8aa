// Package snapshot reads and writes the format in docs/snapshots.md.
package snapshot

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"fmt"
	"hash/crc32"
	"io"
	"reflect"
	"slices"
	"time"
)

const (
	magic     = "LRUMAP\r\n" // a transfer that converts line ends breaks it
	prefixLen = len(magic) + 4
)

// The versions of the format differ in how they write values.
const gobValues, jsonValues = 1, 2

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Record is one entry.
type Record[K comparable, V any] struct {
	Key    K
	Value  V
	Age    time.Duration
	MaxAge time.Duration // its own, or 0
	Stored time.Duration // how long ago; more than Age if the age was restarted
}

// The names of the fields of header and wireRecord are part of the format.
type header struct {
	KeyType, ValueType string
	Seconds, Nanos     int64 // the Unix time of the save
	Count              uint64
	DynamicTypes       []string // inside interfaces
}

type wireRecord[K comparable, V any] struct {
	Key K
	// Value is empty for the zero value, or else has one element. As a plain
	// field, a pointer to 0 would come back as nil.
	Value               []V
	Age, MaxAge, Stored time.Duration
}

// Write writes a snapshot. It writes nothing if gob would lose part of a record.
func Write[K comparable, V any](w io.Writer, saved time.Time, records []Record[K, V]) error {
	return write(w, gobValues, describe[V](), saved, records)
}

func write[K comparable, V any](w io.Writer, version uint32, valueType string, saved time.Time, records []Record[K, V]) error {
	dynamic, err := check(records)
	if err != nil {
		return err
	}
	sum := crc32.New(castagnoli)
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 64<<10)
	_, _ = out.Write(binary.BigEndian.AppendUint32([]byte(magic), version)) // Flush reports errors
	enc := gob.NewEncoder(out)
	h := header{describe[K](), valueType, saved.Unix(), int64(saved.Nanosecond()), uint64(len(records)), dynamic}
	if err := enc.Encode(h); err != nil {
		return err
	}
	var wire wireRecord[K, V]
	for i := range records {
		r := &records[i]
		wire = wireRecord[K, V]{r.Key, wire.Value[:0], r.Age, r.MaxAge, r.Stored}
		if !reflect.ValueOf(&r.Value).Elem().IsZero() {
			wire.Value = append(wire.Value, r.Value)
		}
		if err := enc.Encode(&wire); err != nil {
			return fmt.Errorf("key %v: %w", r.Key, err)
		}
	}
	if err := out.Flush(); err != nil {
		return err
	}
	_, _ = out.Write(sum.Sum(nil))
	return out.Flush()
}

// Read reads r to its end, and returns the time of the save and the records,
// whose keys can be hashed and differ. No record is decoded before the checksum
// has matched, and no length in the data is trusted.
func Read[K comparable, V any](r io.Reader) (time.Time, []Record[K, V], error) {
	version, body, err := readBody(r)
	switch {
	case err != nil:
		return time.Time{}, nil, err
	case version == jsonValues:
		return decodeJSON[K, V](bytes.NewReader(body))
	}
	return decode[K, V](bytes.NewReader(body), describe[V]())
}

func decode[K comparable, V any](body *bytes.Reader, valueType string) (saved time.Time, records []Record[K, V], err error) {
	defer func() {
		// A key in an interface may not be hashable, here or inside gob.
		if p := recover(); p != nil {
			err = fmt.Errorf("record %d: %v", len(records), p)
		}
	}()
	var h header
	dec := gob.NewDecoder(body)
	if err := dec.Decode(&h); err != nil {
		return saved, nil, fmt.Errorf("header: %w", err)
	}
	if k, v := describe[K](), valueType; h.KeyType != k || h.ValueType != v {
		return saved, nil, fmt.Errorf("it maps %s to %s, not %s to %s", h.KeyType, h.ValueType, k, v)
	}
	// Whatever Count claims, set aside at most 16 bytes for each that was read.
	expected := min(h.Count, uint64(body.Len())/uint64(reflect.TypeFor[Record[K, V]]().Size()/16))
	records = make([]Record[K, V], 0, expected)
	seen := make(map[K]bool, expected)
	for i := range h.Count {
		var wire wireRecord[K, V]
		switch err := dec.Decode(&wire); {
		case err != nil:
			return saved, nil, fmt.Errorf("record %d of %d: %w", i, h.Count, err)
		case seen[wire.Key]:
			return saved, nil, fmt.Errorf("record %d repeats key %v", i, wire.Key)
		case len(wire.Value) > 1 || min(wire.Age, wire.MaxAge, wire.Stored) < 0:
			return saved, nil, fmt.Errorf("record %d, of key %v, has a negative time or several values", i, wire.Key)
		}
		seen[wire.Key] = true
		r := Record[K, V]{Key: wire.Key, Age: wire.Age, MaxAge: wire.MaxAge, Stored: wire.Stored}
		if len(wire.Value) == 1 {
			r.Value = wire.Value[0]
		}
		records = append(records, r)
	}
	if body.Len() > 0 {
		return saved, nil, fmt.Errorf("%d bytes follow the last of %d records", body.Len(), h.Count)
	}
	if len(h.DynamicTypes) > 0 {
		if dynamic, err := check(records); err != nil {
			return saved, nil, err
		} else if !slices.Equal(dynamic, h.DynamicTypes) {
			return saved, nil, fmt.Errorf("its interfaces hold the types %q, which are now %q", h.DynamicTypes, dynamic)
		}
	}
	return time.Unix(h.Seconds, h.Nanos), records, nil
}
