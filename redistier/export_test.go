package redistier

import "time"

const StaleBound = staleBound

var RootName = rootName

// ExpiresIn returns how long the local copy of key has left, or 0 without one.
func (c *Cache[V]) ExpiresIn(key string) time.Duration {
	d, _ := c.local.ExpiresIn(key)
	return d
}

func (c *Cache[V]) DropCopies() { c.local.flush() }

func (c *Cache[V]) EvictCopy(key string) { c.local.Delete(key) }
