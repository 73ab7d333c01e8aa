package main

import (
	"math"
	"math/rand/v2"
	"strings"
)

const (
	firstKey = "/v1/users/00000000"
	keyLen   = len(firstKey)
)

// keys holds numbered keys end to end, so that the collector has nothing to scan
// in them. The value of a key is its number.
type keys string

func makeKeys(n int) keys {
	var all strings.Builder
	all.Grow(n * keyLen)
	key := []byte(firstKey)
	for range n {
		all.Write(key)
		digit := keyLen - 1
		for ; key[digit] == '9'; digit-- {
			key[digit] = '0'
		}
		key[digit]++
	}
	return keys(all.String())
}

func (k keys) at(i int) string { return string(k[i*keyLen : (i+1)*keyLen]) }

func numberOf(key string) (n int64) {
	for i := keyLen - 8; i < keyLen; i++ {
		n = 10*n + int64(key[i]-'0')
	}
	return n
}

// store sets the keys numbered from up to to.
func (k keys) store(c *cache, from, to int) {
	for i := from; i < to; i++ {
		c.set(k.at(i), int64(i))
	}
	c.finish()
}

// zipf returns n numbers below count in random order, the r-th most frequent in
// proportion to 1/r^0.99. Which number has which rank is random too. (rand.Zipf
// takes only exponents above 1.)
func zipf(random *rand.Rand, n, count int) []uint32 {
	weight := func(rank int) float64 { return math.Pow(float64(rank+1), -0.99) }
	total := 0.0
	for rank := range count {
		total += weight(rank)
	}
	// The draws are evenly spaced points on the cumulative distribution.
	numbers, draws := random.Perm(count), make([]uint32, n)
	rank, upTo, offset := 0, weight(0), random.Float64()
	for i := range draws {
		for upTo < total*(float64(i)+offset)/float64(n) && rank < count-1 {
			rank++
			upTo += weight(rank)
		}
		draws[i] = uint32(numbers[rank])
	}
	random.Shuffle(n, func(i, j int) { draws[i], draws[j] = draws[j], draws[i] })
	return draws
}
