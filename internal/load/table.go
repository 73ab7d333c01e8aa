package load

// A table finds loads by key. Its chains run through the loads themselves, which
// takes a tenth off a miss. And unlike a built-in map, it shrinks after a burst.
type table[K comparable, V any] struct {
	buckets []*Load[K, V] // a power of two of them, or none
	len     int
}

const minBuckets = 8

func (t *table[K, V]) head(hash uint64) **Load[K, V] {
	return &t.buckets[hash&uint64(len(t.buckets)-1)]
}

func (t *table[K, V]) find(key Key[K]) *Load[K, V] { return t.search(key, false) }

// search returns a load of key, which with all may be a displaced one.
func (t *table[K, V]) search(key Key[K], all bool) *Load[K, V] {
	if t.len == 0 {
		return nil
	}
	l := *t.head(key.Hash)
	for l != nil && (l.Key.Hash != key.Hash || l.Key.Key != key.Key || l.displaced && !all) {
		l = l.next
	}
	return l
}

// add adds l, and displaces any other load of its key. That one stays, for a write to find.
func (t *table[K, V]) add(l *Load[K, V]) {
	if t.len == len(t.buckets) {
		t.resize(max(2*t.len, minBuckets))
	}
	if old := t.find(l.Key); old != nil {
		old.displaced = true
	}
	head := t.head(l.Key.Hash)
	l.next, *head = *head, l
	t.len++
}

// remove removes l, and reports whether it was there.
func (t *table[K, V]) remove(l *Load[K, V]) bool {
	if t.len == 0 {
		return false
	}
	link := t.head(l.Key.Hash)
	for ; *link != l; link = &(*link).next {
		if *link == nil {
			return false
		}
	}
	*link, l.next = l.next, nil
	if t.len--; t.len < len(t.buckets)/16 && len(t.buckets) > 16*minBuckets {
		t.resize(len(t.buckets) / 4)
	}
	return true
}

// resize moves the loads to n buckets. For 0, it removes them all.
func (t *table[K, V]) resize(n int) {
	old := t.buckets
	t.buckets = make([]*Load[K, V], n)
	for _, l := range old {
		for l != nil {
			next := l.next
			if l.next = nil; n > 0 {
				head := t.head(l.Key.Hash)
				l.next, *head = *head, l
			}
			l = next
		}
	}
	t.len = min(t.len, n)
}
