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
	server.ClockTTL(true)
	for _, addr := range []string{"", server.Addr(), server.Addr()} {
		var out strings.Builder
		require.NoError(t, run(t.Context(), addr, &out))
		assert.Equal(t, `Three nodes ask at once and get ["hello #1" "hello #1" "hello #1"]. Loads so far: 1.
One node deletes the key, and all three drop it.
Three nodes ask at once and get ["hello #2" "hello #2" "hello #2"]. Loads so far: 2.
The database goes down. After 1s, one node tries to refresh the key.
Three nodes ask at once and get ["hello #2" "hello #2" "hello #2"]. Loads so far: 2.
No caller saw its error: redistier: refreshing key "greeting": the database is down.
The database comes back, and one node refreshes the key for all.
Three nodes ask at once and get ["hello #3" "hello #3" "hello #3"]. Loads so far: 3.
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
