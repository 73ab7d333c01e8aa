package snapshot

import (
	"bytes"
	"encoding"
	"encoding/json"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"time"
)

// WriteJSON writes a snapshot whose values are JSON. It writes nothing if a value
// could not be read back, or if gob would lose part of a key.
func WriteJSON[K comparable, V any](w io.Writer, saved time.Time, records []Record[K, V]) error {
	return writeJSON(w, saved, reflect.ValueOf(records), new([]Record[K, []byte]), new(wireRecord[K, []byte]))
}

// writeJSON and decodeJSON also take a *[]Record and a *wireRecord whose values are []byte.
func writeJSON(w io.Writer, saved time.Time, records reflect.Value, texts, wire any) error {
	if err := checkJSONType(fieldType(records, valueField)); err != nil {
		return err
	}
	encoded := reflect.ValueOf(texts).Elem()
	err := convert(records, encoded, func(value, text reflect.Value) error {
		var b bytes.Buffer
		enc := json.NewEncoder(&b)
		enc.SetEscapeHTML(false) // it would change a RawMessage
		if err := enc.Encode(value.Addr().Interface()); err != nil {
			return err
		}
		text.SetBytes(bytes.TrimSuffix(b.Bytes(), []byte("\n")))
		return json.Unmarshal(text.Bytes(), reflect.New(value.Type()).Interface())
	})
	if err != nil {
		return err
	}
	return write(w, jsonValues, fieldType(records, valueField).String(), saved, encoded, wire)
}

// checkJSONType refuses a struct that JSON would write as {} whatever it holds, and a pointer,
// slice, array or map of one.
func checkJSONType(t reflect.Type) error {
	addressable := true // or else JSON does not see the methods of *T
	for seen := map[reflect.Type]bool{}; !seen[t]; t = t.Elem() {
		seen[t] = true
		if marshalsJSON(t) || addressable && marshalsJSON(reflect.PointerTo(t)) {
			return nil
		}
		switch t.Kind() {
		case reflect.Pointer, reflect.Slice, reflect.Map:
			addressable = t.Kind() != reflect.Map
		case reflect.Array:
		case reflect.Struct:
			if len(fields(t)) > 0 && !hasJSONField(t, nil) {
				return fmt.Errorf("type %s has no field that JSON writes: export its fields, or give it MarshalJSON and UnmarshalJSON methods", t)
			}
			return nil
		default:
			return nil
		}
	}
	return nil
}

func marshalsJSON(t reflect.Type) bool {
	return t.Implements(reflect.TypeFor[json.Marshaler]()) || t.Implements(reflect.TypeFor[encoding.TextMarshaler]())
}

// hasJSONField reports whether JSON writes a field of the struct t, which is embedded in outer.
func hasJSONField(t reflect.Type, outer []reflect.Type) bool {
	if slices.Contains(outer, t) {
		return false
	}
	for i := range t.NumField() {
		f := t.Field(i)
		tag, inner := f.Tag.Get("json"), f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		name, _, _ := strings.Cut(tag, ",")
		written := f.IsExported()
		if f.Anonymous && inner.Kind() == reflect.Struct {
			written = name != "" || hasJSONField(inner, append(outer, t))
		}
		if written && tag != "-" {
			return true
		}
	}
	return false
}

func decodeJSON(data []byte, records reflect.Value, texts, wire any) (saved time.Time, err error) {
	defer func() {
		if p := recover(); p != nil { // as decode does for gob's unmarshalers
			err = fmt.Errorf("a value's unmarshaler panicked: %v", p)
		}
	}()
	encoded := reflect.ValueOf(texts).Elem()
	if saved, err = decode(data, fieldType(records, valueField).String(), encoded, wire); err != nil {
		return saved, err
	}
	return saved, convert(encoded, records, func(text, value reflect.Value) error {
		return json.Unmarshal(text.Bytes(), value.Addr().Interface())
	})
}

// convert fills to with the records in from, whose values f gives another type.
func convert(from, to reflect.Value, f func(from, to reflect.Value) error) error {
	to.Set(reflect.MakeSlice(to.Type(), from.Len(), from.Len()))
	for i := range from.Len() {
		copyButValue(to.Index(i), from.Index(i))
		if err := f(from.Index(i).Field(valueField), to.Index(i).Field(valueField)); err != nil {
			return fmt.Errorf("key %v: %w", from.Index(i).Field(keyField).Interface(), err)
		}
	}
	return nil
}
