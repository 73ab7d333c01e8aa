// Package compat tests lrumap beside other libraries: each cache of the migration guide
// beside its port, httpcache with other transports and real clients, and WithMaxBytes with
// protobuf messages. It has nothing to import. It is a module of its own, so that lrumap
// does not depend on them.
package compat
