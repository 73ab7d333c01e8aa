package redistier_test

import (
	"crypto/rand"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// documentedRules returns the ACL rules as the manual prints them.
func documentedRules(t *testing.T) string {
	page, err := os.ReadFile("../docs/redis.md")
	require.NoError(t, err)
	blocks := regexp.MustCompile("```text\\s+(~lrumap:\\*[^`]*)```").FindAllSubmatch(page, -1)
	require.Len(t, blocks, 1)
	return string(blocks[0][1])
}

// assertEveryCallWorks makes each kind of call on a or b, and checks that the other sees it.
func assertEveryCallWorks(t *testing.T, a, b *node) {
	for name, w := range writes {
		require.NoError(t, a.Set(t.Context(), "k", "old"))
		b.await("k", "old")
		require.NoError(t, w.do(a), name)
		b.await("k", w.leaves)
	}
	require.NoError(t, b.Delete(t.Context(), "k"))
	a.await("k", absent)
	loaded := rand.Text()
	assert.Equal(t, loaded, a.load("k", loaded))
	assert.Equal(t, loaded, b.load("k", "unused"))
	require.NoError(t, a.DeleteKeys(t.Context(), numbers(10)))
	a.loadAll(new(source), numbers(10)...)
	b.loadAll(new(source), numbers(10)...)
	assert.Empty(t, append(a.reported(), b.reported()...))
}

// refused returns what the ACL rules of s have refused.
func (s *server) refused() (objects []string) {
	entries, err := s.admin.ACLLog(s.t.Context(), 100).Result()
	require.NoError(s.t, err)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Object, "client|") { // go-redis introduces itself, and ignores a refusal
			objects = append(objects, entry.Object)
		}
	}
	return objects
}

func TestTheDocumentedACLRulesServeOneServer(t *testing.T) {
	t.Parallel()
	s := startServer(t)
	f := s.fleet().as(s, documentedRules(t))
	assertEveryCallWorks(t, f.node(), f.node())
	oneRefresh(t, f)
	failuresAreCountedInRedis(t, f)
	assert.Empty(t, s.refused())
}

func TestTheDocumentedACLRulesServeAClusterWhileASlotMoves(t *testing.T) {
	t.Parallel()
	large(t)
	c := startCluster(t, false)
	for _, s := range c.primaries {
		s.fleet().as(s, documentedRules(t))
		defer func() { assert.Empty(t, s.refused()) }()
	}
	c.connect = func() redis.UniversalClient {
		return redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{c.primaries[0].addr}, Username: "app", Password: "secret"})
	}
	a, b := c.node(), c.node()
	assertEveryCallWorks(t, a, b)
	oneRefresh(t, c.in(t, "refreshed"))
	for _, name := range []string{c.name("k"), c.root()} {
		c.moveSlot(name, func() { assertEveryCallWorks(t, a, b) })
	}
}
