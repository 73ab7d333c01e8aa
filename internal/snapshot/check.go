package snapshot

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"maps"
	"reflect"
	"slices"
)

const useJSON = " (WithJSONSnapshots writes JSON in place of gob, but read its limits first: it silently drops unexported fields, and refuses a struct that has no others)"

// check returns an error if gob would silently lose part of a record. Otherwise
// it describes the types that it found inside interfaces, in sorted order.
func check(records reflect.Value) (dynamic []string, err error) {
	c := newChecker()
	opaque, err := checkKeyType(fieldType(records, keyField))
	if err != nil {
		return nil, err
	}
	if _, err := c.checkType(fieldType(records, keyField)); err != nil {
		return nil, err
	}
	if _, err := c.checkType(fieldType(records, valueField)); err != nil {
		return nil, fmt.Errorf("%w"+useJSON, err)
	}
	for i := range records.Len() {
		key := records.Index(i).Field(keyField)
		if err := c.checkValue(records.Index(i).Field(valueField), 0); err != nil {
			return nil, fmt.Errorf("key %v: %w"+useJSON, key.Interface(), err)
		}
		if !opaque {
			continue
		}
		if err := c.checkKey(key); err != nil {
			return nil, fmt.Errorf("key %v: %w", key.Interface(), err)
		}
	}
	return slices.Sorted(maps.Values(c.dynamic)), nil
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

func (c *checker) checkKey(key reflect.Value) error {
	holder := reflect.StructOf([]reflect.StructField{{Name: "Key", Type: key.Type()}}) // gob takes no bare nil interface
	sent, back := reflect.New(holder), reflect.New(holder)
	sent.Elem().Field(0).Set(key)
	if err := c.roundTrip(sent, back); err != nil {
		return err
	}
	if !sent.Elem().Equal(back.Elem()) {
		return fmt.Errorf("this %T holds a pointer or hidden state, and would come back as another key", key.Interface())
	}
	return c.checkValue(sent.Elem(), 0)
}

type checker struct {
	passed  map[reflect.Type]*facts
	dynamic map[reflect.Type]string // the descriptions of types met inside interfaces
	enc     *gob.Encoder
	dec     *gob.Decoder
}

// facts are what is costly to find out again for each value of a type.
type facts struct {
	plain    bool // all its values pass
	marshals bool
	fields   []reflect.StructField
}

func newChecker() *checker {
	pipe := new(bytes.Buffer)
	return &checker{map[reflect.Type]*facts{}, map[reflect.Type]string{}, gob.NewEncoder(pipe), gob.NewDecoder(pipe)}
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

// checkType refuses a type of which gob drops a part.
func (c *checker) checkType(root reflect.Type) (*facts, error) {
	if known := c.passed[root]; known != nil {
		return known, nil
	}
	plain := true
	err := walkType(root, map[reflect.Type]bool{}, func(t reflect.Type) error {
		switch kind := t.Kind(); {
		case !unmarshals(t):
			return fmt.Errorf("type %s needs both GobEncode and GobDecode, or else MarshalBinary and UnmarshalBinary", t)
		case kind == reflect.Interface && (t.Implements(gobEncoder) || t.Implements(binaryMarshaler)):
			return fmt.Errorf("interface %s has a marshaler, so gob would not record which type is in it", t)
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
	if err != nil {
		return nil, err
	}
	known := &facts{plain: plain, marshals: marshals(root)}
	if root.Kind() == reflect.Struct {
		known.fields = fields(root)
	}
	c.passed[root] = known
	return known, nil
}

// embedsMarshaler reports whether t's marshaler may be that of just one field.
func embedsMarshaler(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && slices.ContainsFunc(fields(t), func(f reflect.StructField) bool {
		return f.Anonymous && (marshals(f.Type) || f.Type.Kind() == reflect.Pointer && marshals(f.Type.Elem()))
	})
}
