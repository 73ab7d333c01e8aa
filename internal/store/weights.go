package store

import "math"

// weights is what the policy that resists scans keeps once sizes differ. evict.go defines
// the usual size, worth and laps. Here a size of 0 counts as 1.
type weights struct {
	laps      sparseColumn[uint8]
	lapsSpent int // since the last store

	// overflowed is the last new key, if it went to the main queue only because the small one
	// was full. It may have left since.
	overflowed slot

	// The usual size is a geometric mean, in which an entry counts by its size and its recency.
	logUsual float64
	total    float64 // of what the entries count
}

// roughLog is a scaled and shifted logarithm, and roughExp is its inverse. The bits of a float
// are its exponent and then its fraction, so they follow log2 to within 0.09. Unlike
// math.Log2, they are the same on every architecture.
func roughLog(x float64) float64 { return float64(math.Float64bits(x)) }
func roughExp(x float64) float64 { return math.Float64frombits(uint64(x)) }

// observe adds size to the usual size, which follows about the last span sizes.
func (w *weights) observe(size int64, span int) {
	x := float64(max(size, 1))
	w.total = w.total - w.total/float64(span) + x
	w.logUsual += (roughLog(x) - w.logUsual) * x / w.total
}

// worth returns the worth of an entry of the given size, which is 1 if w is nil.
func (w *weights) worth(size int64) int {
	if w == nil {
		return 1
	}
	return max(int(min(roughExp(w.logUsual)/float64(max(size, 1))+0.5, maxWorth)), 1)
}

// spendLap takes a lap from the entry in s, and reports whether it could.
func (w *weights) spendLap(s slot) bool {
	laps := w.laps.get(s)
	if laps == 0 || w.lapsSpent == maxLapsSpent {
		return false
	}
	*w.laps.at(s) = laps - 1
	w.lapsSpent++
	return true
}
