package httpcache

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/lrumap/lrumap/httpcache/internal/disk"
)

// Idle reports what is wrong with t, given that no request is under way.
func (t *Transport) Idle() error {
	s := t.state
	s.mu.Lock()
	defer s.mu.Unlock()
	if in := s.inFlight; len(in.generations)+len(in.joinable)+len(in.reads)+len(in.reading)+in.refreshes != 0 {
		return fmt.Errorf("work is left in flight: %+v", in)
	}
	if left := t.readAhead.left.Load(); left != t.maxBytes {
		return fmt.Errorf("the read-ahead budget is %d of %d", left, t.maxBytes)
	}
	indexed := 0
	for url, groups := range s.store.index {
		if len(groups) == 0 || len(groups) > maxSelectors {
			return fmt.Errorf("a URL has %d groups", len(groups))
		}
		for _, g := range groups {
			if g.members.Len() == 0 {
				return fmt.Errorf("group %v is empty", g.selector)
			}
			for place := g.members.Front(); place != nil; place = place.Next() {
				e := place.Value.(*entry)
				if stored, _ := s.store.entries.Peek(e.key); stored != e || e.place != place || e.url != url || e.selector != g.selector {
					return fmt.Errorf("group %v lists a stray entry", g.selector)
				}
				indexed++
			}
		}
	}
	if stored := s.store.entries.Len(); stored != indexed {
		return fmt.Errorf("%d entries are stored and %d indexed", stored, indexed)
	}
	return nil
}

// BeforeDisk makes t call f before each "read", "create", "touch" and "remove" of a file,
// and with "has read" after a read. The folder must be idle.
func (t *Transport) BeforeDisk(f func(call string)) {
	io := t.folder.IO
	t.folder.IO = disk.IO{
		Read: func(path string, limit int64) ([]byte, error) {
			f("read")
			defer f("has read")
			return io.Read(path, limit)
		},
		Create: func(path string, parts [][]byte) error { f("create"); return io.Create(path, parts) },
		Touch:  func(path string, used time.Time) error { f("touch"); return io.Touch(path, used) },
		Remove: func(path string) error { f("remove"); return io.Remove(path) },
	}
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
