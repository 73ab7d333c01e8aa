package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheScrapeHasBothTiers(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(&out))
	assert.Subset(t, strings.Split(out.String(), "\n"), []string{
		`lrumap_misses_total{cache="users"} 1`, "users_redis_hits_total 0", "users_source_loads_total 1",
	})
}
