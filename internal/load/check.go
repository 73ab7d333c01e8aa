package load

import "fmt"

// Check returns an error if an invariant of g is broken. It is for tests, and is no
// method so that a program that does not call it does not compile it.
func Check[K comparable, V any](g *Group[K, V]) error {
	for _, l := range g.pending.buckets {
		for ; l != nil; l = l.next {
			if l.Call.Ended() || !l.displaced && g.Pending(l.Key) != l {
				return fmt.Errorf("load: key %v is pending twice, or on a call that has ended", l.Key.Key)
			}
		}
	}
	running := 0
	for _, c := range g.Calls() {
		if !c.Ended() {
			running++
		}
		for i := range c.Loads {
			for _, w := range c.Loads[i].Waiters {
				if w.Load != &c.Loads[i] {
					return fmt.Errorf("load: key %v has a waiter of another load", c.Loads[i].Key.Key)
				}
			}
		}
	}
	if running != g.Running || g.Automatic < 0 || g.Automatic > running || g.newest == nil && g.steps.invalid != nil {
		return fmt.Errorf("load: %d calls are running, but the counts are %d and %d, or invalidations outlive them", running, g.Running, g.Automatic)
	}
	return nil
}
