// Package rfc9111 has the rules of HTTP caching as pure functions. It knows
// nothing of goroutines, clocks or storage.
//
// A section number in a comment is one of RFC 9111, unless another RFC is named.
// Every header must have canonical names: see [Canonical].
package rfc9111
