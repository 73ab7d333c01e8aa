package redistier_test

import (
	"context"
	"net"
	"os"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

func isTimeout(t *testing.T, err, cause error) {
	t.Helper()
	require.ErrorIs(t, err, cause)
	assert.True(t, os.IsTimeout(err), err)
	assert.Implements(t, (*net.Error)(nil), err)
}

func TestATimeoutStaysATimeout(t *testing.T) {
	t.Run("when Redis is silent", func(t *testing.T) {
		n := fleetAt(t, anyServer(t)).node(redistier.WithLoadTimeout(time.Millisecond))
		g, _ := n.holdRequest("k")
		defer close(g.open)
		_, _, err := n.Get(t.Context(), "k")
		isTimeout(t, err, context.DeadlineExceeded)
	})
	t.Run("when the client times out", func(t *testing.T) {
		n := fleetAt(t, anyServer(t)).node()
		n.intercept(func(redis.Cmder, func() error) error { return os.ErrDeadlineExceeded })
		isTimeout(t, n.Delete(t.Context(), "k"), os.ErrDeadlineExceeded)
	})
	t.Run("among the errors of a batch", func(t *testing.T) {
		n := fleetAt(t, anyServer(t)).node(redistier.WithCalcMaxAge(func(string, string) time.Duration { panic("no age") }))
		_, err := n.GetOrLoadAll(t.Context(), []string{"a", "b"}, func(context.Context, []string) (map[string]string, error) {
			return map[string]string{"a": "1"}, os.ErrDeadlineExceeded
		})
		isTimeout(t, err, os.ErrDeadlineExceeded)
		assert.ErrorAs(t, err, new(*lrumap.PanicError))
	})
}

func TestNoStoreIsAnAgeThatIsNotPositive(t *testing.T) {
	f := fleetAt(t, anyServer(t))
	n := f.node(redistier.WithCalcMaxAge(func(string, string) time.Duration { return lrumap.NoStore }))
	assert.Equal(t, "v", n.load("k", "v"))
	assert.Equal(t, absent, n.get("k"))
	require.ErrorIs(t, n.Set(t.Context(), "k", "v"), lrumap.ErrInvalidMaxAge)
	_, err := redistier.New[string](f.admin, f.namespace, redistier.WithMaxAge(lrumap.NoStore))
	require.ErrorIs(t, err, lrumap.ErrInvalidOption)
}
