package lrumap

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"github.com/lrumap/lrumap/internal/store"
)

type jsonItem[K, V any] struct {
	Key   K `json:"key"`
	Value V `json:"value"`
}

// MarshalJSON encodes the fresh entries, oldest first, as in
// [{"key":"adam","value":29}]. It changes neither order nor age, and does not
// record ages.
func (m *LRUMap[K, V]) MarshalJSON() ([]byte, error) {
	var items []jsonItem[K, V]
	m.visit(func(entries []*store.Entry[K, V]) {
		items = make([]jsonItem[K, V], len(entries))
		for i, e := range entries {
			items[i] = jsonItem[K, V]{e.Key, e.Value}
		}
	})
	return json.Marshal(items)
}

// UnmarshalJSON is [LRUMap.Assign] of what [LRUMap.MarshalJSON] wrote. The error
// for a bad item gives its index, from 0, and the map is then unchanged. As is
// usual in encoding/json, null changes nothing.
func (m *LRUMap[K, V]) UnmarshalJSON(data []byte) error {
	var raw []json.RawMessage
	if err := json.Unmarshal(data, &raw); err != nil {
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
	switch err := json.Unmarshal(data, &fields); {
	case err != nil:
		return fmt.Errorf("%.40s is not an object", data)
	case fields.Key == nil:
		return errors.New(`no "key"`)
	case fields.Value == nil:
		return errors.New(`no "value"`)
	}
	if err := json.Unmarshal(fields.Key, &it.Key); err != nil {
		return fmt.Errorf("key %.40s: %w", fields.Key, err)
	}
	if err := json.Unmarshal(fields.Value, &it.Value); err != nil {
		return fmt.Errorf("value %.40s: %w", fields.Value, err)
	}
	return checkDecodedKey(it.Key)
}

// checkDecodedKey refuses a key that would make hashing panic: a decoder can
// put a slice or a map in an interface.
func checkDecodedKey[K comparable](key K) error {
	if !reflect.ValueOf(&key).Elem().Comparable() {
		return errorFor(key, ErrInvalidKey, "is not comparable")
	}
	return nil
}
