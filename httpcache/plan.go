package httpcache

import "time"

// A plan is the way in which a request will be answered.
type plan struct {
	now     time.Time
	entry   *entry // what the cache has for it, or nil
	verdict verdict
	why     string  // for Cache-Status, if the verdict is forward
	join    *flight // another's request that it has joined, or nil
	lead    *flight // a request that it must send, or nil
}

// plan looks q up and, in the same atomic step, joins or starts a flight if it
// needs one.
func (t *Transport) plan(q *query, mayJoin bool) plan {
	p := plan{now: t.clock.Now()}
	t.mu.Lock()
	defer t.mu.Unlock()
	found := t.store.find(q)
	if found != nil && found.covers(q) {
		p.entry, p.verdict = found, t.judge(&found.terms, &q.cc, p.now)
	}
	if p.verdict == serve || q.cc.onlyIfCached {
		return p
	}

	// Requests share a flight if the same response is likely to match them.
	unknown := shape{forAll: t.shared}
	likely := t.store.newestShape(q.url, unknown)
	switch {
	case found != nil && found.fresh(p.now) && !found.noCache:
		likely, p.why = found.shape, "fwd=request"
	case found != nil:
		likely, p.why = found.shape, "fwd=stale"
	case likely.vary != "":
		p.why = "fwd=vary-miss"
	default:
		p.why = "fwd=uri-miss"
	}
	key := q.key(likely)
	other := t.board.find(q.url, key)
	if other == nil && found == nil {
		other = t.board.find(q.url, q.key(unknown)) // it left before the shape was known
	}

	whole := !q.head && !has(q.header, "Range")
	switch {
	case p.verdict == serveAndRefresh:
		if other == nil {
			p.lead = t.newFlight(q, p.entry, key, true)
		}
	case other != nil && mayJoin && whole && !q.cc.insists():
		other.callers++
		p.join = other
	default:
		p.lead = t.newFlight(q, p.entry, key, other == nil && whole && !q.conditional())
	}
	return p
}
