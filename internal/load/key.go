package load

import (
	"reflect"
	"strings"
)

// A Key is a key with its hash.
type Key[K comparable] struct {
	Key  K
	Hash uint64
}

// Clone returns a key that can outlive its caller's. That is a copy if key is a string, because
// some servers hand out strings over a buffer that they reuse.
func Clone[K comparable](key K) K {
	if s, ok := any(key).(string); ok {
		return any(strings.Clone(s)).(K)
	}
	if t := reflect.TypeOf(key); t != nil && t.Kind() == reflect.String {
		return reflect.ValueOf(strings.Clone(reflect.ValueOf(key).String())).Convert(t).Interface().(K)
	}
	return key
}
