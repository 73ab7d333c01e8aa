package redistier

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	readPatience  = time.Second     // for a call that a loader can stand in for
	writePatience = 3 * time.Second // for a call that nothing can
	retryInterval = 250 * time.Millisecond
)

var (
	errSilent   = fmt.Errorf("no answer from Redis: %w", context.DeadlineExceeded)
	errBypassed = errors.New("redistier: Redis has not answered since an earlier call failed")
)

// A server is Redis as one namespace sees it, with what is known of its health.
type server struct {
	client  redis.UniversalClient
	root    string
	life    context.Context // ends at Close
	onError func(error)

	down     atomic.Bool // a call got no answer, and no probe has had one since
	suspects chan string // a Redis key for the probe to try
	failures atomic.Uint64
}

// A caller sends commands to a server, and waits only so long for each.
type caller struct {
	*server
	patience time.Duration
}

// A command acts on the Redis key called name.
type command[T any] func(ctx context.Context, name string) (T, error)

// call sends a command. A failure is counted, unless it is the end of ctx, and
// marks the server as down unless the server is answering.
func call[T any](ctx context.Context, s caller, name string, send command[T]) (T, error) {
	reply, err := await(ctx, s.patience, name, send)
	switch {
	case err == nil:
		return reply, nil
	case ctx.Err() != nil:
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			s.suspect(name) // or callers in a hurry would never find out
		}
		return reply, ctx.Err()
	}
	s.failures.Add(1)
	if !answered(err) && s.down.CompareAndSwap(false, true) {
		s.suspect(name)
	}
	return reply, keyError(name, err)
}

// await sends a command from another goroutine, because a client may ignore its
// context once it is waiting on a socket.
func await[T any](ctx context.Context, patience time.Duration, name string, send command[T]) (none T, _ error) {
	if err := ctx.Err(); err != nil {
		return none, err
	}
	// Cheaper than a child of ctx, and it ends as soon.
	limit, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	var reply T
	done := make(chan error, 1)
	go func() {
		growStack(0)
		var err error
		reply, err = send(limit, name)
		done <- err
	}()
	select {
	case err := <-done:
		return reply, err
	case <-ctx.Done():
		return none, ctx.Err()
	case <-limit.Done():
		return none, errSilent
	}
}

// growStack makes a new goroutine's stack grow once, while there is little to
// copy, rather than several times deep in a client or codec.
//
//go:noinline
func growStack(i int) byte {
	var frame [10 << 10]byte
	return frame[i]
}

// suspect makes sure that a probe will follow.
func (s *server) suspect(name string) {
	select {
	case s.suspects <- name:
	default:
	}
}

// probe reads each suspect until the server answers, and marks it as down or up.
// Another key would not do: in a cluster the other nodes may never have stopped.
func (s *server) probe() {
	for {
		select {
		case <-s.life.Done():
			return
		case name := <-s.suspects:
			for up := false; !up && sleep(s.life, retryInterval); {
				_, err := await(s.life, readPatience, name, s.read)
				up = answered(err)
				if wasDown := s.down.Swap(!up); !up && !wasDown && s.life.Err() == nil {
					go s.fault(keyError(name, err)) // OnError must not hold up the recovery
				}
			}
		}
	}
}

// notServing begins the errors of a server that cannot serve for now. A client
// pauses and retries after most, so they cost a caller as silence does.
var notServing = []string{"LOADING", "BUSY", "READONLY", "MASTERDOWN", "CLUSTERDOWN", "NOREPLICAS", "max number of clients"}

// answered reports whether a call that ended with err shows a server at work.
func answered(err error) bool {
	_, sent := errors.AsType[redis.Error](err)
	return err == nil || sent && !slices.ContainsFunc(notServing, func(prefix string) bool { return redis.HasErrorPrefix(err, prefix) })
}

func keyError(name string, err error) error {
	return fmt.Errorf("redistier: Redis key %q: %w", name, err)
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

// fault counts and reports a failure that is not a call's.
func (s *server) fault(err error) {
	s.failures.Add(1)
	s.report(err)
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
