package redistier

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/lrumap/lrumap"
)

// maxWait is the longest that any call waits for Redis.
const maxWait = 3 * time.Second

var (
	errSilent   = fmt.Errorf("no answer from Redis: %w", context.DeadlineExceeded)
	errBypassed = errors.New("redistier: Redis has not answered since an earlier call failed")
)

// A server is Redis as one namespace sees it.
type server struct {
	client  redis.UniversalClient
	root    string
	life    context.Context // ends at Close
	onError func(error)

	health    *health
	queue     queue
	tooLarge  *lrumap.LRUMap[string, struct{}] // keys whose values take too long to arrive
	recovered chan struct{}                    // signals that a cluster answers again
	failures  atomic.Uint64
}

// A limit says how long a call waits.
type limit struct {
	until   time.Time
	breaker <-chan struct{} // nil if the call does not heed the circuit breaker
}

// lookupLimit is for calls that a loader can stand in for, and that may take d together.
func (s *server) lookupLimit(d time.Duration) limit {
	return limit{time.Now().Add(min(d, maxWait)), s.health.breakerOpen()}
}

// writeLimit is for a call that nothing can stand in for.
func writeLimit() limit { return limit{until: time.Now().Add(maxWait)} }

// send sends cmds in one round trip. Their replies may be read only if it returns nil.
// It counts a failure, unless that is the end of ctx or an open circuit breaker.
func (s *server) send(ctx context.Context, lim limit, cmds []redis.Cmder) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if closed(lim.breaker) {
		return errBypassed
	}
	failed, err := cmds[0], s.await(ctx, lim, cmds)
	if err == nil {
		err = resendUnknownScripts(ctx, cmds, func(cmds []redis.Cmder) error { return s.await(ctx, lim, cmds) })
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
	s.failures.Add(1)
	return keyError(failed, err)
}

// await waits for the replies to cmds. Another goroutine sends them, because a client
// may ignore its context once it is waiting on a socket.
func (s *server) await(ctx context.Context, lim limit, cmds []redis.Cmder) (err error) {
	requests := s.enqueue(ctx, cmds)
	timeout := time.NewTimer(time.Until(lim.until))
	defer timeout.Stop()
	for _, r := range requests {
		if err == nil {
			select {
			case <-r.done:
			case <-ctx.Done():
				err = ctx.Err()
			case <-lim.breaker:
				err = errSilent
			case <-timeout.C:
				err = errSilent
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
	return keepTimeout(fmt.Errorf("redistier: Redis key %q: %w", nameOf(cmd), err))
}

// report tells OnError of an error that no caller will get.
func (s *server) report(err error) {
	defer func() {
		if p := recover(); p != nil {
			slog.Error("redistier: OnError panicked", "panic", p, "error", err)
		}
	}()
	if s.life.Err() == nil {
		s.onError(err)
	}
}

// reportCall reports the error of a call, if it is news of Redis.
func (s *server) reportCall(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil && !errors.Is(err, errBypassed) {
		s.report(err)
	}
}

// fault counts and reports a failure that is not a call's.
func (s *server) fault(err error) {
	s.failures.Add(1)
	s.report(keepTimeout(err))
}

// sleep waits for d, and reports whether ctx lasted that long.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
