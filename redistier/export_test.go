package redistier

import (
	"time"

	"github.com/lrumap/lrumap/redistier/internal/remote"
)

const StaleBound = remote.StaleBound

var RootName = remote.RootName

// ExpiresIn returns how long the local copy of key has left, or 0 without one.
func (c *Cache[V]) ExpiresIn(key string) time.Duration {
	d, _ := c.local.copies.ExpiresIn(key)
	return d
}

func (c *Cache[V]) DropCopies() { c.local.flush() }

func (c *Cache[V]) EvictCopy(key string) { c.local.copies.Delete(key) }

// NewOn is New for a fake of the namespace, which connect returns.
func NewOn[V any](connect func(*remote.Health, func(remote.Message)) Namespace, opts ...Option[V]) (*Cache[V], error) {
	cfg := configure(opts)
	if cfg.err != nil {
		return nil, cfg.err
	}
	c := newCache[V](cfg)
	c.redis = connect(c.health, c.hear)
	return c, nil
}

type Namespace = namespace
