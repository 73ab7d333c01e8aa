// Package stacking tries httpcache with other transports and with real clients, and
// has nothing to import. It is a module of its own, so that lrumap does not depend on
// them.
package stacking
