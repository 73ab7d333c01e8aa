package lrumap

import (
	"fmt"
	"time"
)

// A LoadOption configures one load.
type LoadOption func(loadConfig) loadConfig

// A loadConfig is passed by value, so that an option costs no allocation.
type loadConfig struct {
	timeout time.Duration // 0 for the map's
	err     error
}

// Timeout gives a load the timeout d, in place of [WithLoadTimeout]'s. A call
// that joins a pending load does not change that load's timeout.
func Timeout(d time.Duration) LoadOption {
	return func(c loadConfig) loadConfig {
		c.timeout, c.err = d, checkPositive("Timeout", d)
		return c
	}
}

func configureLoad(hasLoader bool, opts []LoadOption) (c loadConfig, err error) {
	if !hasLoader {
		return c, errNil("the loader")
	}
	for i, opt := range opts {
		if opt == nil {
			return c, errNil(fmt.Sprint("load option ", i))
		}
		if c = opt(c); c.err != nil {
			break
		}
	}
	return c, c.err
}
