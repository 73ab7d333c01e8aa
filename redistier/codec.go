package redistier

import (
	"encoding/json"
	"fmt"
)

type codec[V any] struct {
	encode func(V) ([]byte, error)
	decode func([]byte) (V, error)
}

func jsonCodec[V any]() codec[V] {
	return codec[V]{
		encode: func(value V) ([]byte, error) { return json.Marshal(&value) }, // finds methods of *V, as Unmarshal does
		decode: func(data []byte) (value V, err error) {
			err = json.Unmarshal(data, &value)
			return value, err
		},
	}
}

// pack encodes value, and returns it too as another process would get it.
func (c codec[V]) pack(key string, value V) (payload string, _ entry[V], _ error) {
	data, err := c.encode(value)
	if err != nil {
		return "", entry[V]{}, fmt.Errorf("redistier: key %q: encoding a %T: %w", key, value, err)
	}
	payload = string(data)
	e, err := c.unpack(payload)
	if err != nil {
		return "", entry[V]{}, fmt.Errorf("redistier: key %q: %w", key, err)
	}
	return payload, e, nil
}

// unpack decodes payload. Bytes that make the codec panic are bad data like any
// other: they must not fail every lookup until they expire.
func (c codec[V]) unpack(payload string) (e entry[V], err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v", p)
		}
		if err != nil {
			err = fmt.Errorf("decoding a %T: %w", e.value, err)
		}
	}()
	e.size = len(payload)
	e.value, err = c.decode([]byte(payload))
	return e, err
}
