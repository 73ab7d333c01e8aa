package remote

import (
	"context"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/lrumap/lrumap"
)

// A slow reply may be a large one, so slowness alone does not open the circuit breaker.
// A probe decides. It is a small question about the same keys, because in a cluster the
// nodes of other keys may never have stopped.
const (
	probeAfter = 500 * time.Millisecond // without a reply, and then between probes
	maxSilence = time.Second            // of a pipeline and its probe together, or of a later probe

	largeValue = 64 << 10 // bytes

	// How long a large value is not requested again, once it has come too late to be used.
	// One delay must not keep a value of modest size out for long.
	skipPerByte = 20 * time.Second / (1 << 20)
	longestSkip = time.Minute
)

func newTooLarge() *lrumap.LRUMap[string, struct{}] {
	return lrumap.Must(lrumap.New[string, struct{}](lrumap.WithMaxSize(1024), lrumap.WithMaxAge(longestSkip)))
}

// investigate finds out why p is slow. If Redis is silent, it opens the circuit breaker.
// Otherwise it keeps the large values of p from being requested again.
func (p *pipeline) investigate() {
	ctx, cancel := context.WithTimeout(p.n.reporter.Life, maxSilence-probeAfter)
	defer cancel()
	answer := make(chan map[string]bool, 1)
	go func() { answer <- p.n.probe(ctx, p.cmds) }()
	var large map[string]bool
	select {
	case <-p.done:
	case <-ctx.Done():
	case large = <-answer:
	}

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
	if !p.judged && slices.ContainsFunc(p.cmds, unanswered) {
		for _, r := range p.requests {
			r.failed.Store(true)
		}
		p.n.openBreaker(p.cmds)
	}
	p.judged = true
	for _, r := range p.requests {
		if late := r.abandoned.Load(); late || p.probed {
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
// returns nil unless Redis answers before ctx ends.
func (n *Namespace) probe(ctx context.Context, of []redis.Cmder) (large map[string]bool) {
	large = map[string]bool{}
	var cmds []redis.Cmder
	for _, cmd := range of {
		if _, seen := large[nameOf(cmd)]; !seen {
			large[nameOf(cmd)] = false
			cmds = append(cmds, sizeScript.eval(ctx, nameOf(cmd), largeValue))
		}
	}
	// GETEX fails where a read would, as on a replica.
	cmds = append(cmds, redis.NewStringCmd(ctx, "getex", n.root))
	if n.exec(ctx, cmds); ctx.Err() != nil || slices.ContainsFunc(cmds, unanswered) {
		return nil
	}
	for _, cmd := range cmds[:len(cmds)-1] {
		large[nameOf(cmd)] = textOf(cmd) != ""
	}
	return large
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
				if n.probe(ctx, cmds) != nil {
					end()
				}
			}()
		}
		n.health.CloseBreaker()
		if _, ok := n.client.(clusterClient); ok {
			select {
			case n.recovered <- struct{}{}:
			default:
			}
		}
	}()
	return true
}

type clusterClient interface{ ReloadState(context.Context) }

// reloadSlots makes a cluster's client look for a promoted replica. By itself, it does
// so only when a dial is refused, or once a minute.
func (n *Namespace) reloadSlots() {
	if cluster, ok := n.client.(clusterClient); ok {
		cluster.ReloadState(n.reporter.Life)
	}
}
