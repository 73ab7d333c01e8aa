// Package proof holds the tests that need more than the root module requires:
// linearizability, properties, the soak, and the record of the exported API.
// There is nothing to import.
package proof
