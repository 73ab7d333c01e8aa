package snapshot

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"reflect"
	"time"
)

// WriteJSON writes a snapshot whose values are JSON. It writes nothing if a value
// could not be read back, or if gob would lose part of a key.
func WriteJSON[K comparable, V any](w io.Writer, saved time.Time, records []Record[K, V]) error {
	encoded, err := convert(records, func(value *V, text *[]byte) error {
		var b bytes.Buffer
		enc := json.NewEncoder(&b)
		enc.SetEscapeHTML(false) // it would change a RawMessage
		if err := enc.Encode(value); err != nil {
			return err
		}
		*text = bytes.TrimSuffix(b.Bytes(), []byte("\n"))
		return json.Unmarshal(*text, new(V))
	})
	if err != nil {
		return err
	}
	return write(w, jsonValues, reflect.TypeFor[V]().String(), saved, encoded)
}

func decodeJSON[K comparable, V any](body *bytes.Reader) (saved time.Time, records []Record[K, V], err error) {
	defer func() {
		if p := recover(); p != nil { // as decode does for gob's unmarshalers
			err = fmt.Errorf("a value's unmarshaler panicked: %v", p)
		}
	}()
	saved, encoded, err := decode[K, []byte](body, reflect.TypeFor[V]().String())
	if err != nil {
		return saved, nil, err
	}
	records, err = convert(encoded, func(text *[]byte, value *V) error { return json.Unmarshal(*text, value) })
	return saved, records, err
}

// convert returns records with values of another type.
func convert[K comparable, From, To any](records []Record[K, From], f func(*From, *To) error) ([]Record[K, To], error) {
	converted := make([]Record[K, To], len(records))
	for i := range records {
		r := &records[i]
		converted[i] = Record[K, To]{Key: r.Key, Age: r.Age, MaxAge: r.MaxAge, Stored: r.Stored}
		if err := f(&r.Value, &converted[i].Value); err != nil {
			return nil, fmt.Errorf("key %v: %w", r.Key, err)
		}
	}
	return converted, nil
}
