package disk

import (
	"container/list"
	"sync"
	"time"
)

const (
	// writeOverhead is the heap that a queued write takes besides its file and its request's header.
	writeOverhead = 1024

	// retryInterval is how long after a removal has failed the writer may try it again.
	retryInterval = time.Second
)

// A Write puts one response, or nothing, in place of the responses that match a request.
type Write struct {
	name name
	done chan struct{}

	// Guarded by the queue's lock until the writer takes the write.
	content
	replaces bool          // an older response has its name
	waiters  int           // without any, its size counts against the queue's budget
	place    *list.Element // while it is queued
}

// content is the part of a write that a later write to the same file takes over.
type content struct {
	query Query
	vary  string
	parts [][]byte // of the file, or nil for none
	size  int64    // on the heap
}

// NewWrite returns a write of resp under key. With a nil resp, it only removes. q holds
// queryBytes of heap.
func NewWrite(q Query, queryBytes int64, key Digest, resp *Response) *Write {
	w := &Write{name: responseName(q.URL, key), done: make(chan struct{}), waiters: 1}
	w.query, w.size = q, writeOverhead+queryBytes
	if resp != nil {
		w.vary, w.parts = resp.Vary, encode(q.URL, key, resp)
	}
	for _, part := range w.parts {
		w.size += int64(cap(part))
	}
	return w
}

// Done is closed when w has been made, has failed, or has left the queue.
func (w *Write) Done() <-chan struct{} { return w.done }

// A queue holds the changes that the writer is yet to make. Removals merge into one batch,
// which goes ahead of the writes and is never dropped. A write stays for as long as somebody
// waits for it, and after that only if it fits the budget. So the requests in flight and the
// budget bound the queue together.
type queue struct {
	budget int64
	writer func() // runs until finish tells it to stop

	mu      sync.Mutex
	running bool

	batch     removals
	batchDone chan struct{}            // nil while the batch is empty
	order     list.List                // of *Write
	writes    map[name]map[name]*Write // the same, by URL and name
	kept      int64                    // the size of those that have no waiter

	current change   // what the writer has taken
	failed  removals // these stay hidden until they are gone
	retryAt time.Time
}

// A change is one step of the writer: a batch of removals, a write, or nothing.
type change struct {
	batch removals
	write *Write
	done  chan struct{}
}

// Enqueue queues w, and returns the write to wait for. That is an earlier one to the same file,
// if there is one. The caller must wait until it is done, or else call Abandon.
//
// The responses with the keys in replaced are removed even if the write is dropped.
func (f *Folder) Enqueue(w *Write, replaced []Digest) *Write {
	q := &f.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	replaces := false
	for _, key := range replaced {
		if n := responseName(w.query.URL, key); n == w.name && w.parts != nil {
			replaces = true // it stays until its successor is ready
		} else {
			q.removeLocked(n)
		}
	}
	url := w.name.url()
	if earlier := q.writes[url][w.name]; earlier != nil {
		if earlier.waiters++; earlier.waiters == 1 {
			q.kept -= earlier.size
		}
		earlier.content, w = w.content, earlier
	} else {
		if q.writes == nil {
			q.writes = map[name]map[name]*Write{}
		}
		if q.writes[url] == nil {
			q.writes[url] = map[name]*Write{}
		}
		q.writes[url][w.name], w.place = w, q.order.PushBack(w)
	}
	w.replaces = w.replaces || replaces
	q.startLocked()
	return w
}

// Abandon says that a caller of Enqueue waits no longer. It reports whether that has cost a response its file.
func (f *Folder) Abandon(w *Write) (dropped bool) {
	q := &f.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if w.waiters--; w.waiters > 0 || w.place == nil {
		return false
	}
	if q.kept += w.size; q.kept <= q.budget || q.kept == w.size {
		return false
	}
	dropped = w.parts != nil
	if q.cancelLocked(w); w.replaces {
		q.removeLocked(w.name)
	}
	return dropped
}

