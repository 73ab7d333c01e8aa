package snapshot

import (
	"encoding"
	"encoding/gob"
	"fmt"
	"reflect"
	"strings"
)

// describe returns the name of T, and the structure of each named type in it.
// gob alone would read an int as an int64, or drop a field that was renamed.
func describe[T any]() string { return describeType(reflect.TypeFor[T]()) }

func describeType(root reflect.Type) string {
	var b strings.Builder
	b.WriteString(root.String())
	_ = walkType(root, map[reflect.Type]bool{}, func(t reflect.Type) error {
		if t.PkgPath() != "" && !marshals(t) {
			fmt.Fprintf(&b, "; %s = %s", t, structure(t))
		}
		return nil
	})
	return b.String()
}

func structure(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Pointer:
		return "*" + t.Elem().String()
	case reflect.Slice:
		return "[]" + t.Elem().String()
	case reflect.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), t.Elem())
	case reflect.Map:
		return fmt.Sprintf("map[%s]%s", t.Key(), t.Elem())
	case reflect.Struct:
		var parts []string
		for _, f := range fields(t) {
			parts = append(parts, f.Name+" "+f.Type.String())
		}
		return "{" + strings.Join(parts, ", ") + "}"
	}
	return t.Kind().String()
}

// walkType visits t and each type that gob meets inside it, once, depth first.
func walkType(t reflect.Type, seen map[reflect.Type]bool, visit func(reflect.Type) error) error {
	if seen[t] {
		return nil
	}
	seen[t] = true
	if err := visit(t); err != nil || marshals(t) {
		return err
	}
	var inner []reflect.Type
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array:
		inner = append(inner, t.Elem())
	case reflect.Map:
		inner = append(inner, t.Key(), t.Elem())
	case reflect.Struct:
		for _, f := range fields(t) {
			inner = append(inner, f.Type)
		}
	}
	for _, t := range inner {
		if err := walkType(t, seen, visit); err != nil {
			return err
		}
	}
	return nil
}

// fields returns the fields of a struct that can hold data.
func fields(t reflect.Type) (list []reflect.StructField) {
	for i := range t.NumField() {
		if f := t.Field(i); f.Name != "_" && f.Type.Size() > 0 {
			list = append(list, f)
		}
	}
	return list
}

var gobEncoder, binaryMarshaler = reflect.TypeFor[gob.GobEncoder](), reflect.TypeFor[encoding.BinaryMarshaler]()

func has[I any](t reflect.Type) bool { return reflect.PointerTo(t).Implements(reflect.TypeFor[I]()) }

// marshals reports whether gob leaves the encoding of t to a method.
func marshals(t reflect.Type) bool { return has[gob.GobEncoder](t) || has[encoding.BinaryMarshaler](t) }

// unmarshals reports whether gob would pick the method that undoes t's marshaler.
func unmarshals(t reflect.Type) bool {
	if has[gob.GobEncoder](t) || has[gob.GobDecoder](t) {
		return has[gob.GobEncoder](t) && has[gob.GobDecoder](t)
	}
	return has[encoding.BinaryMarshaler](t) == has[encoding.BinaryUnmarshaler](t)
}
