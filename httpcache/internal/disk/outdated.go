package disk

import "sync"

const maxOutdated = 1024

// outdated remembers the URLs whose files should be gone, but could not be removed.
// None of those files is read again. If there are too many, no file is.
type outdated struct {
	mu   sync.Mutex
	urls map[Digest]bool
	all  bool
}

func (o *outdated) has(url Digest) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.all || o.urls[url]
}

func (o *outdated) add(url Digest) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.urls == nil {
		o.urls = map[Digest]bool{}
	}
	if o.urls[url] = true; len(o.urls) > maxOutdated {
		o.urls, o.all = nil, true
	}
}

func (o *outdated) delete(url Digest) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.urls, url)
}

func (o *outdated) setAll(all bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.urls, o.all = nil, all
}
