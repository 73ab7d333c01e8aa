package redistier

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestWhichLeasesAMissWaitsFor(t *testing.T) {
	type sighting struct {
		after time.Duration
		head  string
		ttl   time.Duration
	}
	for name, tt := range map[string]struct {
		seen []sighting
		want bool
	}{
		"the same one":        {[]sighting{{0, "a", leaseLife}, {time.Hour, "a", leaseLife}}, true},
		"another, soon":       {[]sighting{{0, "a", leaseLife}, {turnsFor - 1, "b", leaseLife}}, true},
		"another, later":      {[]sighting{{0, "a", leaseLife}, {turnsFor, "b", leaseLife}}, false},
		"many short ones":     {[]sighting{{0, "a", leaseLife}, {turnsFor / 2, "b", leaseLife}, {turnsFor / 2, "c", leaseLife}}, false},
		"after a holder died": {[]sighting{{0, "a", leaseLife}, {leaseLife, "a", longestPoll}, {longestPoll, "b", leaseLife}}, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			var w wait
			var got bool
			for _, s := range tt.seen {
				<-time.After(s.after)
				got = w.goesOn(s.head, s.ttl)
			}
			assert.Equal(t, tt.want, got, name)
		})
	}
}
