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
// # What is stored
//
// The cache stores whole responses to a GET, and never a 206. From those it answers a GET, a
// HEAD, a single Range, and the caller's own If-None-Match or If-Modified-Since. A request with
// a body, no-store, Upgrade, If-Match or If-Unmodified-Since goes straight to the origin.
//
// A response of almost any status can be stored if it states a lifetime. Without one, only
// those that RFC 9110 calls heuristically cacheable are, such as 200, 301 and 404. A redirect that
// sets a cookie is not stored, nor is a response whose Cache-Control or Vary cannot be parsed.
//
// When an unsafe request, such as a POST, gets a 2xx or 3xx, the cache drops its URL for every
// user. It also drops the response's Location and Content-Location, if they are at the same origin.
//
// # Stale responses
//
// A response is stale once its age reaches its lifetime. The age includes any Age from upstream,
// and the time for which the machine sleeps. A malformed or repeated max-age or Expires makes a
// response stale, and so does Expires beside a malformed Date. A malformed Age is ignored.
//
// Unlike a map, the cache keeps a stale response, and validates it. A 304 also confirms a stored
// ETag that only adds -gzip, -br, -zstd or -deflate to its own, as compressing front ends do. Of the
// responses to a HEAD, only a 200 or a 304 affects the stored one.
//
// Within stale-while-revalidate, a hit starts one refresh in the background, which may take 30
// seconds. At most 1,024 run at a time. Within stale-if-error, the stale response answers in place of
// a transport error, a 500, 502, 503 or 504, or the request's deadline. A request that is cancelled
// gets its error, and so does one whose body fails after good headers. A 5xx or a 429 replaces a
// stored response only if it can be reused itself, and the stored one may no longer be served.
//
// # Users
//
// One client often serves many users, and an API may take credentials in a header of
// any name. So responses are kept apart by URL, Host, the URL's userinfo and every
// request header but those listed at [WithIgnoredHeaders]. Only a SHA-256 hash of
// these is kept. [WithUser] names users in another way, and [WithShared] shares what
// the origin allows.
//
// Set-Cookie and Authentication-Info reach only the caller whose request produced them,
// and those of a refresh reach nobody. Send Cache-Control: no-store with a request that must
// get a cookie. The obsolete Set-Cookie2 is stored, and served only to the same user. A 304
// never widens the sharing of a response, even if it says public or has less in Vary.
//
// If an origin chooses by Accept or Accept-Language and sends no Vary, all of a user's
// requests get the first variant. Add Vary in the inner transport.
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
// or until a response can be reused, and takes at most a sixteenth of [WithMaxBytes].
//
// This has a price: ten first callers with a timeout of 1 s send ten requests if the origin
// takes 300 ms. In return, a request that needs less than half of its timeout does not time out
// by waiting. One that needs nearly all of it can, in the first burst on an uncacheable URL or
// behind a streamed body.
//
// The inner transport sees the values of the sender's context but no deadline, because the
// request may outlive its sender.
//
// # Bodies
//
// A body is stored only when it is complete. The cache reads ahead of the caller, up
// to [WithMaxBodyBytes], and Close waits up to 100 ms for the rest. So it is enough to
// decode one JSON value and close the body. A cut, endless or oversize body reaches
// its caller as it would without the cache. But an HTTP/1 body with neither a length nor
// chunks ends when its connection closes, so a cut one looks whole.
//
// What has been read ahead counts against a second budget, as large as [WithMaxBytes],
// until its caller has read, closed or dropped the body. When that budget is spent,
// further bodies stream through and are not stored. An open response from the cache keeps its
// body in memory, even after an eviction.
package httpcache
