package remote

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/lrumap/lrumap"
)

// A slow reply may be a large one, or may wait for a connection of the client's pool. So slowness
// alone does not open the circuit breaker. A probe decides, or else the answers to other commands
// on that client. The probe is a small question about the same keys, because in a cluster the
// nodes of other keys may never have stopped.
const (
	probeAfter = 500 * time.Millisecond // without a reply, and then between probes
	maxSilence = time.Second            // of a node, or of a probe while the circuit breaker is open

	largeValue = 64 << 10 // bytes

	// How long a large value is not requested again, once it has come too late to be used.
	// One delay must not keep a value of modest size out for long.
	skipPerByte = 20 * time.Second / (1 << 20)
	longestSkip = time.Minute
)

func newTooLarge() *lrumap.LRUMap[string, struct{}] {
	return lrumap.Must(lrumap.New[string, struct{}](lrumap.WithMaxSize(1024), lrumap.WithMaxAge(longestSkip)))
}

// investigate finds out why p is slow. If Redis is silent, it opens the circuit breaker. If the probe
// is answered, it keeps the large values of p from being requested again. It reports whether Redis is at work.
func (p *pipeline) investigate() (atWork bool) {
	ctx, cancel := context.WithTimeout(p.n.reporter.Life, maxWait)
	defer cancel()
	type answer struct {
		node  string
		large map[string]bool // nil if the node is not serving
	}
	// Each node gets its own probe, since one may wait for its pool while another is idle.
	pending, large := slices.Clone(p.n.nodesOf(p.cmds)), map[string]bool{}
	answers := make(chan answer, len(pending))
	for _, node := range pending {
		go func() {
			own := slices.DeleteFunc(slices.Clone(p.cmds), func(cmd redis.Cmder) bool { return p.n.nodeOf(nameOf(cmd)) != node })
			if large, err := p.n.probe(ctx, own, p.n.nodeOf(p.n.root) == node); !waitedForPool(err) {
				answers <- answer{node, large}
			}
		}()
	}
	for check := time.After(maxSilence - probeAfter); large != nil && len(pending) > 0; {
		select {
		case <-p.done:
			return p.answered
		case <-ctx.Done():
			return false
		case a := <-answers:
			pending = slices.DeleteFunc(pending, func(node string) bool { return node == a.node })
			if maps.Copy(large, a.large); a.large == nil {
				large = nil
			}
		case <-check:
			wait := p.n.traffic.untilSilent(pending)
			if check = time.After(wait); wait <= 0 {
				large = nil
			}
		}
	}
	p.judge(large)
	return large != nil
}

// judge acts on the answer to a probe, which is nil for silence, unless the replies to p have come first.
func (p *pipeline) judge(large map[string]bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.judged {
		return
	}
	p.judged, p.probed = true, large != nil
	if !p.probed {
		unnoticed := !slices.ContainsFunc(p.requests, func(r *request) bool { return !r.abandoned.Load() })
		if p.n.openBreaker(p.cmds) && unnoticed {
			go p.n.reporter.Fault(keyError(p.cmds[0], ErrSilent))
		}
	}
	for _, cmd := range p.cmds {
		if cmd.Name() == "getex" && large[nameOf(cmd)] {
			_ = p.n.health.tooLarge.Set(p.n.keyOf(nameOf(cmd)), struct{}{}) // until finish knows more
		}
	}
}

// finish acts on the replies to p, before its callers see them.
func (p *pipeline) finish() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.judged && !p.answered && (slices.ContainsFunc(p.cmds, broken) || p.n.traffic.untilSilent(p.n.nodesOf(p.cmds)) <= 0) {
		for _, r := range p.requests {
			r.failed.Store(true)
		}
		p.n.openBreaker(p.cmds)
	}
	p.judged = true
	for _, r := range p.requests {
		// A caller who has merely left says nothing about the next.
		if late := r.abandoned.Load() && p.n.queue.timeLeft(r) <= 0; late || p.probed {
			p.n.noteLargeValues(r.cmds, late)
		}
	}
}

// noteLargeValues records whether the large values that cmds have read came too late.
func (n *Namespace) noteLargeValues(cmds []redis.Cmder, late bool) {
	for _, cmd := range cmds {
		if cmd.Name() != "getex" || hasFailed(cmd) {
			continue
		}
		if key, size := n.keyOf(nameOf(cmd)), len(textOf(cmd)); late && size > largeValue {
			_ = n.health.tooLarge.SetWithMaxAge(key, struct{}{}, min(time.Duration(size)*skipPerByte, longestSkip)) // the age is positive
		} else {
			n.health.tooLarge.Delete(key)
		}
	}
}

// probe returns, for the Redis key of each command, whether its value is large. It
// fails unless Redis answers before ctx ends.
func (n *Namespace) probe(ctx context.Context, of []redis.Cmder, withRoot bool) (large map[string]bool, err error) {
	large = map[string]bool{}
	var cmds []redis.Cmder
	for _, cmd := range of {
		if _, seen := large[nameOf(cmd)]; !seen {
			large[nameOf(cmd)] = false
			cmds = append(cmds, sizeScript.eval(ctx, nameOf(cmd), largeValue))
		}
	}
	sizes := len(cmds)
	if withRoot { // GETEX fails where a read would, as on a replica
		cmds = append(cmds, redis.NewStringCmd(ctx, "getex", n.root))
	}
	if !n.exec(ctx, cmds) {
		return nil, cmds[slices.IndexFunc(cmds, unanswered)].Err()
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	for _, cmd := range cmds[:sizes] {
		large[nameOf(cmd)] = textOf(cmd) != ""
	}
	return large, nil
}

// openBreaker makes lookups bypass Redis until it answers a probe about the keys of
// cmds. It reports whether the circuit breaker was closed.
func (n *Namespace) openBreaker(cmds []redis.Cmder) bool {
	if !n.health.OpenBreaker() {
		return false
	}
	go func() {
		outage, end := context.WithCancel(n.reporter.Life)
		defer end()
		for Sleep(outage, probeAfter) { // an earlier probe may hang on a node that is gone
			n.reloadSlots()
			go func() {
				ctx, cancel := context.WithTimeout(outage, maxSilence)
				defer cancel()
				if _, err := n.probe(ctx, cmds, true); err == nil {
					end()
				}
			}()
		}
		n.health.CloseBreaker()
		if n.cluster != nil {
			select {
			case n.recovered <- struct{}{}:
			default:
			}
		}
	}()
	return true
}
