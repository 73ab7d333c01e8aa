package lrumap_test

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func isTimeout(t require.TestingT, err, cause error) {
	require.ErrorIs(t, err, cause)
	assert.True(t, os.IsTimeout(err), err)
	assert.Implements(t, (*net.Error)(nil), err)
}

func TestWarmKeepsATimeout(t *testing.T) {
	run(t, func(t *rig) {
		hang := func(ctx context.Context, _ string) (int, error) { <-ctx.Done(); return 0, ctx.Err() }
		m := lrumap.Must(lrumap.New(lrumap.WithLoadTimeout(time.Second), lrumap.WithWarmer(lrumap.Preload([]string{"a"}, hang, 1))))
		err := m.Warm(t.Context())
		isTimeout(t, err, lrumap.ErrTimeout)
		require.EqualError(t, err, "lrumap: preloading key a: lrumap: load timed out: context deadline exceeded")
		assert.Implements(t, (*interface{ Unwrap() []error })(nil), err)

		err = t.new(lrumap.WithWarmer(lrumap.Preload([]string{"a"}, give(0, io.EOF), 1))).Warm(t.Context())
		assert.NotErrorAs(t, err, new(net.Error))
	})
}

func TestABatchKeepsATimeoutAmongItsErrors(t *testing.T) {
	run(t, func(t *rig) {
		m, g := t.new(), newGate()
		m.SetIfNull(t.Context(), "a", g.load)
		_, err := m.GetOrLoadAll(t.Context(), []string{"a", "b"}, func(context.Context, []string) (map[string]int, error) {
			go g.open(0, io.EOF)
			return nil, os.ErrDeadlineExceeded
		})
		isTimeout(t, err, os.ErrDeadlineExceeded)
		assert.ErrorIs(t, err, io.EOF)
	})
}

func TestSaveAndRestoreKeepAConnectionsTimeout(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		conn, peer := net.Pipe()
		require.NoError(t, errors.Join(conn.SetDeadline(time.Now()), m.Set(strings.Repeat("a", 1<<17), 1)))
		isTimeout(t, m.Save(conn), os.ErrDeadlineExceeded)
		isTimeout(t, m.Restore(conn), os.ErrDeadlineExceeded)
		require.NoError(t, errors.Join(conn.Close(), peer.Close()))
	})
}
