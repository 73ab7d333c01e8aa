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
	until     time.Time     // that of the call's Limit
	done      chan struct{} // closed when cmds have their replies
	abandoned atomic.Bool   // the call has stopped waiting
	failed    atomic.Bool   // done is about to be closed, after an error

	// Guarded by the queue's lock.
	since time.Time // from when maxWait counts
	sent  bool
}

type queue struct {
	mu       sync.Mutex
	requests []*request
	underWay int       // pipelines
	answered time.Time // when one last had its replies
}

// timeLeft returns how much longer the replies to r are of use. Its time in the queue does not
// count for as long as the pipelines ahead of it are being answered.
func (q *queue) timeLeft(r *request) time.Duration {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.advanceLocked(r)
	end := r.since.Add(maxWait)
	if !r.until.IsZero() && r.until.Before(end) {
		end = r.until
	}
	return time.Until(end)
}

func (q *queue) advanceLocked(r *request) {
	if !r.sent && q.answered.After(r.since) {
		r.since = q.answered
	}
}

// A pipeline is requests that go to Redis together.
type pipeline struct {
	n        *Namespace
	requests []*request
	cmds     []redis.Cmder
	answered bool // set before done is closed
	done     chan struct{}

	mu     sync.Mutex
	judged bool // it is known whether Redis was answering
	probed bool // and a probe has shown that it was
}

// enqueue sends cmds as soon as there is room.
func (n *Namespace) enqueue(ctx context.Context, lim Limit, cmds []redis.Cmder) *request {
	r := &request{ctx: ctx, cmds: cmds, until: lim.Until, done: make(chan struct{}), since: time.Now()}
	n.queue.mu.Lock()
	defer n.queue.mu.Unlock()
	n.queue.requests = append(n.queue.requests, r)
	n.dispatchLocked()
	return r
}

// makeRoom takes a pipeline off the count of those under way.
func (n *Namespace) makeRoom(answered bool) {
	n.queue.mu.Lock()
	defer n.queue.mu.Unlock()
	if n.queue.underWay--; answered {
		n.queue.answered = time.Now()
	}
	n.dispatchLocked()
}

// dispatchLocked starts as many pipelines as it may.
func (n *Namespace) dispatchLocked() {
	for q := &n.queue; q.underWay < maxPipelines && len(q.requests) > 0; {
		p := &pipeline{n: n, done: make(chan struct{})}
		for len(q.requests) > 0 && len(p.cmds)+len(q.requests[0].cmds) <= maxCommands {
			if r := q.requests[0]; !r.abandoned.Load() {
				q.advanceLocked(r)
				r.sent, p.requests, p.cmds = true, append(p.requests, r), append(p.cmds, r.cmds...)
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
		p.n.makeRoom(p.investigate()) // a slow pipeline does not keep its place
	})
	p.answered = p.n.exec(ctx, p.cmds)
	if watchdog.Stop() {
		defer p.n.makeRoom(p.answered)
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

// exec runs cmds as one pipeline, and leaves any error in them. It reports whether Redis answered all.
func (n *Namespace) exec(ctx context.Context, cmds []redis.Cmder) (answered bool) {
	pipe := n.client.Pipeline()
	_ = pipe.BatchProcess(ctx, cmds...) // it only queues them
	_, err := pipe.Exec(ctx)
	if err != nil && !slices.ContainsFunc(cmds, func(cmd redis.Cmder) bool { return cmd.Err() != nil }) {
		for _, cmd := range cmds { // the error is from one of the client's hooks
			cmd.SetErr(err)
		}
	}
	if answered = !slices.ContainsFunc(cmds, unanswered); answered {
		n.traffic.noteAnswers(n.nodesOf(cmds))
	}
	return answered
}

// GrowStack makes a new goroutine's stack grow once, while there is little to copy,
// rather than several times deep in the client or the codec.
//
//go:noinline
func GrowStack(i int) byte {
	var frame [10 << 10]byte
	return frame[i]
}
