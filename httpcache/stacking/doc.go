// Package stacking has examples of httpcache among other transports, and nothing
// to import. It is a module of its own, so that lrumap does not depend on them.
package stacking
