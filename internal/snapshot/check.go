package snapshot

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"reflect"
	"slices"
)

// maxDepth is how far down a value is followed before it is taken for a cycle,
// on which gob would overflow the stack.
const maxDepth = 10_000

// check returns an error if gob would silently lose part of a record.
func check[K comparable, V any](records []Record[K, V]) error {
	c := newChecker()
	opaque, err := checkKeyType(reflect.TypeFor[K]())
	if err != nil {
		return err
	}
	for _, t := range []reflect.Type{reflect.TypeFor[K](), reflect.TypeFor[V]()} {
		if _, err := c.checkType(t); err != nil {
			return err
		}
	}
	for i := range records {
		r := &records[i]
		err := c.checkValue(reflect.ValueOf(&r.Value).Elem(), 0)
		if err == nil && opaque {
			err = checkKey(c, r.Key)
		}
		if err != nil {
			return fmt.Errorf("key %v: %w", r.Key, err)
		}
	}
	return nil
}

// checkKeyType refuses a pointer, which would come back as another. It reports
// whether an interface or a marshaler could hide one.
func checkKeyType(root reflect.Type) (opaque bool, err error) {
	err = walkType(root, map[reflect.Type]bool{}, func(t reflect.Type) error {
		if t.Kind() == reflect.Pointer {
			return fmt.Errorf("a key of type %s holds a pointer, %s", root, t)
		}
		opaque = opaque || t.Kind() == reflect.Interface || marshals(t)
		return nil
	})
	return opaque, err
}

func checkKey[K comparable](c *checker, key K) error {
	sent, back := struct{ Key K }{key}, new(struct{ Key K })
	if err := c.roundTrip(reflect.ValueOf(&sent), reflect.ValueOf(back)); err != nil {
		return err
	}
	if sent != *back {
		return fmt.Errorf("this %T holds a pointer or hidden state, and would come back as another key", key)
	}
	return nil
}

type checker struct {
	plain map[reflect.Type]bool // of each type that has passed: all its values do
	enc   *gob.Encoder
	dec   *gob.Decoder
}

func newChecker() *checker {
	pipe := new(bytes.Buffer)
	return &checker{map[reflect.Type]bool{}, gob.NewEncoder(pipe), gob.NewDecoder(pipe)}
}

func (c *checker) roundTrip(from, to reflect.Value) (err error) {
	defer func() {
		// The unmarshaler of an embedded pointer is called on nil.
		if p := recover(); p != nil {
			err = fmt.Errorf("a %s cannot be read back: %v", from.Type().Elem(), p)
		}
	}()
	if err := c.enc.EncodeValue(from); err != nil {
		return err
	}
	return c.dec.DecodeValue(to)
}

// checkType refuses a type of which gob drops a part. It reports whether the
// type is plain, so that its values need no check.
func (c *checker) checkType(root reflect.Type) (plain bool, err error) {
	if plain, ok := c.plain[root]; ok {
		return plain, nil
	}
	plain = true
	err = walkType(root, map[reflect.Type]bool{}, func(t reflect.Type) error {
		switch kind := t.Kind(); {
		case !unmarshals(t):
			return fmt.Errorf("type %s needs both GobEncode and GobDecode, or else MarshalBinary and UnmarshalBinary", t)
		case marshals(t):
			plain = plain && !embedsMarshaler(t)
		case kind == reflect.Chan || kind == reflect.Func || kind == reflect.UnsafePointer:
			return fmt.Errorf("type %s holds a %s, which cannot be saved", root, t)
		case kind == reflect.Struct:
			for _, f := range fields(t) {
				if !f.IsExported() {
					return fmt.Errorf("type %s has the unexported field %s, and no GobEncode or MarshalBinary method", t, f.Name)
				}
			}
		case kind == reflect.Pointer || kind == reflect.Interface || kind == reflect.Map:
			plain = false
		case kind == reflect.Slice && t.Elem().Kind() >= reflect.Array && t.Elem().Kind() != reflect.String:
			plain = false // it may hold itself
		}
		return nil
	})
	if err == nil {
		c.plain[root] = plain
	}
	return plain, err
}

// embedsMarshaler reports whether t's marshaler may be that of just one field.
func embedsMarshaler(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && slices.ContainsFunc(fields(t), func(f reflect.StructField) bool {
		return f.Anonymous && (marshals(f.Type) || f.Type.Kind() == reflect.Pointer && marshals(f.Type.Elem()))
	})
}

func (c *checker) checkValue(v reflect.Value, depth int) error {
	switch plain, err := c.checkType(v.Type()); {
	case plain || err != nil:
		return err
	case depth > maxDepth:
		return fmt.Errorf("a %s holds itself, or is nested over %d deep", v.Type(), maxDepth)
	case marshals(v.Type()):
		return c.checkMarshaler(v)
	}
	var err error
	inner := func(v reflect.Value) bool {
		err = c.checkValue(v, depth+1)
		return err == nil
	}
	switch v.Kind() {
	case reflect.Pointer, reflect.Interface:
		_ = v.IsNil() || inner(v.Elem())
	case reflect.Slice, reflect.Array:
		for i := 0; i < v.Len() && inner(v.Index(i)); {
			i++
		}
	case reflect.Map:
		for key, value := range v.Seq2() {
			if !inner(key) || !inner(value) {
				break
			}
		}
	case reflect.Struct:
		for _, f := range fields(v.Type()) {
			field := v.FieldByIndex(f.Index)
			if comesBackNil(field) {
				return fmt.Errorf("field %s of %s points to a zero value, and would come back as nil", f.Name, v.Type())
			}
			if !inner(field) {
				break
			}
		}
	}
	return err
}

// comesBackNil reports whether field is a pointer to something that gob omits.
func comesBackNil(field reflect.Value) bool {
	if field.Kind() != reflect.Pointer || field.IsNil() {
		return false
	}
	switch target := field.Elem(); {
	case marshals(target.Type()), target.Kind() == reflect.Struct, target.Kind() == reflect.Array:
		return false
	case target.Kind() == reflect.Pointer:
		return target.IsNil() || target.Type() != field.Type() && comesBackNil(target)
	case target.Kind() == reflect.Slice:
		return target.Len() == 0
	default:
		return target.IsZero()
	}
}

// checkMarshaler tries the marshaler of a struct that embeds one, as reflection
// cannot tell a promoted method from the struct's own.
func (c *checker) checkMarshaler(v reflect.Value) error {
	sent, back := reflect.New(v.Type()), reflect.New(v.Type())
	sent.Elem().Set(v)
	if err := c.roundTrip(sent, back); err != nil {
		return err
	}
	for _, f := range fields(v.Type()) {
		if !v.FieldByIndex(f.Index).IsZero() && back.Elem().FieldByIndex(f.Index).IsZero() {
			return fmt.Errorf("the marshaler that %s embeds leaves out its field %s", v.Type(), f.Name)
		}
	}
	return nil
}
