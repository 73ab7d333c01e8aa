package inuse

import (
	"io/fs"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestOnlyWindowsWaitsForAFileInUse(t *testing.T) {
	for _, tt := range []struct {
		goos      string
		err, want error
		lasts     time.Duration
		waits     time.Duration
	}{
		{"windows", errSharingViolation, nil, 2 * time.Millisecond, 3 * time.Millisecond},
		{"windows", errAccessDenied, errAccessDenied, time.Hour, 127 * time.Millisecond},
		{"windows", fs.ErrNotExist, fs.ErrNotExist, time.Hour, 0},
		{"linux", errAccessDenied, errAccessDenied, time.Hour, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			err := retry(tt.goos, func() error {
				if time.Since(began) < tt.lasts {
					return &os.LinkError{Err: tt.err}
				}
				return nil
			})
			assert.Equal(t, tt.waits, time.Since(began), tt)
			assert.ErrorIs(t, err, tt.want)
		})
	}
}
