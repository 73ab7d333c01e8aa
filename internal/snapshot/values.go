package snapshot

import (
	"fmt"
	"reflect"
)

// maxDepth is how far down a value is followed before it is taken for a cycle,
// on which gob would overflow the stack.
const maxDepth = 10_000

// checkValue refuses a value that gob would change, though its type has passed.
func (c *checker) checkValue(v reflect.Value, depth int) error {
	known, err := c.checkType(v.Type())
	switch {
	case err != nil || known.plain:
		return err
	case depth > maxDepth:
		return fmt.Errorf("a %s holds itself, or is nested over %d deep", v.Type(), maxDepth)
	case known.marshals:
		return c.checkMarshaler(v)
	}
	element := func(e reflect.Value) bool {
		if e.Kind() == reflect.Pointer && e.IsNil() {
			err = fmt.Errorf("a %s holds a nil %s, which gob keeps only as a field", v.Type(), e.Type())
		} else {
			err = c.checkValue(e, depth+1)
		}
		return err == nil
	}
	switch v.Kind() {
	case reflect.Pointer:
		_ = v.IsNil() || element(v.Elem())
	case reflect.Interface:
		if !v.IsNil() && element(v.Elem()) {
			err = c.checkDynamic(v.Elem())
		}
	case reflect.Slice, reflect.Array:
		for i := 0; i < v.Len() && element(v.Index(i)); {
			i++
		}
	case reflect.Map:
		for key, value := range v.Seq2() {
			if !element(key) || !element(value) {
				break
			}
		}
	case reflect.Struct:
		for _, f := range known.fields {
			field := v.FieldByIndex(f.Index)
			if comesBackNil(field) {
				return fmt.Errorf("field %s of %s points to a zero value, and would come back as nil", f.Name, v.Type())
			}
			if err := c.checkValue(field, depth+1); err != nil {
				return err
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
	case target.Kind() == reflect.Struct, target.Kind() == reflect.Array, marshals(target.Type()):
		return false
	case target.Kind() == reflect.Pointer:
		return target.IsNil() || target.Type() != field.Type() && comesBackNil(target)
	case target.Kind() == reflect.Slice:
		return target.Len() == 0
	default:
		return target.IsZero()
	}
}

// checkDynamic notes the type of a value inside an interface. gob returns
// whichever of T and *T was registered.
func (c *checker) checkDynamic(v reflect.Value) error {
	if c.dynamic[v.Type()] != "" {
		return nil
	}
	sent, back := v.Interface(), new(any)
	if err := c.roundTrip(reflect.ValueOf(&sent), reflect.ValueOf(back)); err != nil {
		return err
	}
	if reflect.TypeOf(*back) != v.Type() {
		return fmt.Errorf("a %T inside an interface would come back as a %T", sent, *back)
	}
	c.dynamic[v.Type()] = describeType(v.Type())
	return nil
}

// checkMarshaler tries the marshaler of a struct that embeds one, as reflection
// cannot tell a promoted method from the struct's own.
func (c *checker) checkMarshaler(v reflect.Value) error {
	sent, back := reflect.New(v.Type()), reflect.New(v.Type())
	sent.Elem().Set(v)
	if err := c.roundTrip(sent, back); err != nil {
		return err
	}
	return checkFieldsKept(v, back.Elem())
}

func checkFieldsKept(sent, back reflect.Value) error {
	for _, f := range fields(sent.Type()) {
		s, b := sent.FieldByIndex(f.Index), back.FieldByIndex(f.Index)
		if !s.IsZero() && b.IsZero() {
			return fmt.Errorf("the marshaler that %s embeds leaves out its field %s", sent.Type(), f.Name)
		}
		if s, b = reflect.Indirect(s), reflect.Indirect(b); f.Anonymous && s.IsValid() && embedsMarshaler(s.Type()) {
			if err := checkFieldsKept(s, b); err != nil {
				return err
			}
		}
	}
	return nil
}
