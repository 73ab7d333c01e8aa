package redistier_test

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The files and names here are format 1. Never change them.
func TestFormat1(t *testing.T) {
	t.Parallel()
	value, err := os.ReadFile("testdata/format1.value")
	require.NoError(t, err)
	message, err := os.ReadFile("testdata/format1.message")
	require.NoError(t, err)
	f, ctx := fleetAt(t, anyServer(t)).in(t, "users"), t.Context()
	require.NoError(t, f.admin.Set(ctx, "lrumap:{}:5:users", "0123456789abcdef", 0).Err())
	require.NoError(t, f.admin.Set(ctx, "lrumap:{}:5:users:7", value, 2*time.Minute).Err())

	users, tap := startCache[User](f)
	eventually(t, "it connects", func() bool { return users.Stats().Connected })
	user, ok, err := users.Get(ctx, "7")
	require.NoError(t, err)
	assert.True(t, ok)
	assert.Equal(t, User{ID: 7, Name: "Ada"}, user)
	assert.InDelta(t, 2*time.Minute, users.ExpiresIn("7"), float64(longEnough))

	require.NoError(t, f.admin.Publish(ctx, "lrumap:{}:5:users", message).Err())
	eventually(t, "the message arrives", func() bool { return users.Stats().Invalidations == 1 })
	assert.Zero(t, users.ExpiresIn("7"))
	assert.Empty(t, tap.reported())

	require.NoError(t, users.Set(ctx, "7", user))
	written, err := f.admin.Get(ctx, "lrumap:{}:5:users:7").Bytes()
	require.NoError(t, err)
	copy(written[5:13], value[5:13]) // the stamp is random
	assert.Equal(t, value, written)
}