// Invalidate removes every response to a URL. It returns a channel that is closed when that is done.
func (f *Folder) Invalidate(url Digest) <-chan struct{} { return f.queue.remove(urlPrefix(url)) }

// Clear removes every response, as Invalidate does.
func (f *Folder) Clear() <-chan struct{} { return f.queue.remove(everything) }

func (q *queue) remove(n name) <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.removeLocked(n)
	q.startLocked()
	return q.batchDone
}

// removeLocked adds n to the batch, and cancels the writes to the files that n stands for.
func (q *queue) removeLocked(n name) {
	q.batchLocked(n)
	switch {
	case n == everything:
		for q.order.Len() > 0 {
			q.cancelLocked(q.order.Front().Value.(*Write))
		}
	case n.isPrefix():
		for _, w := range q.writes[n] {
			q.cancelLocked(w)
		}
	case q.writes[n.url()][n] != nil:
		q.cancelLocked(q.writes[n.url()][n])
	}
}

func (q *queue) batchLocked(n name) {
	if q.batch.add(n); q.batchDone == nil {
		q.batchDone = make(chan struct{})
	}
}

func (q *queue) cancelLocked(w *Write) {
	q.unlinkLocked(w)
	w.content = content{}
	close(w.done)
}

func (q *queue) unlinkLocked(w *Write) {
	q.order.Remove(w.place)
	if w.place = nil; w.waiters == 0 {
		q.kept -= w.size
	}
	url := w.name.url()
	if delete(q.writes[url], w.name); len(q.writes[url]) == 0 {
		delete(q.writes, url)
	}
}

func (q *queue) startLocked() {
	if !q.running {
		q.running = true
		go q.writer()
	}
}

// hides reports whether a file is out of date, and so must not be read.
func (q *queue) hides(n name) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.failed.has(n) && q.retryLocked() {
		q.startLocked()
	}
	return q.batch.has(n) || q.current.batch.has(n) || q.failed.has(n) ||
		q.writes[n.url()][n] != nil || q.current.write != nil && q.current.write.name == n
}

// next gives the writer its next change. One write may follow each batch, so that a stream
// of removals cannot hold up the writes for good.
func (q *queue) next(afterBatch bool) change {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.retryLocked()
	var w *Write
	if first := q.order.Front(); first != nil {
		w = first.Value.(*Write)
	}
	if w != nil && (q.batch == nil || afterBatch && !q.batch.has(w.name)) {
		q.unlinkLocked(w)
		q.current = change{write: w, done: w.done}
	} else {
		q.current = change{batch: q.batch, done: q.batchDone}
		q.batch, q.batchDone = nil, nil
	}
	return q.current
}

// retryLocked adds the removals that failed to the batch, and reports whether it was time for that.
func (q *queue) retryLocked() bool {
	if len(q.failed) == 0 || time.Now().Before(q.retryAt) {
		return false
	}
	for n := range q.failed {
		q.batchLocked(n)
	}
	q.retryAt = time.Now().Add(retryInterval)
	return true
}

// noteRemoval records whether the writer could remove what n stands for.
func (q *queue) noteRemoval(n name, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if err == nil {
		delete(q.failed, n)
	} else {
		q.failed.add(n)
		q.retryAt = time.Now().Add(retryInterval)
	}
}

func (q *queue) empty() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.emptyLocked()
}

func (q *queue) emptyLocked() bool { return q.batch == nil && q.order.Len() == 0 }

// finish ends the current change. If the writer is ready to stop, it reports whether it must.
func (q *queue) finish(ready bool) (stop bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.current.write != nil {
		q.current.write.content = content{}
	}
	if q.current.done != nil {
		close(q.current.done)
	}
	q.current = change{}
	if stop = ready && q.emptyLocked(); stop {
		q.running, q.writes = false, nil // an emptied map keeps its memory
	}
	return stop
}
