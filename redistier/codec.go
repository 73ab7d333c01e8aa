package redistier

import (
	"encoding/json"
	"fmt"
	"reflect"
	"runtime/debug"
	"time"

	"github.com/lrumap/lrumap"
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

// A packed value is ready to be stored.
type packed[V any] struct {
	entry   *entry[V] // the value as another process would get it
	payload string
	maxAge  time.Duration // not positive if it must not be stored
}

// pack encodes a value, and works out its max age.
func (c *Cache[V]) pack(key string, value V) (p packed[V], err error) {
	data, err := c.codec.encode(value)
	if err != nil {
		return p, fmt.Errorf("redistier: key %q: encoding a %T: %w", key, value, err)
	}
	p.payload, p.maxAge = string(data), c.maxAge
	if p.entry, err = c.codec.unpack(p.payload); err != nil {
		return p, fmt.Errorf("redistier: key %q: %w", key, err)
	}
	if c.calcMaxAge != nil {
		p.maxAge = min(c.calcMaxAge(key, value), c.maxAge)
	}
	return p, nil
}

// packLoaded is pack, but leaves a failure in the entry, where it affects no other key.
func (c *Cache[V]) packLoaded(key string, value V) (p packed[V]) {
	var err error
	defer func() {
		if v := recover(); v != nil {
			err = &lrumap.PanicError{Value: v, Stack: debug.Stack()}
		}
		if err != nil {
			p = packed[V]{entry: &entry[V]{err: err}}
		}
	}()
	p, err = c.pack(key, value)
	return p
}

// unpack decodes payload. Bytes that make the codec panic are bad data like any
// other: they must not fail every lookup until they expire.
func (c codec[V]) unpack(payload string) (e *entry[V], err error) {
	e = new(entry[V])
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v", p)
		}
		if err != nil {
			err = fmt.Errorf("decoding a %v: %w", reflect.TypeFor[V](), err)
		}
	}()
	if e.value, err = c.decode([]byte(payload)); err == nil {
		e.size = max(int64(len(payload)), lrumap.DeepSize(e.value))
	}
	return e, err
}
