package disk

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type testFolder struct {
	*Folder
	t    *testing.T
	errs chan error // that the writer has reported
}

func open(t *testing.T, dir string, maxBytes int64) testFolder {
	errs := make(chan error, 100)
	f, err := Open(dir, maxBytes, 1<<20, func(err error) {
		if err != nil {
			errs <- err
		}
	})
	require.NoError(t, err)
	return testFolder{f, t, errs}
}

// await waits for a change, and returns the errors since the last.
func (f testFolder) await(done <-chan struct{}) (err error) {
	for <-done; len(f.errs) > 0; {
		err = errors.Join(err, <-f.errs)
	}
	return err
}

func (f testFolder) invalidate(url int) error { return f.await(f.Invalidate(hash(url))) }
func (f testFolder) clear() error             { return f.await(f.Clear()) }

// recorded returns the size of the folder by its ledger. The writer must be idle.
func (f testFolder) recorded() int64 {
	f.ledger.lock()
	defer func() { require.NoError(f.t, f.ledger.unlock()) }()
	return f.total()
}

func hash(parts ...any) Digest { return sha256.Sum256(fmt.Append(nil, parts...)) }

func query(url int) Query {
	return Query{URL: hash(url), Keys: func(vary string) []Digest { return []Digest{hash(url, vary)} }}
}

func (f testFolder) enqueue(url int, vary string, size int) *Write {
	return f.Enqueue(NewWrite(query(url), 0, hash(url, vary), &Response{Vary: vary, Body: make([]byte, size)}), nil)
}

func (f testFolder) try(url int, vary string, size int) error {
	return f.await(f.enqueue(url, vary, size).Done())
}

func (f testFolder) put(url int, vary string, size int) { require.NoError(f.t, f.try(url, vary, size)) }

func (f testFolder) has(url int) bool {
	found, _, err := f.Find(query(url), 1<<30)
	require.NoError(f.t, err)
	require.LessOrEqual(f.t, len(found), 1)
	return len(found) == 1
}

func (f testFolder) size() (total int64) {
	require.NoError(f.t, filepath.Walk(f.root, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			total += info.Size()
		}
		return err
	}))
	return total
}

func TestRandomChangesKeepTheLedgerExact(t *testing.T) {
	const limit = 30_000
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 0))
	folders := []testFolder{open(t, dir, limit), open(t, dir, limit)}
	for range 400 {
		f, url := folders[random.IntN(2)], random.IntN(30)
		switch n := random.IntN(100); {
		case n == 0:
			require.NoError(t, f.clear())
		case n < 3:
			require.NoError(t, os.WriteFile(f.path(ledgerName), []byte("some damage to the ledger"), 0o600))
		case n < 15:
			require.NoError(t, f.invalidate(url))
			require.False(t, f.has(url))
		default:
			f.put(url, []string{"", "A", "B"}[random.IntN(3)], random.IntN(4000))
			require.True(t, f.has(url))
		}
		recorded := f.recorded()
		require.Equal(t, f.size(), recorded)
		require.LessOrEqual(t, recorded, int64(limit))
	}
}

func TestTheLeastRecentlyUsedGoFirst(t *testing.T) {
	f := open(t, t.TempDir(), ledgerSize+5*1200)
	for url := range 5 {
		f.put(url, "A", 1000)
	}
	require.NoError(t, f.Touch(hash(0), hash(0, "A")))
	f.put(5, "A", 1000)
	f.put(6, "A", 1000)
	for url, want := range []bool{true, false, false, true, true, true, true} {
		assert.Equal(t, want, f.has(url), url)
	}
}

func TestAWriteDoesNotEvictItsOwnIndex(t *testing.T) {
	f := open(t, t.TempDir(), ledgerSize+5*1200)
	for url := range 5 {
		f.put(url, "A", 1000)
	}
	f.put(0, "A", 2000)
	assert.True(t, f.has(0))
}

func TestALargeFolderEvictsItsOlderFiles(t *testing.T) {
	const fit = 2 * minSample
	f := open(t, t.TempDir(), fit*100)
	for url := range fit * 3 / 2 {
		f.put(url, "", 0)
	}
	assert.InDelta(t, fit*95, f.size(), fit*5)
	for url := fit; url < fit*3/2; url++ {
		require.True(t, f.has(url), url)
	}
}

func TestALowerLimitAppliesAtTheNextWrite(t *testing.T) {
	dir := t.TempDir()
	for url := range 50 {
		open(t, dir, 1<<20).put(url, "", 1000)
	}
	f := open(t, dir, 10_000)
	f.put(50, "", 1000)
	assert.InDelta(t, 9000, f.size(), 1000)
}

func TestAResponseThatDoesNotFitEvictsNothingElse(t *testing.T) {
	f := open(t, t.TempDir(), 10_000)
	f.put(0, "", 1000)
	f.put(1, "", 1000)
	f.put(1, "", 10_000)
	assert.True(t, f.has(0))
	assert.False(t, f.has(1), "the older response is out of date")
}

func TestAFileOverTheReadersLimitIsAMiss(t *testing.T) {
	f := open(t, t.TempDir(), 10_000)
	f.put(0, "", 1000)
	found, _, err := f.Find(query(0), 1000)
	require.NoError(t, err)
	assert.Empty(t, found)
}

// A folder with something in it cannot be removed, like a file that is open on Windows.
func TestAFileThatCouldNotBeRemovedIsNotServed(t *testing.T) {
	for name, remove := range map[string]func(testFolder) error{
		"Invalidate": func(f testFolder) error { return f.invalidate(0) },
		"Clear":      testFolder.clear,
		"a write":    func(f testFolder) error { return f.try(0, "", 2) },
	} {
		f := open(t, t.TempDir(), 10_000)
		f.put(0, "", 1)
		path, aside := f.path(responseName(hash(0), hash(0, ""))), filepath.Join(f.root, "aside")
		require.NoError(t, os.Rename(path, aside))
		require.NoError(t, os.MkdirAll(filepath.Join(path, "child"), 0o700))
		require.Error(t, remove(f), name)
		require.NoError(t, os.RemoveAll(path))
		require.NoError(t, os.Rename(aside, path))
		assert.False(t, f.has(0), name)

		require.NoError(t, remove(f), name)
		f.put(0, "", 1)
		assert.True(t, f.has(0), name)
	}
}

func TestAWriteThatFailsIsNotCounted(t *testing.T) {
	f := open(t, t.TempDir(), 10_000)
	require.NoError(t, os.MkdirAll(filepath.Join(f.path(tempName), "in the way"), 0o700))
	require.Error(t, f.try(0, "", 1000))
	recorded := f.recorded()
	assert.Equal(t, f.size(), recorded)
}

func TestAFileIsNotDatedAheadAfterTheClockIsSetBack(t *testing.T) {
	f := open(t, t.TempDir(), 10_000)
	f.lastUse.Store(time.Now().Add(time.Hour).UnixNano())
	f.put(0, "", 1)
	info, err := os.Stat(f.path(responseName(hash(0), hash(0, ""))))
	require.NoError(t, err)
	assert.WithinDuration(t, time.Now(), info.ModTime(), maxAhead)
}

func TestAnIndexKeepsItsLatestVaries(t *testing.T) {
	f := open(t, t.TempDir(), 10_000)
	for i := range maxVaries + 2 {
		f.put(0, fmt.Sprint("X-", i), 1)
		require.True(t, f.has(0))
	}
	varies, err := f.readIndex(hash(0))
	require.NoError(t, err)
	assert.Len(t, varies, maxVaries)
}
