package redistier

import (
	"context"
	"errors"
	"time"

	"github.com/lrumap/lrumap"
)

// A job's waits are parts of the load timeout, but its callers may have far less time.
// Cutting the job short would cost the hit, the lease and the stored value. So the job
// goes on, and a caller whom Redis holds up runs the loader beside it.

// soonestBypass keeps callers who have almost no time left from bypassing a healthy Redis.
const soonestBypass = 10 * time.Millisecond

// beforeDeadline returns what get returns for j. If Redis has not answered about keys
// when half of the caller's time is gone, it also calls get for a job that bypasses Redis,
// and the first answer wins. A failure of that job is returned only at the deadline.
func (j job[V]) beforeDeadline(ctx context.Context, keys []string, get func(context.Context, job[V]) ([]*entry[V], error)) ([]*entry[V], error) {
	var ok bool
	if j.deadline, ok = ctx.Deadline(); !ok {
		return get(ctx, j)
	}
	type answer struct {
		result []*entry[V]
		err    error
	}
	own := make(chan answer, 1)
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	timer := time.AfterFunc(max(time.Until(j.deadline)/2, soonestBypass), func() {
		if !j.cache.local.awaitsRedis(keys) {
			return
		}
		bypass := j
		bypass.bypass = true
		if result, err := get(waiting, bypass); waiting.Err() == nil {
			if own <- (answer{result, err}); err == nil || errors.Is(err, lrumap.ErrNotFound) {
				stop()
			}
		}
	})
	defer timer.Stop()

	result, err := get(waiting, j)
	if err != nil && waiting.Err() != nil && len(own) > 0 {
		a := <-own
		return a.result, a.err
	}
	return result, err
}

// storeWait is how long the callers of j wait for its values to be stored.
func (j job[V]) storeWait() time.Duration {
	left := j.timeLeft()
	if sooner := time.Until(j.deadline); sooner > 0 {
		left = min(left, sooner)
	}
	return left / storePart
}
