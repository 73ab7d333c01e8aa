package remote

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

// maxWait is the longest that any call waits for Redis.
const maxWait = 3 * time.Second

// These are the errors of a call that Redis has not answered, and of one that was not sent for that reason.
var (
	ErrSilent   = fmt.Errorf("no answer from Redis: %w", context.DeadlineExceeded)
	ErrBypassed = errors.New("redistier: Redis has not answered since an earlier call failed")
)

// A Limit says how long a call waits, besides maxWait. The zero Limit is for a call that nothing
// can stand in for.
type Limit struct {
	Until   time.Time       // or zero
	Breaker <-chan struct{} // nil if the call does not heed the circuit breaker
}

// LookupLimit is for calls that a loader can stand in for, and that may take d together.
func (h *Health) LookupLimit(d time.Duration) Limit { return Limit{time.Now().Add(d), h.BreakerOpen()} }

// send sends cmds in one round trip. Their replies may be read only if it returns nil.
// It counts a failure, unless that is the end of ctx or an open circuit breaker.
func (n *Namespace) send(ctx context.Context, lim Limit, cmds []redis.Cmder) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if closed(lim.Breaker) {
		return ErrBypassed
	}
	failed, err := cmds[0], n.await(ctx, lim, cmds)
	if err == nil {
		err = resendUnknownScripts(ctx, cmds, func(cmds []redis.Cmder) error { return n.await(ctx, lim, cmds) })
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	if err == nil {
		i := slices.IndexFunc(cmds, hasFailed)
		if i < 0 {
			return nil
		}
		failed, err = cmds[i], cmds[i].Err()
	}
	n.reporter.Failures.Add(1)
	return keyError(failed, err)
}

// await waits for the replies to cmds. Another goroutine sends them, because a client
// may ignore its context once it is waiting on a socket.
func (n *Namespace) await(ctx context.Context, lim Limit, cmds []redis.Cmder) (err error) {
	requests := n.enqueue(ctx, cmds)
	wait := maxWait
	if !lim.Until.IsZero() {
		wait = min(wait, time.Until(lim.Until))
	}
	timeout := time.NewTimer(wait)
	defer timeout.Stop()
	for _, r := range requests {
		if err == nil {
			select {
			case <-r.done:
			case <-ctx.Done():
				err = ctx.Err()
			case <-lim.Breaker:
				err = ErrSilent
			case <-timeout.C:
				err = ErrSilent
			}
		}
		if err != nil {
			r.abandoned.Store(true)
		}
	}
	if r := requests[0]; err != nil && len(requests) == 1 && r.failed.Load() {
		<-r.done // its own error has opened the circuit breaker, and says more
		return nil
	}
	return err
}

// hasFailed reports whether a command's error is more than the state of its key.
func hasFailed(cmd redis.Cmder) bool {
	err := cmd.Err()
	return err != nil && !errors.Is(err, redis.Nil) && !redis.HasErrorPrefix(err, "WRONGTYPE")
}

// notServing marks the errors of a server that cannot serve for now. A client pauses
// and retries after most, so they cost a caller as silence does.
var notServing = []string{"LOADING", "BUSY", "READONLY", "MASTERDOWN", "CLUSTERDOWN", "NOREPLICAS", "max number of clients"}

// answered reports whether a command that ended with err shows a server at work.
func answered(err error) bool {
	if err == nil {
		return true
	}
	reply, ok := errors.AsType[redis.Error](err)
	return ok && !slices.ContainsFunc(notServing, func(mark string) bool { return strings.Contains(reply.Error(), mark) })
}

func unanswered(cmd redis.Cmder) bool { return !answered(cmd.Err()) }

func timedOut(cmd redis.Cmder) bool {
	return cmd.Err() != nil && errors.Is(cmd.Err(), os.ErrDeadlineExceeded)
}

func keyError(cmd redis.Cmder, err error) error {
	return KeepTimeout(fmt.Errorf("redistier: Redis key %q: %w", nameOf(cmd), err))
}

// Sleep waits for d, and reports whether ctx lasted that long.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
