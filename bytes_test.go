package lrumap_test

import (
	"bufio"
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"encoding/pem"
	"fmt"
	htmltemplate "html/template"
	"io"
	"log/slog"
	"math/big"
	"net/http"
	"net/http/httptest"
	"net/textproto"
	"net/url"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"text/template"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestWithMaxBytesRefusesBadOptions(t *testing.T) {
	for want, opts := range map[string][]intOption{
		"WithMaxBytes(0)":                     {lrumap.WithMaxBytes(0)},
		"WithMaxBytes(-1)":                    {lrumap.WithMaxBytes(-1), lrumap.WithMaxBytes(1)},
		"WithMaxBytes(5) and WithMaxSize(7)":  {lrumap.WithMaxSize(7), lrumap.WithMaxBytes(5)},
		"WithMaxBytes(5) and WithCalcSize ca": {lrumap.WithMaxBytes(5), lrumap.WithCalcSize(valueAsSize)},
	} {
		_, err := lrumap.New(opts...)
		require.ErrorIs(t, err, lrumap.ErrInvalidOption)
		assert.ErrorContains(t, err, want)
	}
}

func TestAnEntryUnderWithMaxBytesCountsItsKeyAndValue(t *testing.T) {
	run(t, func(t *rig) {
		m := newMap[string, []byte](t, lrumap.WithMaxBytes(10_000))
		require.NoError(t, m.Set("", nil))
		own := m.CurrentSize()
		require.NoError(t, m.Set(strings.Repeat("k", 1000), make([]byte, 2000)))
		assert.Equal(t, 2*own+1024+2048, m.CurrentSize())
		assert.Equal(t, t.policy == lrumap.LRU, own < lrumap.EntryOverhead[string, []byte]()-20)

		require.ErrorIs(t, m.Set("huge", make([]byte, 0, 10_000)), lrumap.ErrTooLarge)
		assert.Equal(t, 2, m.Len())
		require.NoError(t, m.SetMaxSize(1000))
		assert.LessOrEqual(t, m.CurrentSize(), own)
	})
}

func TestAnOwnMaxAgeCountsOnceUnderWithMaxBytes(t *testing.T) {
	run(t, func(t *rig) {
		given := t.new(lrumap.WithMaxBytes(1000))
		both := t.new(lrumap.WithMaxBytes(1000), lrumap.WithCalcMaxAge(func(string, int) time.Duration { return time.Hour }))
		require.NoError(t, given.SetWithMaxAge("a", 1, time.Minute))
		require.NoError(t, both.SetWithMaxAge("a", 1, time.Minute))
		assert.Equal(t, given.CurrentSize(), both.CurrentSize())
		t.set(both, "a:2")
		assert.Equal(t, given.CurrentSize(), both.CurrentSize())
	})
}

func TestNewFromKeepsABudgetInBytes(t *testing.T) {
	m, err := lrumap.NewFrom(entries("a:1"), lrumap.WithMaxBytes(1000))
	require.NoError(t, err)
	assert.EqualValues(t, 1000, m.MaxSize())
}

// An order is a typical decoded response.
type order struct {
	ID       int
	Status   string
	Created  time.Time
	Note     *string
	Customer *struct{ Name, Email string }
	Labels   map[string]string
	Items    []struct {
		SKU, Title string
		Price      float64
		Tags       []string
	}
}

func orderJSON(i int) []byte {
	item := `{"SKU":"AB-1234-XY","Title":"A box of forty assorted wooden pegs","Price":12.5,"Tags":["home","laundry"]}`
	return fmt.Appendf(nil, `{"ID":%d,"Status":"shipped","Created":"2026-01-02T03:04:05Z","Note":"Leave it by the door",
		"Customer":{"Name":"Ada Lovelace","Email":"ada@example.com"},"Labels":{"region":"north","channel":"web"},"Items":[%s]}`,
		i, item+strings.Repeat(","+item, i%8))
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func decode[T any](data []byte) any {
	v := new(T)
	return must(v, json.Unmarshal(data, v))
}

func decoded[T any](document func(i int) []byte) func(int) any {
	return func(i int) any { return decode[T](document(i)) }
}

// certificate returns a certificate for a public key.
func certificate(public any) []byte {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{"example.com", "www.example.com"},
		Subject: pkix.Name{CommonName: "example.com", Organization: []string{"Example"}}, KeyUsage: x509.KeyUsageDigitalSignature}
	return must(x509.CreateCertificate(nil, template, template, public, key))
}

func parsedCertificate(public any) func(int) any {
	der := certificate(public)
	return func(int) any { return must(x509.ParseCertificate(slices.Clone(der))) }
}

func compiled(pattern string) func(int) any {
	return func(i int) any { return regexp.MustCompile(fmt.Sprintf(pattern, i)) }
}

// A repository is a decoded response in the style of go-github, where every field is a pointer.
type repository struct {
	ID, Size, Stars, Watchers, Forks, OpenIssues             *int64
	Private, Fork, Archived, Disabled, HasIssues, HasWiki    *bool
	Name, FullName, Description, Language, Branch, License   *string
	URL, HTMLURL, CloneURL, IssuesURL, PullsURL, ReleasesURL *string
	CreatedAt, UpdatedAt, PushedAt                           *time.Time
	Owner, Organization                                      *struct {
		ID                                          *int64
		SiteAdmin                                   *bool
		Login, Type, URL, HTMLURL, AvatarURL, Repos *string
	}
}

func repositoryJSON(i int) []byte {
	const owner = `{"ID":583231,"SiteAdmin":false,"Login":"octocat","Type":"User","URL":"@","HTMLURL":"@","AvatarURL":"@.png","Repos":"@/repos"}`
	return fmt.Appendf(nil, strings.ReplaceAll(`{"ID":%d,"Size":108,"Stars":80,"Watchers":80,"Forks":9,"OpenIssues":0,
		"Private":false,"Fork":false,"Archived":false,"Disabled":false,"HasIssues":true,"HasWiki":true,
		"Name":"hello","FullName":"octocat/hello","Description":"My first repository","Language":"Go","Branch":"main","License":"MIT",
		"URL":"@/hello","HTMLURL":"@/hello","CloneURL":"@/hello.git","IssuesURL":"@/hello/issues","PullsURL":"@/hello/pulls","ReleasesURL":"@/hello/releases",
		"CreatedAt":"2026-01-02T03:04:05Z","UpdatedAt":"2026-01-02T03:04:05Z","PushedAt":"2026-01-02T03:04:05Z",
		"Owner":`+owner+`,"Organization":`+owner+`}`, "@", "https://api.example.com/octocat"), i)
}

// A resource is a decoded response that is mostly maps.
type resource struct {
	Labels, Annotations map[string]string
	Limits              map[string]map[string]int
	Status              map[string]any
}

func resourceJSON(i int) []byte {
	return fmt.Appendf(nil, `{"Labels":{"app":"web","tier":"frontend","release":"stable","zone":"north-1","team":"shop"},
		"Annotations":{"example.com/revision":"%d","example.com/owner":"ada@example.com","example.com/scrape":"true"},
		"Limits":{"web":{"cpu":2,"memory":512},"proxy":{"cpu":1,"memory":64}},
		"Status":{"phase":"Running","ready":true,"restarts":3,"addresses":["192.0.2.1","192.0.2.2"]}}`, i)
}

// heapOverBudget fills a map three times over, and returns its heap over its budget.
func heapOverBudget(t *rig, budget int64, value func(i int) any, opts ...lrumap.Option[any, any]) float64 {
	lrumap.DeepSize(value(0)) // whatever is made only once
	before := liveHeap()
	m := newMap(t, append(opts, lrumap.WithMaxBytes(budget), lrumap.WithStats())...)
	for i := 0; m.Stats().Evicted < 2*uint64(m.Len()) || i == 0; i++ {
		if err := m.Set(fmt.Sprint("/v1/orders/", i), value(i)); err != nil {
			t.Fatal(err)
		}
	}
	defer m.Clear()
	return float64(liveHeap()-before) / float64(budget)
}

func TestAFullMapTakesAboutItsBudget(t *testing.T) {
	edKey := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	ecKey := must(ecdsa.ParseRawPrivateKey(elliptic.P256(), bytes.Repeat([]byte{1}, 32)))
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate(ecKey.Public())})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(ecKey))})
	const page = `<h1>{{.Title}} %d</h1><ul>{{range .Items}}<li><a href="{{.URL}}">{{.Name | printf "%%q"}}</a></li>{{else}}None{{end}}</ul>`
	const header = "Content-Type: text/html; charset=utf-8\r\nDate: Fri, 02 Jan 2026 03:04:05 GMT\r\n" +
		"Etag: \"%d\"\r\nVary: Accept\r\nVary: Origin\r\nCache-Control: max-age=60\r\nX-Request-Id: 0123456789abcdef\r\n\r\n"
	type kind struct {
		value       func(i int) any
		least, most float64
	}
	kinds := map[string]kind{
		"struct":              {decoded[order](orderJSON), 0.7, 1.2},
		"map[string]any":      {decoded[map[string]any](orderJSON), 0.7, 1.2},
		"struct of pointers":  {decoded[repository](repositoryJSON), 0.7, 1.2},
		"struct of maps":      {decoded[resource](resourceJSON), 0.7, 1.2},
		"Ed25519 certificate": {parsedCertificate(edKey.Public()), 0.5, 1.5},
		"ECDSA certificate":   {parsedCertificate(ecKey.Public()), 0.5, 1.5},
		"RSA certificate":     {parsedCertificate(&rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), 2047), E: 65537}), 0.5, 1.5},
		"tls.Certificate":     {func(int) any { return must(tls.X509KeyPair(certPEM, keyPEM)) }, 0.5, 1.5},
		"literal regexp":      {compiled(`needle%d`), 0.5, 1.5},
		"Unicode regexp":      {compiled(`^\pL+ \p{Greek}*%d$`), 0.5, 1.5},
		"regexp of words":     {compiled(`(?i)\b(alpha|beta|gamma|delta|epsilon)\b%d`), 0.5, 1.5},
		"regexp of repeats":   {compiled(`^[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{12}%d$`), 0.5, 1.5},
		"text template":       {func(i int) any { return must(template.New("page").Parse(fmt.Sprintf(page, i))) }, 0.5, 1.5},
		"HTML template":       {func(i int) any { return must(htmltemplate.New("page").Parse(fmt.Sprintf(page, i))) }, 0.5, 1.5},
		"header from the wire": {func(i int) any {
			return http.Header(must(textproto.NewReader(bufio.NewReader(strings.NewReader(fmt.Sprintf(header, i)))).ReadMIMEHeader()))
		}, 0.5, 1.5},
		"regexp":     {compiled(`^/users/(\d+)/[a-z]+%d(\.json|\.xml)?$`), 0.5, 1.5},
		"URL":        {func(i int) any { return must(url.Parse(fmt.Sprint("https://example.com/a/b?page=", i))) }, 0.5, 1.5},
		"big number": {func(i int) any { return new(big.Int).Exp(big.NewInt(7), big.NewInt(int64(100+i%500)), nil) }, 0.5, 1.5},
		"header": {func(i int) any {
			return http.Header{"Content-Type": {"text/html"}, "Etag": {fmt.Sprint("version ", i)}, "Vary": {"Accept", "Origin"}}.Clone()
		}, 0.5, 1.5},
	}
	for _, size := range []int{16, 100, 5000, 40_000, 1 << 20} {
		kinds[fmt.Sprint("bytes/", size)] = kind{func(int) any { return make([]byte, size) }, 0.7, 1.2}
		kinds[fmt.Sprint("string/", size)] = kind{func(int) any { return strings.Repeat("x", size) }, 0.7, 1.2}
	}
	for name, k := range kinds {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				share := heapOverBudget(t, max(512<<10, 12*lrumap.DeepSize(k.value(0))), k.value)
				t.Logf("the heap is %.2f of the budget", share)
				assert.True(t, k.least <= share && share <= k.most, "the heap is %.2f of the budget", share)
			})
		})
	}
}

