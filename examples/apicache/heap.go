package main

import "runtime"

// drain empties c, and returns the bytes of heap that this frees.
func (c *cache) drain() int64 {
	defer runtime.KeepAlive(c)
	full := liveHeap()
	c.responses.Clear()
	return max(full-liveHeap(), 0)
}

// liveHeap collects until the heap stops changing, as pools and connections that
// are closing take a few collections to let go.
func liveHeap() int64 {
	var last, now runtime.MemStats
	for range 10 {
		runtime.GC()
		runtime.GC()
		if runtime.ReadMemStats(&now); now.HeapAlloc == last.HeapAlloc {
			break
		}
		last = now
	}
	return int64(now.HeapAlloc)
}
