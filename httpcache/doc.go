// Package httpcache caches API responses under any [net/http.Client], within a
// budget of bytes and with no change to the calling code.
//
// Make a [Transport] with [New], and send requests through [Transport.Client].
// It follows RFC 9111, with stale-while-revalidate and stale-if-error from RFC
// 5861, and each response says what happened in Cache-Status (RFC 9211). For an
// API that states no freshness, give [WithDefaultMaxAge].
//
// # Users
//
// One client often serves many users, and an API may take credentials in a
// header of any name. So responses are kept apart by URL, Host, the URL's
// userinfo and every request header but those listed at [WithIgnoredHeaders].
// Only a SHA-256 hash of these is kept. Set-Cookie reaches only the caller
// whose request produced it. [WithShared] shares what the origin allows.
//
// The cache cannot see credentials that are added further in, by the inner
// transport or by a client certificate. Put a transport that adds them, such as
// oauth2's, around the cache and not inside it.
//
// # Concurrent misses
//
// Concurrent misses for one resource make one request, which ends when its last
// caller leaves. Its sender gets the response as it arrives. The others are
// answered once the body is stored, if they could have had it from the cache.
// If they could not, or one second has passed since the headers or five since
// they joined, each sends a request of its own. No caller's cancellation or
// slow reading holds up another.
//
// # Bodies
//
// A body is stored only when it is complete. The cache reads ahead of the
// caller, up to [WithMaxBodyBytes], and Close waits up to 100 ms for the rest,
// so decoding one JSON value and closing is enough. A cut, endless or oversize
// body reaches its caller as it would without the cache.
//
// What has been read ahead counts against a second budget, as large as
// [WithMaxBytes], until its caller has read, closed or dropped the body. When
// that is spent, further bodies stream through and are not stored.
package httpcache
