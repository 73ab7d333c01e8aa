package redistier_test

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/redistier"
)

// longEnough bounds a wait for something that must happen.
const longEnough = 30 * time.Second

func TestMain(m *testing.M) {
	logging.Disable()
	// The slow tests wait for timeouts, not for a processor.
	if err := flag.Set("test.parallel", "8"); err != nil {
		panic(err)
	}
	m.Run()
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	require.Eventually(t, done, longEnough, 2*time.Millisecond, what)
}

// A fleet makes the nodes of one namespace.
type fleet struct {
	testing.TB
	namespace string
	connect   func() redis.UniversalClient
	admin     redis.UniversalClient // for the test's own commands
}

func newFleet(t testing.TB, connect func() redis.UniversalClient) *fleet {
	f := &fleet{TB: t, namespace: rand.Text(), connect: connect}
	f.admin = f.client()
	return f
}

// in returns a fleet on the same servers for another test or namespace.
func (f *fleet) in(t testing.TB, namespace string) *fleet {
	return &fleet{t, namespace, f.connect, f.admin}
}

func (f *fleet) client() redis.UniversalClient {
	client := f.connect()
	f.Cleanup(func() { _ = client.Close() })
	return client
}

func (f *fleet) root() string           { return redistier.RootName(f.namespace) }
func (f *fleet) name(key string) string { return f.root() + ":" + key }

// A node is a cache of strings with a client of its own, as in another process.
type node struct {
	*redistier.Cache[string]
	*tap
	t testing.TB
}

// node returns a new node, once it is connected.
func (f *fleet) node(opts ...redistier.Option[string]) *node {
	n := f.start(opts...)
	n.awaitConnected(true)
	return n
}

func (f *fleet) start(opts ...redistier.Option[string]) *node {
	cache, tap := startCache(f, opts...)
	return &node{cache, tap, f}
}

func startCache[V any](f *fleet, opts ...redistier.Option[V]) (*redistier.Cache[V], *tap) {
	client, tap := f.client(), new(tap)
	client.AddHook(tap)
	cache, err := redistier.New(client, f.namespace, append([]redistier.Option[V]{redistier.WithOnError(tap.hear)}, opts...)...)
	require.NoError(f, err)
	f.Cleanup(func() { assert.NoError(f, cache.Close()) })
	return cache, tap
}

func (n *node) awaitConnected(want bool) {
	n.t.Helper()
	eventually(n.t, "Connected changes", func() bool { return n.Stats().Connected == want })
}

// absent is what get returns for a miss.
const absent = "(absent)"

func (n *node) get(key string) string {
	n.t.Helper()
	value, ok, err := n.Get(context.Background(), key)
	assert.NoError(n.t, err)
	if !ok {
		return absent
	}
	return value
}

// await waits until n has want for key.
func (n *node) await(key, want string) {
	n.t.Helper()
	eventually(n.t, "the node has "+want, func() bool { return n.get(key) == want })
}

// load returns the value for key when the source has fresh.
func (n *node) load(key, fresh string) string {
	n.t.Helper()
	return n.loadWith(key, constant(fresh))
}

func (n *node) loadWith(key string, load lrumap.Loader[string, string]) string {
	n.t.Helper()
	value, err := n.GetOrLoad(context.Background(), key, load)
	assert.NoError(n.t, err)
	return value
}

func (n *node) set(key, value string) {
	n.t.Helper()
	assert.NoError(n.t, n.Set(context.Background(), key, value))
}

// slowLoad starts a load of value, and returns once its loader runs. finish lets
// that return, and gives the caller's answer.
func (n *node) slowLoad(key, value string) (finish func() (string, error)) {
	g := newGate()
	answer := async(func() (string, error) {
		return n.GetOrLoad(context.Background(), key, func(context.Context, string) (string, error) {
			g.pass()
			return value, nil
		})
	})
	<-g.reached
	return func() (string, error) {
		close(g.open)
		return answer()
	}
}

func constant[V any](value V) lrumap.Loader[string, V] {
	return func(context.Context, string) (V, error) { return value, nil }
}

// timeout returns a context that ends after d, or with the test.
func timeout(t testing.TB, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// hang is a loader that never has a value.
func hang(ctx context.Context, _ string) (string, error) {
	<-ctx.Done()
	return "", ctx.Err()
}

// async starts f, and returns a function that waits for its result.
func async[V any](f func() (V, error)) func() (V, error) {
	result := sync.OnceValues(f)
	go func() { _, _ = result() }()
	return result
}

// A gate holds up one goroutine.
type gate struct{ reached, open chan struct{} }

func newGate() gate { return gate{make(chan struct{}), make(chan struct{})} }

func (g gate) pass() {
	close(g.reached)
	<-g.open
}

// writes are the ways to invalidate the key "k", with what each leaves there.
var writes = map[string]struct {
	do     func(*node) error
	leaves string
}{
	"Set":    {func(n *node) error { return n.Set(context.Background(), "k", "new") }, "new"},
	"Delete": {func(n *node) error { return n.Delete(context.Background(), "k") }, absent},
	"Clear":  {func(n *node) error { return n.Clear(context.Background()) }, absent},
}

// A tap sees a node's commands and reported errors, and can interfere with commands.
type tap struct {
	mu     sync.Mutex
	calls  int
	errs   []error
	around func(cmd redis.Cmder, send func() error) error
}

func (p *tap) DialHook(next redis.DialHook) redis.DialHook { return next }

func (p *tap) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		return p.process(ctx, cmds[0], func(ctx context.Context) error { return next(ctx, cmds) })
	}
}

func (p *tap) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		return p.process(ctx, cmd, func(ctx context.Context) error { return next(ctx, cmd) })
	}
}

func (p *tap) process(ctx context.Context, cmd redis.Cmder, send func(context.Context) error) error {
	if text := fmt.Sprint(cmd.Args()...); !strings.Contains(text, "lrumap:") || strings.Contains(text, ":heartbeat:") { // or a handshake
		return send(ctx)
	}
	p.mu.Lock()
	p.calls++
	around := p.around
	p.mu.Unlock()
	if around == nil {
		return send(ctx)
	}
	// What has been sent arrives, whatever becomes of the sender.
	return around(cmd, func() error { return send(context.WithoutCancel(ctx)) })
}

func (p *tap) intercept(around func(cmd redis.Cmder, send func() error) error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.around = around
}

// holdRequest holds up the next command that has text in an argument. arrived is
// closed when it has run.
func (p *tap) holdRequest(text string) (_ gate, arrived chan struct{}) {
	g, arrived := newGate(), make(chan struct{})
	p.intercept(func(cmd redis.Cmder, send func() error) error {
		if slices.ContainsFunc(cmd.Args(), func(arg any) bool { s, _ := arg.(string); return strings.Contains(s, text) }) {
			p.intercept(nil)
			g.pass()
			defer close(arrived)
		}
		return send()
	})
	return g, arrived
}

// holdReply holds up the reply to the next command.
func (p *tap) holdReply() gate {
	g := newGate()
	p.intercept(func(_ redis.Cmder, send func() error) error {
		err := send()
		p.intercept(nil)
		g.pass()
		return err
	})
	return g
}

// roundTrips returns how many commands f causes.
func (p *tap) roundTrips(f func()) int {
	count := func() int {
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.calls
	}
	before := count()
	f()
	return count() - before
}

func (p *tap) hear(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.errs = append(p.errs, err)
}

func (p *tap) reported() []error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.errs)
}
