package httpcache

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// unfired is a context whose timer has not run.
type unfired struct {
	context.Context
	deadline time.Time
}

func (c unfired) Deadline() (time.Time, bool) { return c.deadline, !c.deadline.IsZero() }

func TestAClientsTimeoutIsADeadlineWhicheverTimerIsFirst(t *testing.T) {
	cancel := make(chan struct{})
	close(cancel)
	for deadline, want := range map[time.Time]error{
		{}:                        context.Canceled,
		time.Now().Add(time.Hour): context.Canceled,
		time.Now():                context.DeadlineExceeded,
	} {
		assert.Equal(t, want, caller{unfired{t.Context(), deadline}, cancel}.err())
	}
}
