package load

import (
	"context"

	"github.com/lrumap/lrumap/internal/nanos"
)

// A Purpose says why a call was made.
type Purpose uint8

// The purposes of a call.
const (
	Miss Purpose = iota
	AutomaticRefresh
	AskedRefresh
)

// A Call is one run of a loader.
type Call[K comparable, V any] struct {
	Loads []Load[K, V] // their keys never change, and can be read without the lock

	ctx          *Context[K, V]
	started      int64
	step         Step
	purpose      Purpose
	timer        *nanos.Timer
	older, newer *Call[K, V]
	keys         map[K]bool    // of a batch; made when its loader first misses
	one          [1]Load[K, V] // holds Loads for a single key, to save an allocation
}

// A Load is one key's share of a call.
type Load[K comparable, V any] struct {
	Future[V]
	Key  K
	call *Call[K, V]
	next *Load[K, V] // in its chain of the table
	hash uint32
}

// NewCall returns a call that has not started, for a caller whose context is ctx.
// It runs user code and allocates, so it needs no lock and must not be under it.
func (g *Group[K, V]) NewCall(ctx context.Context) *Call[K, V] {
	parent, _ := ctx.Value(g).(*Context[K, V])
	return g.newCall(ctx, parent)
}

// Again returns a call that has not started, for the same caller as c.
func (c *Call[K, V]) Again() *Call[K, V] { return c.ctx.group.newCall(c.ctx.values, c.ctx.parent) }

func (g *Group[K, V]) newCall(values context.Context, parent *Context[K, V]) *Call[K, V] {
	c := &Call[K, V]{ctx: &Context[K, V]{values: values, group: g, parent: parent}}
	c.one[0].done = make(chan struct{})
	return c
}

// Context returns the context for the loader. It needs no lock.
func (c *Call[K, V]) Context() *Context[K, V] { return c.ctx }

// Ended reports whether End has been called for c.
func (c *Call[K, V]) Ended() bool { return c.ctx.call == nil }

// Purpose returns why c was made.
func (c *Call[K, V]) Purpose() Purpose { return c.purpose }

// Step returns the step at which c started.
func (c *Call[K, V]) Step() Step { return c.step }

// Call returns the call that l is a part of.
func (l *Load[K, V]) Call() *Call[K, V] { return l.call }

// IsInsideAny reports whether IsInside is true for some key.
func (c *Call[K, V]) IsInsideAny() bool {
	ctx := c.ctx.parent
	for ctx != nil && ctx.call == nil {
		ctx = ctx.parent
	}
	return ctx != nil
}

// IsInside reports whether the caller of c is the loader of key, or a loader that
// one started, however indirectly. If it waited for key it would wait for itself.
func (c *Call[K, V]) IsInside(key K) bool {
	for ctx := c.ctx.parent; ctx != nil; ctx = ctx.parent {
		if ctx.call != nil && ctx.call.has(key) {
			return true
		}
		// Loaders that each start the next must not build an endless chain.
		for ctx.parent != nil && ctx.parent.call == nil {
			ctx.parent = ctx.parent.parent
		}
	}
	return false
}

func (c *Call[K, V]) has(key K) bool {
	if len(c.Loads) == 1 {
		return c.Loads[0].Key == key
	}
	if c.keys == nil {
		c.keys = make(map[K]bool, len(c.Loads))
		for i := range c.Loads {
			c.keys[c.Loads[i].Key] = true
		}
	}
	return c.keys[key]
}
