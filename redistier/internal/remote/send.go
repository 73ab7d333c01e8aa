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

	"github.com/lrumap/lrumap/internal/timeouts"
)

// maxWait is the longest that a call waits for one pipeline.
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
// may ignore its context once it is waiting on a socket. A large call has only so many
// requests in the queue as can be under way, so a small one need not wait for all of it.
func (n *Namespace) await(ctx context.Context, lim Limit, cmds []redis.Cmder) error {
	var requests []*request
	for unsent := cmds; len(unsent) > 0 || len(requests) > 0; requests = requests[1:] {
		for len(unsent) > 0 && len(requests) < maxPipelines {
			size := min(len(unsent), maxCommands)
			requests, unsent = append(requests, n.enqueue(ctx, lim, unsent[:size])), unsent[size:]
		}
		err := n.awaitRequest(ctx, lim, requests[0])
		if err == nil {
			continue
		}
		for _, r := range requests {
			r.abandoned.Store(true)
		}
		if len(cmds) > maxCommands || !requests[0].failed.Load() {
			return err
		}
		<-requests[0].done // its own error has opened the circuit breaker, and says more
	}
	return nil
}

func (n *Namespace) awaitRequest(ctx context.Context, lim Limit, r *request) error {
	for left := n.queue.timeLeft(r); !closed(r.done); left = n.queue.timeLeft(r) {
		if left <= 0 {
			return ErrSilent
		}
		select {
		case <-r.done:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-lim.Breaker:
			return ErrSilent
		case <-time.After(left):
		}
	}
	return nil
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

// waitedForPool reports whether err may only say that the client had no connection to spare.
func waitedForPool(err error) bool {
	return errors.Is(err, redis.ErrPoolTimeout) || errors.Is(err, redis.ErrPoolExhausted) || errors.Is(err, context.DeadlineExceeded)
}

// broken reports whether a command's error shows by itself that Redis is not serving.
func broken(cmd redis.Cmder) bool { return unanswered(cmd) && !waitedForPool(cmd.Err()) }

func timedOut(cmd redis.Cmder) bool {
	return cmd.Err() != nil && errors.Is(cmd.Err(), os.ErrDeadlineExceeded)
}

func keyError(cmd redis.Cmder, err error) error {
	return timeouts.Keep(fmt.Errorf("redistier: Redis key %q: %w", nameOf(cmd), err))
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
