package jsontext

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// CheckType refuses a struct that JSON would write as {} whatever it holds, and a pointer,
// slice, array or map of one. Released versions of module redistier call it, so it must stay.
func CheckType(t reflect.Type) error {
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
			if hasField(t) && !hasJSONField(t, nil) {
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

func hasField(t reflect.Type) bool {
	for i := range t.NumField() {
		if f := t.Field(i); f.Name != "_" && f.Type.Size() > 0 {
			return true
		}
	}
	return false
}