func TestTheBudgetCoversWhatOptionsAddToAnEntry(t *testing.T) {
	for name, opt := range map[string]lrumap.Option[any, any]{
		"own ages": lrumap.WithCalcMaxAge(func(_, _ any) time.Duration { return time.Hour }),
		"refresh":  lrumap.WithCalcRefreshAfter(func(_, _ any) time.Duration { return time.Hour }),
		"sliding":  sliding,
		"tags":     lrumap.WithCalcTags(func(key, _ any) []string { return []string{key.(string), fmt.Sprint(key, "/items")} }),
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *rig) {
				assert.InDelta(t, 1, heapOverBudget(t, 512<<10, func(int) any { return nil }, opt), 0.15)
			})
		})
	}
}

func TestDeepSizeOfAFlatValueAllocatesNothing(t *testing.T) {
	type flat struct {
		name  string
		body  []byte
		count int
		parts [40][]byte
	}
	v := flat{name: strings.Repeat("x", 128), body: make([]byte, 1024)}
	for i := range v.parts {
		v.parts[i] = make([]byte, 16)
	}
	var size int64
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		size = lrumap.DeepSize(v.name) + lrumap.DeepSize(v.body) + lrumap.DeepSize(v.count) + lrumap.DeepSize(v)
	}))
	assert.EqualValues(t, 2*(128+1024)+40*16, size)
}

