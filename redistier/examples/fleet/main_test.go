package main

import (
	"strings"
	"testing"

	"github.com/alicebob/miniredis/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRun(t *testing.T) {
	server := miniredis.RunT(t)
	for _, addr := range []string{"", server.Addr(), server.Addr()} {
		var out strings.Builder
		require.NoError(t, run(t.Context(), addr, &out))
		assert.Equal(t, `Three nodes ask at once and get ["hello #1" "hello #1" "hello #1"]. Loads so far: 1.
One node deletes the key, and all three drop it.
Three nodes ask at once and get ["hello #2" "hello #2" "hello #2"]. Loads so far: 2.
`, out.String())
	}
}

func TestServerThatRefuses(t *testing.T) {
	server := miniredis.RunT(t)
	server.SetError("ERR not today")
	err := run(t.Context(), server.Addr(), new(strings.Builder))
	require.ErrorContains(t, err, server.Addr())
	require.ErrorContains(t, err, "not today")
}
