package hashlru_test

import (
	"fmt"
	"log"

	"github.com/lrumap/lrumap/hashlru"
)

func Example() {
	ages, err := hashlru.New[string, int](2)
	if err != nil {
		log.Fatal(err)
	}
	ages.Set("adam", 29)
	ages.Set("john", 26) // the second insertion: adam and john are now old

	fmt.Println(ages.Get("adam")) // carries adam into the new generation
	ages.Set("angela", 24)        // fills it, which drops the old one

	fmt.Println(ages.Has("adam"), ages.Has("john"), ages.Has("angela"))
	// Output:
	// 29 true
	// true false true
}
