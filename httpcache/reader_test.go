package httpcache

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type shortWriter struct{}

func (shortWriter) Write([]byte) (int, error) { return 1, nil }

func TestReaderKeepsTheContractsOfIO(t *testing.T) {
	open := func() *reader { return &reader{rest: []byte("0123456789"), end: io.EOF} }
	require.NoError(t, iotest.TestReader(open(), []byte("0123456789")))

	r, rest := open(), new(strings.Builder)
	_, err := r.Read(make([]byte, 4))
	require.NoError(t, err)
	for _, want := range []int64{6, 0} {
		n, err := r.WriteTo(rest)
		require.NoError(t, err)
		assert.Equal(t, want, n)
	}
	assert.Equal(t, "456789", rest.String())

	require.NoError(t, r.Close())
	_, err = r.WriteTo(rest)
	require.ErrorIs(t, err, http.ErrBodyReadAfterClose)
	_, err = open().WriteTo(shortWriter{})
	require.ErrorIs(t, err, io.ErrShortWrite)
}