// An idleConnector makes connections that can do nothing but be pinged.
type idleConnector struct{ driver.Conn }

func (idleConnector) Connect(context.Context) (driver.Conn, error) { return idleConnector{}, nil }
func (idleConnector) Driver() driver.Driver                        { return nil }
func (idleConnector) Close() error                                 { return nil }

// The race detector is the judge of this test.
func TestDeepSizeDoesNotLookIntoWhatIsSharedAndBusy(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer server.Close()
	db := sql.OpenDB(idleConnector{})
	defer func() { assert.NoError(t, db.Close()) }()
	client, logger := server.Client(), slog.New(slog.NewJSONHandler(io.Discard, nil)).With("service", "test")
	inUse := new(numberMap)
	v := &struct {
		client *http.Client
		db     *sql.DB
		logger *slog.Logger
		inUse  *numberMap
	}{client, db, logger, inUse}

	require.NoError(t, race(func() {
		for i := range 200 {
			response, err := client.Get(server.URL)
			require.NoError(t, err)
			require.NoError(t, response.Body.Close())
			require.NoError(t, db.PingContext(t.Context()))
			require.NoError(t, inUse.Set(i, i))
			logger.Info("busy")
		}
	}, func(int) error {
		defer runtime.Gosched()
		if size := lrumap.DeepSize(v) + lrumap.DeepSize(client) + lrumap.DeepSize(db) + lrumap.DeepSize(logger); size > 1000 {
			return fmt.Errorf("the size is %d", size)
		}
		return nil
	}))
}

func BenchmarkDeepSize(b *testing.B) {
	for name, tc := range map[string]struct {
		data   []byte
		decode func([]byte) any
	}{
		"struct":   {orderJSON(4), decode[order]},
		"pointers": {repositoryJSON(4), decode[repository]},
		"page":     {fmt.Appendf(nil, "[%s]", bytes.Join(slices.Repeat([][]byte{repositoryJSON(4)}, 100), []byte(","))), decode[[]repository]},
		"maps":     {resourceJSON(4), decode[resource]},
		"any":      {orderJSON(4), decode[map[string]any]},
	} {
		b.Run(name+"/Unmarshal", func(b *testing.B) {
			for b.Loop() {
				tc.decode(tc.data)
			}
		})
		b.Run(name+"/DeepSize", func(b *testing.B) {
			for v := tc.decode(tc.data); b.Loop(); {
				lrumap.DeepSize(v)
			}
		})
	}
	b.Run("bytes", func(b *testing.B) {
		for data := orderJSON(4); b.Loop(); {
			lrumap.DeepSize(data)
		}
	})
}
