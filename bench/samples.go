package main

import "slices"

// samples are the values of one figure, by round. Nil means not measured.
type samples []float64

// quantile interpolates between the two samples nearest to q, from 0 to 1.
func (s samples) quantile(q float64) float64 {
	sorted := slices.Sorted(slices.Values(s))
	at := q * float64(len(s)-1)
	below := int(at)
	above := min(below+1, len(s)-1)
	return sorted[below] + (at-float64(below))*(sorted[above]-sorted[below])
}

func (s samples) median() float64 { return s.quantile(0.5) }

func (s samples) over(t samples) samples {
	return s.with(t, func(a, b float64) float64 { return a / b })
}

// with combines the samples of each round. It is nil if either side is.
func (s samples) with(t samples, f func(a, b float64) float64) (combined samples) {
	for round := range min(len(s), len(t)) {
		combined = append(combined, f(s[round], t[round]))
	}
	return combined
}
