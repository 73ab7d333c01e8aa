package httpcache

import "sync"

// inFlight tracks the fetches that are under way, so that requests can join them
// and an invalidation can keep them from being stored. Its methods need Transport.mu.
type inFlight struct {
	generations map[digest]*generation // the current one of each URL that has work under way
	joinable    map[fetchKey]*fetch
	serial      uint64 // of the latest fetch
}

// A generation stands for the time between two invalidations of a URL. Only the
// fetches and disk reads of the current generation may store what they bring.
type generation struct {
	url     digest
	users   int
	reading sync.Mutex // held during a disk read, so that concurrent misses share one
}

type fetchKey struct {
	generation *generation
	key        digest
}

func newInFlight() inFlight {
	return inFlight{generations: map[digest]*generation{}, joinable: map[fetchKey]*fetch{}}
}

// acquire returns the current generation of a URL, which must be released.
func (in *inFlight) acquire(url digest) *generation {
	g := in.generations[url]
	if g == nil {
		g = &generation{url: url}
		in.generations[url] = g
	}
	g.users++
	return g
}

func (in *inFlight) release(g *generation) {
	if g.users--; g.users == 0 && in.current(g) {
		delete(in.generations, g.url)
	}
}

func (in *inFlight) current(g *generation) bool { return in.generations[g.url] == g }

// find returns the fetch that may be joined under key, or nil.
func (in *inFlight) find(url, key digest) *fetch {
	return in.joinable[fetchKey{in.generations[url], key}]
}

func (in *inFlight) add(f *fetch, key digest, joinable bool) {
	in.serial++
	f.fetchKey, f.serial = fetchKey{in.acquire(f.r.url), key}, in.serial
	if joinable {
		in.joinable[f.fetchKey] = f
	}
}

// close lets nobody else join f. A later fetch may have its key by now.
func (in *inFlight) close(f *fetch) {
	if in.joinable[f.fetchKey] == f {
		delete(in.joinable, f.fetchKey)
	}
}

func (in *inFlight) remove(f *fetch) {
	in.close(f)
	in.release(f.generation)
}
