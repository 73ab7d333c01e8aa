package main

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
)

func TestSecondRunStartsWarm(t *testing.T) {
	url, calls := serve(t, bodyOf(100))
	path := filepath.Join(t.TempDir(), "snapshot")
	for _, want := range []string{
		`(?s)reached the API +3 +1\n.*from the snapshot +- +0\nhits +- +2\n`,
		`(?s)reached the API +3 +0\n.*from the snapshot +- +1\nhits +- +3\n`,
	} {
		code, stdout, stderr := runArgs(t, "-snapshot", path, url)
		assert.Zero(t, code)
		assert.Empty(t, stderr)
		assert.Regexp(t, want, stdout)
	}
	assert.EqualValues(t, 2*rounds+1, calls.Load())
}

func TestDemoStartsWarmOnAnotherPort(t *testing.T) {
	o, err := parseArgs([]string{"-snapshot", filepath.Join(t.TempDir(), "snapshot")})
	require.NoError(t, err)
	demo := func() comparison {
		base, stop, err := startAPI(0)
		require.NoError(t, err)
		t.Cleanup(stop) // it holds its port meanwhile
		l := demoLoad(base, 100)
		behind := newClient(base, l.workers)
		c, err := newCache(behind.get, o.budget, o.maxAge, o.refresh, l.popular)
		require.NoError(t, err)
		require.True(t, c.restore(o.snapshot, t.Output()))
		r, err := compare(t.Context(), l, newClient(base, l.workers), behind, c)
		require.NoError(t, err)
		require.NoError(t, c.responses.SaveFile(o.snapshot))
		return r
	}
	first, second := demo(), demo()
	assert.Zero(t, first.start.Len)
	assert.Equal(t, first.end.Len, second.start.Len)
	assert.Zero(t, second.cached.calls)
	assert.EqualValues(t, 100, second.hits())
}

func TestSnapshotOfBodiesStartsWarm(t *testing.T) {
	path := filepath.Join(t.TempDir(), "snapshot")
	synctest.Test(t, func(t *testing.T) {
		bodies := lrumap.Must(lrumap.New[string, []byte]())
		require.NoError(t, bodies.Set("http://a/stale", nil))
		<-time.After(50 * time.Minute)
		require.NoError(t, bodies.Set(usersPath+"7", []byte(`{"id":7,"bio":"Likes caches."}`)))
		require.NoError(t, bodies.Set("http://a/large", make([]byte, 1<<20)))
		require.NoError(t, bodies.Set("http://a/page", []byte("<html>")))
		require.NoError(t, bodies.SaveFile(path))
		<-time.After(20 * time.Minute)

		for range 2 { // the second time, from a snapshot of responses
			c, err := newCache(newClient("", 1).get, 1<<20, time.Hour, lrumap.Forever, nil)
			require.NoError(t, err)
			require.True(t, c.restore(path, t.Output()))
			assert.Equal(t, []response{{User: &user{ID: 7, Bio: "Likes caches."}}, {Body: []byte("<html>")}},
				slices.Collect(c.responses.Values()))
			left, _ := c.responses.ExpiresIn("http://a/page")
			assert.Equal(t, 40*time.Minute, left)
			require.NoError(t, c.responses.SaveFile(path))
		}
	})
}

func TestBadSnapshotIsReportedAndLeftAlone(t *testing.T) {
	url, _ := serve(t, bodyOf(100))
	path := filepath.Join(t.TempDir(), "snapshot")
	runArgs(t, "-snapshot", path, url)
	good, err := os.ReadFile(path)
	require.NoError(t, err)

	for cause, data := range map[string]string{
		"empty":       "",
		"starts with": "Dear diary, today I cached.",
		"cut":         string(good[:len(good)-1]),
	} {
		require.NoError(t, os.WriteFile(path, []byte(data), 0o600))
		code, stdout, stderr := runArgs(t, "-snapshot", path, url)
		assert.Zero(t, code)
		assert.Contains(t, stderr, path+": lrumap: bad snapshot")
		assert.Contains(t, stderr, cause)
		assert.Regexp(t, `from the snapshot +- +0\n`, stdout)
		after, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Equal(t, data, string(after))
	}
}

func TestFailedSaveIsAnError(t *testing.T) {
	dir := t.TempDir()
	url, _ := serve(t, func(http.ResponseWriter, *http.Request) { assert.NoError(t, os.RemoveAll(dir)) })
	path := filepath.Join(dir, "snapshot")
	code, stdout, stderr := runArgs(t, "-snapshot", path, url)
	assert.Equal(t, 1, code)
	assert.Regexp(t, `hits +- +2\n`, stdout)
	assert.Contains(t, stderr, "saving the snapshot: "+path)
}

func TestUnusableSnapshotPathFailsAtTheStart(t *testing.T) {
	url, calls := serve(t, bodyOf(100))
	dir := t.TempDir()
	file := filepath.Join(dir, "file")
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	for _, path := range []string{filepath.Join(dir, "no folder", "x"), filepath.Join(file, "x"), dir} {
		code, stdout, stderr := runArgs(t, "-snapshot", path, url)
		assert.Equal(t, 1, code, path)
		assert.Empty(t, stdout, path)
		assert.Contains(t, stderr, path)
	}
	assert.Zero(t, calls.Load())
}
