// Package httpcache caches API responses under any [net/http.Client], within a
// budget of bytes and with no change to the calling code.
//
// Make a [Transport] with [New], and send requests through [Transport.Client]. It
// follows RFC 9111, with stale-while-revalidate and stale-if-error from RFC 5861.
// Each response says what happened in Cache-Status (RFC 9211). A private cache also
// sets X-From-Cache: 1 on each response that it builds from a stored one.
//
// Give [WithDefaultMaxAge] for an API that states no freshness, [WithForcedMaxAge]
// for one that forbids caching, and [WithDir] for a program that exits.
//
// # Users
//
// One client often serves many users, and an API may take credentials in a header of
// any name. So responses are kept apart by URL, Host, the URL's userinfo and every
// request header but those listed at [WithIgnoredHeaders]. Only a SHA-256 hash of
// these is kept. Set-Cookie reaches only the caller whose request produced it.
// [WithUser] names users in another way, and [WithShared] shares what the origin
// allows.
//
// The cache cannot see credentials that are added further in, by the inner transport
// or by a client certificate. Put a transport that adds them, such as oauth2's, around
// the cache and not inside it.
//
// # Concurrent misses
//
// Concurrent misses for one resource make one request, which ends when its last
// caller leaves. The caller that sent it gets the response as it arrives. The others
// wait, and are answered from the cache once the body is stored. No caller's
// cancellation or slow reading holds up another.
//
// A waiting caller sends its own request in three cases:
//
//   - The response cannot be reused for it.
//   - It has waited for five seconds, or one second has passed since the headers.
//   - It has a deadline, and has spent a quarter of the time that it had left. That
//     becomes half if the cache has an earlier response that could be reused.
//
// It then takes the first response that it can use. After a response that could not be
// reused, requests for that URL do not wait for each other. That lasts for a minute,
// or until a response can be reused.
//
// # Bodies
//
// A body is stored only when it is complete. The cache reads ahead of the caller, up
// to [WithMaxBodyBytes], and Close waits up to 100 ms for the rest. So it is enough to
// decode one JSON value and close the body. A cut, endless or oversize body reaches
// its caller as it would without the cache.
//
// What has been read ahead counts against a second budget, as large as [WithMaxBytes],
// until its caller has read, closed or dropped the body. When that budget is spent,
// further bodies stream through and are not stored.
package httpcache
