// Package hashlru is a cache that approximates LRU with two generations of
// entries. It keeps no list, no sizes and no ages, so a hit is usually one map
// lookup. For exact order, a byte budget or a max age, use package lrumap.
//
// The cache inserts entries into the new generation. After limit insertions, it
// drops the whole old generation, and the new generation becomes the old one.
// When Get finds an entry in the old generation, it inserts the entry again, so
// entries in use survive.
//
// A cache therefore holds fewer than 2*limit entries. After Set or Get, an
// entry survives at least limit-1 further insertions.
package hashlru

import (
	"fmt"
	"sync"
)

// Cache is a two-generation cache. Create one with [New]. It is safe for
// concurrent use.
//
// As with a built-in map, a call panics if its key is an interface that holds
// an unhashable value. The cache stays usable after the panic.
type Cache[K comparable, V any] struct {
	limit int

	mu    sync.Mutex // guards the fields below
	young map[K]V    // the new generation; hides the same key in old
	old   map[K]V
	count int // insertions into young, including those since removed
}

// New returns an empty cache that starts a generation every limit insertions.
// A limit <= 0 is an error. Memory grows with the entries, not with the limit.
func New[K comparable, V any](limit int) (*Cache[K, V], error) {
	if limit <= 0 {
		return nil, fmt.Errorf("hashlru: limit must be positive, got %d", limit)
	}
	return &Cache[K, V]{limit: limit, young: map[K]V{}, old: map[K]V{}}, nil
}

// Get returns the value for key. An entry that is only in the old generation
// is inserted into the new one, which may drop other entries as Set does. Like
// Set, Get then keeps key, so it must not be a string over a reused buffer.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	value, ok := c.young[key]
	if !ok {
		if value, ok = c.old[key]; ok {
			c.store(key, value)
		}
	}
	return value, ok
}

// Set stores value under key in the new generation. This counts as an insertion
// unless the key is already in that generation. Set ignores a key that is not
// equal to itself, such as NaN, because it could never be found again.
func (c *Cache[K, V]) Set(key K, value V) {
	if key != key { //nolint:gocritic // true for NaN
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.store(key, value)
}

// Has reports whether key is in either generation. Unlike Get, it inserts
// nothing.
func (c *Cache[K, V]) Has(key K) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, ok := c.young[key]
	if !ok {
		_, ok = c.old[key]
	}
	return ok
}

// Remove deletes key from both generations. The key's earlier insertion still
// counts towards the limit.
func (c *Cache[K, V]) Remove(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.young, key)
	delete(c.old, key)
}

// Clear deletes every entry, resets the count of insertions and gives the
// memory back.
func (c *Cache[K, V]) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.young, c.old, c.count = map[K]V{}, map[K]V{}, 0
}

// store writes to the new generation, and retires it at the limit.
func (c *Cache[K, V]) store(key K, value V) {
	// The change in length tells an insertion from an update without a
	// second lookup.
	before := len(c.young)
	c.young[key] = value
	c.count += len(c.young) - before
	if c.count == c.limit {
		// Reusing the dropped map saves growing one for every generation.
		clear(c.old)
		c.young, c.old, c.count = c.old, c.young, 0
	}
}
