// Package proof holds the tests of the whole that need only the public API:
// linearizability, properties, the soak, the traces, rare key types, the code in the
// manual, and the record of the exported names. There is nothing to import.
package proof
