package remote

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/lrumap/lrumap/internal/timeouts"
)

// A Reporter counts the failures of Redis, and tells OnError of those that no caller gets.
type Reporter struct {
	Life     context.Context // ends when the cache is closed; nothing is reported then
	OnError  func(error)
	Failures atomic.Uint64
}

// Report tells OnError of err.
func (r *Reporter) Report(err error) {
	defer func() {
		if p := recover(); p != nil {
			slog.Error("redistier: OnError panicked", "panic", p, "error", err)
		}
	}()
	if r.Life.Err() == nil {
		r.OnError(err)
	}
}

// ReportCall reports the error of a call, if it is news of Redis. The call has counted it.
func (r *Reporter) ReportCall(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil && !errors.Is(err, ErrBypassed) {
		r.Report(err)
	}
}

// Fault counts and reports a failure that is not a call's.
func (r *Reporter) Fault(err error) {
	r.Failures.Add(1)
	r.Report(timeouts.Keep(err))
}

// BadValue is Fault for an entry that cannot be read.
func (r *Reporter) BadValue(key string, err error) {
	r.Fault(fmt.Errorf("redistier: bad value in Redis for key %q: %w", key, err))
}
