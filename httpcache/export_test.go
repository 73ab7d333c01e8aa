package httpcache

import (
	"fmt"
	"net/http"
	"strings"
)

// Idle reports what is wrong with t, given that no request is under way.
func (t *Transport) Idle() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.inFlight.generations)+len(t.inFlight.joinable) > 0 {
		return fmt.Errorf("%d generations and %d joinable fetches are left", len(t.inFlight.generations), len(t.inFlight.joinable))
	}
	if left := t.readAhead.left.Load(); left != t.maxBytes {
		return fmt.Errorf("the read-ahead budget is %d of %d", left, t.maxBytes)
	}
	indexed := 0
	for url, groups := range t.store.index {
		if len(groups) == 0 || len(groups) > maxSelectors {
			return fmt.Errorf("a URL has %d groups", len(groups))
		}
		for _, g := range groups {
			if g.members.Len() == 0 {
				return fmt.Errorf("group %v is empty", g.selector)
			}
			for place := g.members.Front(); place != nil; place = place.Next() {
				e := place.Value.(*entry)
				if stored, _ := t.store.entries.Peek(e.key); stored != e || e.place != place || e.url != url || e.selector != g.selector {
					return fmt.Errorf("group %v lists a stray entry", g.selector)
				}
				indexed++
			}
		}
	}
	if stored := t.store.entries.Len(); stored != indexed {
		return fmt.Errorf("%d entries are stored and %d indexed", stored, indexed)
	}
	return nil
}

// ReadAhead returns the bytes that bodies in flight hold.
func (t *Transport) ReadAhead() int64 { return t.maxBytes - t.readAhead.left.Load() }

// Fields makes a header from lines such as "Age: 1", and leaves their names as
// they are.
func Fields(lines ...string) http.Header {
	h := http.Header{}
	for _, line := range lines {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h[name] = append(h[name], value)
		}
	}
	return h
}
