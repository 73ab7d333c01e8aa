package snapshot

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"reflect"
	"time"

	"github.com/lrumap/lrumap/internal/jsontext"
)

// WriteJSON writes a snapshot whose values are JSON. It writes nothing if a value
// could not be read back, or if gob would lose part of a key.
func WriteJSON[K comparable, V any](w io.Writer, saved time.Time, records []Record[K, V]) error {
	return writeJSON(w, saved, reflect.ValueOf(records), new([]Record[K, []byte]), new(wireRecord[K, []byte]))
}

// writeJSON and decodeJSON also take a *[]Record and a *wireRecord whose values are []byte.
func writeJSON(w io.Writer, saved time.Time, records reflect.Value, texts, wire any) error {
	if err := jsontext.CheckType(fieldType(records, valueField)); err != nil {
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
