package compat_test

import (
	"fmt"

	"github.com/lrumap/lrumap"
)

func peekOrAdd[K comparable, V any](m *lrumap.LRUMap[K, V], key K, value V) (previous V, found bool, err error) {
	_, _, err = m.Update(key, func(old V, ok bool) (V, lrumap.Action) {
		previous, found = old, ok
		if ok {
			return old, lrumap.ActionNone
		}
		return value, lrumap.ActionSet
	})
	return previous, found, err
}

func Example_peekOrAdd() {
	m := lrumap.Must(lrumap.New[string, int](lrumap.WithMaxSize(2)))
	fmt.Println(peekOrAdd(m, "a", 1))
	fmt.Println(peekOrAdd(m, "b", 2))
	fmt.Println(peekOrAdd(m, "a", 3))
	fmt.Println(m)
	// Output:
	// 0 false <nil>
	// 0 false <nil>
	// 1 true <nil>
	// a:1 < b:2
}
