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

	"github.com/lrumap/lrumap/internal/store"
)

type jsonItem[K, V any] struct {
	Key   K `json:"key"`
	Value V `json:"value"`
}

// MarshalJSON encodes the fresh entries, oldest first, as in
// [{"key":"adam","value":29}]. It changes neither order nor age, and does not
// record ages. It refuses a key with a string that is not UTF-8, which JSON would
// turn into another key; [LRUMap.Save] keeps such strings.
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

// UnmarshalJSON is [LRUMap.Assign] of what [LRUMap.MarshalJSON] wrote. The error
// for a malformed item gives its index, from 0, and the map is then unchanged. As
// is usual in encoding/json, null in place of the array changes nothing.
func (m *LRUMap[K, V]) UnmarshalJSON(data []byte) error {
	var raw []json.RawMessage
	if err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &raw); err != nil {
		if syntax := new(json.SyntaxError); errors.As(err, &syntax) {
			err = fmt.Errorf("at byte %d: %w", syntax.Offset, err)
		}
		return fmt.Errorf("lrumap: reading a JSON array of items: %w", err)
	}
	if raw == nil {
		return nil
	}
	items := make([]jsonItem[K, V], len(raw))
	for i := range raw {
		if err := decodeItem(raw[i], &items[i]); err != nil {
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

func decodeItem[K comparable, V any](data []byte, it *jsonItem[K, V]) error {
	var fields jsonItem[json.RawMessage, json.RawMessage]
	if err := json.Unmarshal(data, &fields); err != nil {
		return fmt.Errorf("%.40s is not an object", data)
	}
	if err := cmp.Or(decodeField("key", fields.Key, &it.Key), decodeField("value", fields.Value, &it.Value)); err != nil {
		return err
	}
	if !reflect.ValueOf(&it.Key).Elem().Comparable() { // a slice or map in an interface
		return errorFor(it.Key, ErrInvalidKey, "is not comparable")
	}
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
		return fmt.Errorf("%s null is not a %T", name, *field)
	}
	if err := json.Unmarshal(data, field); err != nil {
		return fmt.Errorf("%s %.40s: %w", name, data, err)
	}
	return nil
}
