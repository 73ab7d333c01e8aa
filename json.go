package lrumap

import (
	"bytes"
	"cmp"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"unicode/utf8"

	"github.com/lrumap/lrumap/internal/jsontext"
	"github.com/lrumap/lrumap/internal/store"
)

type jsonItem[K, V any] struct {
	Key   K `json:"key"`
	Value V `json:"value"`
}

// MarshalJSON encodes the fresh entries, oldest first, as in
// [{"key":"adam","value":29}]. It does not record ages, and it changes neither
// order nor age. It fails if a key holds a string that is not UTF-8, because
// JSON would turn that key into a different one. [LRUMap.Save] can keep such
// strings.
func (m *LRUMap[K, V]) MarshalJSON() ([]byte, error) {
	var items []jsonItem[K, V]
	m.visit(func(entries *store.Copy[K, V]) {
		items = make([]jsonItem[K, V], 0, entries.Len())
		for e := range entries.All {
			items = append(items, jsonItem[K, V]{e.Key, e.Value})
		}
	})
	for i := range items {
		if !allUTF8(reflect.ValueOf(&items[i].Key).Elem()) {
			return nil, errorFor(items[i].Key, ErrInvalidKey, "is not UTF-8")
		}
	}
	return json.Marshal(items)
}

// allUTF8 reports whether the strings that encoding/json would take from v are
// valid. It follows no pointer: such a key never comes back equal.
func allUTF8(v reflect.Value) bool {
	return partsUTF8(v) || marshalsItself(v) // in this order, as the second is slow
}

func partsUTF8(v reflect.Value) bool {
	switch v.Kind() {
	case reflect.String:
		return utf8.ValidString(v.String())
	case reflect.Interface:
		return allUTF8(v.Elem())
	case reflect.Array:
		for i := range v.Len() {
			if !allUTF8(v.Index(i)) {
				return false
			}
		}
	case reflect.Struct:
		for i := range v.NumField() {
			f := v.Type().Field(i)
			if (f.IsExported() || f.Anonymous) && f.Tag.Get("json") != "-" && !allUTF8(v.Field(i)) {
				return false
			}
		}
	}
	return true
}

func marshalsItself(v reflect.Value) bool {
	if v.CanAddr() {
		v = v.Addr()
	}
	return v.Type().Implements(reflect.TypeFor[json.Marshaler]()) || v.Type().Implements(reflect.TypeFor[encoding.TextMarshaler]())
}

// UnmarshalJSON reads what [LRUMap.MarshalJSON] wrote, and replaces the map's
// contents as [LRUMap.Assign] does. If an item is malformed, the map is
// unchanged and the error gives the item's index, counting from 0.
//
// If a key is repeated, its later value replaces the earlier one. But it is an
// error if two different keys in the JSON decode to the same Go key, as two
// large numbers can in a float64.
//
// As is usual in encoding/json, null in place of the array changes nothing. A
// null key or value is an error if its type is a number, string or bool. For
// any other type, such as a struct or a time.Time, null gives the zero value.
func (m *LRUMap[K, V]) UnmarshalJSON(data []byte) error {
	raw, err := splitArray(bytes.TrimPrefix(data, []byte("\ufeff")))
	if err != nil {
		return fmt.Errorf("lrumap: JSON: %w", err)
	}
	if raw == nil {
		return nil
	}
	items, keys := make([]jsonItem[K, V], len(raw)), make(map[K]jsonKey, len(raw))
	for i := range raw {
		text, err := decodeItem(raw[i], &items[i])
		if err == nil {
			err = addKey(keys, items[i].Key, jsonKey{i, text})
		}
		if err != nil {
			return fmt.Errorf("lrumap: JSON item %d: %w", i, err)
		}
	}
	return m.Assign(func(yield func(K, V) bool) {
		for _, it := range items {
			if !yield(it.Key, it.Value) {
				return
			}
		}
	})
}

func splitArray(data []byte) (items []json.RawMessage, err error) {
	var syntax *json.SyntaxError
	switch err = json.Unmarshal(data, &items); {
	case err == nil:
		return items, nil
	case jsontext.Encoding(data) != "":
		return nil, fmt.Errorf("the text is %s, and must be UTF-8", jsontext.Encoding(data))
	case errors.As(err, &syntax):
		return nil, fmt.Errorf("at byte %d: %w", syntax.Offset, err)
	}
	return nil, &shapeError{jsontext.Excerpt(data), err}
}

// A shapeError hides the text of encoding/json's error, which names a type of ours.
type shapeError struct {
	found string
	err   error
}

func (e *shapeError) Unwrap() error { return e.err }
func (e *shapeError) Error() string {
	return `want an array such as [{"key":…,"value":…}], but found ` + e.found
}

// decodeItem fills in it, and returns the text of its key.
func decodeItem[K comparable, V any](data []byte, it *jsonItem[K, V]) (key []byte, err error) {
	var fields jsonItem[json.RawMessage, json.RawMessage]
	if err := json.Unmarshal(data, &fields); err != nil {
		return nil, fmt.Errorf("%s is not an object", jsontext.Excerpt(data))
	}
	switch err := cmp.Or(decodeField("key", fields.Key, &it.Key), decodeField("value", fields.Value, &it.Value)); {
	case err != nil:
		return nil, err
	case jsontext.HasHalfSurrogate(fields.Key):
		return nil, fmt.Errorf("key %s has half of a surrogate pair", jsontext.Excerpt(fields.Key))
	case !reflect.ValueOf(&it.Key).Elem().Comparable(): // a slice or map in an interface
		return nil, errorFor(it.Key, ErrInvalidKey, "is not comparable")
	}
	return fields.Key, nil
}

// A jsonKey is where a key was found, and how it was written.
type jsonKey struct {
	item int
	text []byte
}

// addKey adds key to keys, unless a different text has given the same key. A type's
// own unmarshaler is trusted to know which texts mean the same.
func addKey[K comparable](keys map[K]jsonKey, key K, found jsonKey) error {
	earlier, repeated := keys[key]
	if t := reflect.TypeFor[*K](); repeated && !jsontext.Equal(earlier.text, found.text) &&
		!t.Implements(reflect.TypeFor[json.Unmarshaler]()) && !t.Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return fmt.Errorf("key %s would become the same %v as key %s of item %d",
			jsontext.Excerpt(found.text), t.Elem(), jsontext.Excerpt(earlier.text), earlier.item)
	}
	keys[key] = found
	return nil
}

// decodeField is json.Unmarshal, but refuses what that would silently turn into
// something else.
func decodeField[T any](name string, data []byte, field *T) error {
	_, custom := any(field).(json.Unmarshaler)
	kind := reflect.TypeFor[T]().Kind()
	switch scalar := kind < reflect.Array || kind == reflect.String; {
	case data == nil:
		return fmt.Errorf("no %q", name)
	case !utf8.Valid(data):
		return fmt.Errorf("%s %.40q is not UTF-8", name, bytes.Trim(data, `"`))
	case scalar && !custom && string(data) == "null":
		return fmt.Errorf("%s null does not fit type %T", name, *field)
	}
	if err := json.Unmarshal(data, field); err != nil {
		return fmt.Errorf("%s %s: %w", name, jsontext.Excerpt(data), err)
	}
	return nil
}
