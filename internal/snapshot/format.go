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
	return write(w, gobValues, describe[V](), saved, reflect.ValueOf(records), new(wireRecord[K, V]))
}

// Read reads r to its end, and returns the time of the save and the records,
// whose keys can be hashed and differ. No record is decoded before the checksum
// has matched, and no length in the data is trusted.
func Read[K comparable, V any](r io.Reader) (saved time.Time, records []Record[K, V], err error) {
	version, body, err := readBody(r)
	switch into := reflect.ValueOf(&records).Elem(); {
	case err != nil:
	case version == jsonValues:
		saved, err = decodeJSON(body, into, new([]Record[K, []byte]), new(wireRecord[K, []byte]))
	default:
		saved, err = decode(body, describe[V](), into, new(wireRecord[K, V]))
	}
	if err != nil {
		return time.Time{}, nil, err
	}
	return saved, records, nil
}

// The functions below use reflection, so that they are not compiled for every type of map.
// They take a []Record and a *wireRecord, whose fields have these indexes.
const (
	keyField = iota
	valueField
	firstTime // all that follow are durations
)

func fieldType(records reflect.Value, field int) reflect.Type {
	return records.Type().Elem().Field(field).Type
}

// copyButValue copies every field of a record except its value.
func copyButValue(to, from reflect.Value) {
	to.Field(keyField).Set(from.Field(keyField))
	for i := firstTime; i < from.NumField(); i++ {
		to.Field(i).SetInt(from.Field(i).Int())
	}
}

func write(w io.Writer, version uint32, valueType string, saved time.Time, records reflect.Value, wire any) error {
	dynamic, err := check(records)
	if err != nil {
		return err
	}
	sum := crc32.New(castagnoli)
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 64<<10)
	_, _ = out.Write(binary.BigEndian.AppendUint32([]byte(magic), version)) // Flush reports errors
	enc := gob.NewEncoder(out)
	h := header{describeType(fieldType(records, keyField)), valueType, saved.Unix(), int64(saved.Nanosecond()), uint64(records.Len()), dynamic}
	if err := enc.Encode(h); err != nil {
		return err
	}
	next := reflect.ValueOf(wire).Elem()
	values := next.Field(valueField)
	values.Grow(1)
	for i := range records.Len() {
		r := records.Index(i)
		copyButValue(next, r)
		values.SetLen(0)
		if !r.Field(valueField).IsZero() {
			values.SetLen(1)
			values.Index(0).Set(r.Field(valueField))
		}
		if err := enc.Encode(wire); err != nil {
			return fmt.Errorf("key %v: %w", r.Field(keyField).Interface(), err)
		}
	}
	if err := out.Flush(); err != nil {
		return err
	}
	_, _ = out.Write(sum.Sum(nil))
	return out.Flush()
}

// decode appends the records in data to records.
func decode(data []byte, valueType string, records reflect.Value, wire any) (saved time.Time, err error) {
	defer func() {
		// A key in an interface may not be hashable, here or inside gob.
		if p := recover(); p != nil {
			err = fmt.Errorf("record %d: %v", records.Len(), p)
		}
	}()
	var h header
	body, keyType := bytes.NewReader(data), fieldType(records, keyField)
	dec := gob.NewDecoder(body)
	if err := dec.Decode(&h); err != nil {
		return saved, fmt.Errorf("header: %w", err)
	}
	if k, v := describeType(keyType), valueType; h.KeyType != k || h.ValueType != v {
		return saved, fmt.Errorf("it maps %s to %s, not %s to %s", h.KeyType, h.ValueType, k, v)
	}
	// Whatever Count claims, set aside at most 16 bytes for each that was read.
	expected := int(min(h.Count, uint64(body.Len())/uint64(records.Type().Elem().Size()/16)))
	records.Grow(expected)
	present := reflect.ValueOf(true)
	seen, next := reflect.MakeMapWithSize(reflect.MapOf(keyType, present.Type()), expected), reflect.ValueOf(wire).Elem()
	key, values := next.Field(keyField), next.Field(valueField)
	for i := range h.Count {
		next.SetZero()
		if err := dec.Decode(wire); err != nil {
			return saved, fmt.Errorf("record %d of %d: %w", i, h.Count, err)
		}
		switch {
		case seen.MapIndex(key).IsValid():
			return saved, fmt.Errorf("record %d repeats key %v", i, key.Interface())
		case values.Len() > 1 || hasNegativeTime(next):
			return saved, fmt.Errorf("record %d, of key %v, has a negative time or several values", i, key.Interface())
		}
		seen.SetMapIndex(key, present)
		records.Grow(1)
		records.SetLen(records.Len() + 1)
		r := records.Index(records.Len() - 1)
		copyButValue(r, next)
		if values.Len() == 1 {
			r.Field(valueField).Set(values.Index(0))
		}
	}
	if body.Len() > 0 {
		return saved, fmt.Errorf("%d bytes follow the last of %d records", body.Len(), h.Count)
	}
	if len(h.DynamicTypes) > 0 {
		if dynamic, err := check(records); err != nil {
			return saved, err
		} else if !slices.Equal(dynamic, h.DynamicTypes) {
			return saved, fmt.Errorf("its interfaces hold the types %q, which are now %q", h.DynamicTypes, dynamic)
		}
	}
	return time.Unix(h.Seconds, h.Nanos), nil
}

func hasNegativeTime(record reflect.Value) bool {
	for i := firstTime; i < record.NumField(); i++ {
		if record.Field(i).Int() < 0 {
			return true
		}
	}
	return false
}
