package main

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestExactCachesAgreeOnATrace(t *testing.T) {
	for _, bytes := range []bool{false, true} {
		var text strings.Builder
		for _, key := range zipf(rand.New(rand.NewPCG(1, 0)), 2000, 300) {
			fmt.Fprint(&text, "\n", key)
			if bytes {
				fmt.Fprint(&text, " ", 1+key%7*key%50) // some are above the limit
			}
		}
		trace, err := parse(text.String())
		require.NoError(t, err)
		cfg := config{limit: 40, bytes: bytes, replay: true}
		want := trace.replay(contenders[0].create(cfg), cfg.limit, perRequest)
		assert.Positive(t, want)
		for _, c := range contenders {
			if c.exact && c.takes(cfg) {
				assert.InDelta(t, want, trace.replay(c.create(cfg), cfg.limit, perRequest), 1e-9, c.name)
			}
		}
	}
}

// The bubble fails if close leaves a goroutine. golang-lru and phuslu always do.
func TestAgesCountFromTheStoreAndGoroutinesEnd(t *testing.T) {
	cfg := config{limit: 10, maxAge: time.Minute}
	for _, contender := range contenders {
		if !contender.takes(cfg) || contender.name == "golang-lru" || contender.name == "phuslu" {
			continue
		}
		t.Run(contender.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				contender.create(cfg).close()
				c := contender.create(cfg)
				defer c.close()
				c.set("a", 1)
				for _, want := range []bool{true, false} {
					<-time.After(40 * time.Second)
					_, ok := c.get("a")
					assert.Equal(t, want, ok)
				}
			})
		})
	}
}
