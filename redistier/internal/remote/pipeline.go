package remote

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

// A cache has few pipelines under way at once. In a burst, the other calls queue here
// and then share a pipeline, so they neither drain the client's pool nor take their
// wait for silence from Redis.
const (
	maxPipelines = 8
	maxCommands  = 512 // in a pipeline; even, so that the two commands of a read stay together
)

// A request is some commands of one call.
type request struct {
	ctx       context.Context // for its values
	cmds      []redis.Cmder
	done      chan struct{} // closed when cmds have their replies
	abandoned atomic.Bool   // the call has stopped waiting
	failed    atomic.Bool   // done is about to be closed, after an error
}

type queue struct {
	mu       sync.Mutex
	requests []*request
	underWay int // pipelines
}

// A pipeline is requests that go to Redis together.
type pipeline struct {
	n        *Namespace
	requests []*request
	cmds     []redis.Cmder
	done     chan struct{}

	mu     sync.Mutex
	judged bool // it is known whether Redis was answering
	probed bool // and a probe has shown that it was
}

// enqueue sends cmds as soon as there is room.
func (n *Namespace) enqueue(ctx context.Context, cmds []redis.Cmder) (requests []*request) {
	for chunk := range slices.Chunk(cmds, maxCommands) {
		requests = append(requests, &request{ctx: ctx, cmds: chunk, done: make(chan struct{})})
	}
	n.dispatch(requests, 0)
	return requests
}

// dispatch adds requests to the queue, takes some pipelines off the count, and starts
// as many as it may.
func (n *Namespace) dispatch(requests []*request, ended int) {
	q := &n.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	q.requests = append(q.requests, requests...)
	for q.underWay -= ended; q.underWay < maxPipelines && len(q.requests) > 0; {
		p := &pipeline{n: n, done: make(chan struct{})}
		for len(q.requests) > 0 && len(p.cmds)+len(q.requests[0].cmds) <= maxCommands {
			if r := q.requests[0]; !r.abandoned.Load() {
				p.requests, p.cmds = append(p.requests, r), append(p.cmds, r.cmds...)
			}
			q.requests[0], q.requests = nil, q.requests[1:]
		}
		if len(p.cmds) > 0 {
			q.underWay++
			go p.run()
		}
	}
}

func (p *pipeline) run() {
	GrowStack(0)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(p.requests[0].ctx), maxWait)
	defer cancel()
	watchdog := time.AfterFunc(probeAfter, func() {
		p.investigate()
		p.n.dispatch(nil, 1) // a slow pipeline does not keep its place
	})
	p.n.exec(ctx, p.cmds)
	if watchdog.Stop() {
		defer p.n.dispatch(nil, 1)
		if slices.ContainsFunc(p.cmds, timedOut) { // the client's own timeout is shorter
			p.investigate()
		}
	}
	p.finish()
	close(p.done)
	for _, r := range p.requests {
		close(r.done)
	}
}

// exec runs cmds as one pipeline, and leaves any error in them.
func (n *Namespace) exec(ctx context.Context, cmds []redis.Cmder) {
	pipe := n.client.Pipeline()
	_ = pipe.BatchProcess(ctx, cmds...) // it only queues them
	_, err := pipe.Exec(ctx)
	if err != nil && !slices.ContainsFunc(cmds, func(cmd redis.Cmder) bool { return cmd.Err() != nil }) {
		for _, cmd := range cmds { // the error is from one of the client's hooks
			cmd.SetErr(err)
		}
	}
}

// GrowStack makes a new goroutine's stack grow once, while there is little to copy,
// rather than several times deep in the client or the codec.
//
//go:noinline
func GrowStack(i int) byte {
	var frame [10 << 10]byte
	return frame[i]
}
