package lrumap

import (
	"reflect"

	"github.com/lrumap/lrumap/internal/deepsize"
	"github.com/lrumap/lrumap/internal/store"
)

// WithMaxBytes limits the heap that the map keeps alive to about n bytes. An
// entry's size is the map's own cost for it, including any tags, plus the
// [DeepSize] of its key and of its value. Read there what is not counted. A tag
// counts in full for each entry that has it.
//
// A full map takes between 0.7 and 1.2 times n for strings, byte slices, decoded
// JSON and protobuf messages. The process takes more, because garbage waits for
// the collector: see GOGC and GOMEMLIMIT in package runtime.
//
// [LRUMap.SetMaxSize] changes the limit later. It is an error to combine
// WithMaxBytes with [WithMaxSize] or [WithCalcSize].
func WithMaxBytes(n int64) Setting {
	return func(c *config) {
		c.check(checkPositive("WithMaxBytes", n))
		c.maxBytes = n
	}
}

// DeepSize estimates the bytes of heap that v refers to, without v itself. So it
// is 0 for an int, and about the capacity for a []byte. It follows strings,
// slices, maps, pointers and interfaces, also in unexported fields, and counts
// what it meets twice only once. Its cost follows the number of those, so a
// slice without pointers takes O(1). Nothing may change v during the call.
//
// DeepSize does not follow a pointer to a struct that has a lock, because such a
// thing is shared and changes, as a *sql.DB does. A lock is a field from package
// sync, or a pointer to one, in the struct or in a struct within it. v itself is
// entered even if it has a lock, unless its type is from the standard library.
// The price is that a struct of your own with a lock is not counted if v only
// points to it from a field or an element. Such values need [WithCalcSize].
// So do parsed templates, which keep much behind a lock.
//
// It counts nothing for a function, a channel, an unsafe.Pointer, a type of
// sync/atomic, a *time.Location, a reflect.Type or a context.Context.
//
// The estimate is too high if values share memory, which counts for each of them.
// It is too low for a substring, which keeps its whole string alive, for a slice
// that starts inside its array, and for a map that once held more.
func DeepSize[T any](v T) int64 {
	plan := deepsize.For(reflect.TypeFor[T]())
	if plan.Flat {
		return plan.OfFlat(reflect.ValueOf(&v).Elem())
	}
	escaping := v // so that v stays on the stack
	return plan.Of(reflect.ValueOf(&escaping).Elem())
}

func deepSizes[K comparable, V any](key K, value V) int64 { return DeepSize(key) + DeepSize(value) }

// An entryCost is what a map under WithMaxBytes needs for an entry, besides what its key
// and value refer to.
type entryCost struct {
	fixed   int64
	ownAges bool // fixed includes an own max age
}

func newEntryCost(fixed int64, ownAges, refreshes bool) *entryCost {
	if ownAges {
		fixed += store.OwnAgeBytes
	}
	if refreshes {
		fixed += store.RefreshBytes
	}
	return &entryCost{fixed, ownAges}
}

func (c *entryCost) of(it *store.Meta) int64 {
	cost := c.fixed + store.TagBytes(it.Tags)
	if it.HasOwnAge && !c.ownAges {
		cost += store.OwnAgeBytes
	}
	return cost
}
