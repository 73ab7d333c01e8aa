package lrumap_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/lrumap/lrumap"
)

// This is the manual's test inside testing/synctest, which an Example cannot enter.
func TestPricesExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		prices := lrumap.Must(lrumap.New[string, int](lrumap.WithMaxAge(time.Hour)))
		_ = prices.Set("tea", 3)
		time.Sleep(time.Hour + time.Second) // takes no real time
		if prices.Has("tea") {
			t.Error("the price has outlived its max age")
		}
	})
}
