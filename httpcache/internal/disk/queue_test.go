package disk

import (
	"errors"
	"os"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// inBubble runs test with a folder, and with the same folder as another process sees it.
func inBubble(t *testing.T, test func(t *testing.T, f, other testFolder)) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		test(t, open(t, dir, 1<<20), open(t, dir, 1<<20))
	})
}

// stall locks the folder until resume.
func (f testFolder) stall() (resume func()) {
	require.NoError(f.t, f.ledger.tryLock())
	return func() { require.NoError(f.t, f.ledger.unlock()) }
}

func TestAStoppedProcessHoldsUpOneChange(t *testing.T) {
	inBubble(t, func(t *testing.T, f, stopped testFolder) {
		f.put(0, "", 1)
		f.put(1, "", 1)
		resume, start := stopped.stall(), time.Now()
		for range 2 {
			require.ErrorIs(t, f.try(1, "", 1), errLocked)
			assert.InDelta(t, maxStall, time.Since(start), float64(5*time.Millisecond))
		}
		require.NoError(t, f.invalidate(0))
		assert.False(t, stopped.has(0) || stopped.has(1), "a removal needs no lock")

		resume()
		f.put(1, "", 1)
		time.AfterFunc(time.Second, stopped.stall())
		f.put(2, "", 1)
	})
}

func TestTheWriterGivesOtherProcessesTheirTurn(t *testing.T) {
	for name, work := range map[string]func(testFolder){
		"many writes": func(f testFolder) {
			for url := range 99 {
				f.enqueue(url, "", 1)
			}
			f.put(99, "", 1)
		},
		"one write at a time": func(f testFolder) {
			for url := range 100 {
				f.put(url, "", 1)
			}
		},
		"Clear":    func(f testFolder) { require.NoError(t, f.clear()) },
		"eviction": func(f testFolder) { f.put(100, "", 1<<20-3000) },
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, f, other testFolder) {
				for url := range 100 {
					f.put(url, "", 1)
				}
				f.IO.Remove = func(path string) error {
					<-time.After(4 * time.Millisecond)
					return remove(path)
				}
				var wg sync.WaitGroup
				wg.Go(func() { work(f) })
				for range 4 { // as commit 92ecf2c waits for the lock
					start := <-time.After(10 * time.Millisecond)
					for other.ledger.tryLock() != nil {
						<-time.After(2100 * time.Microsecond)
					}
					require.NoError(t, other.ledger.unlock())
					assert.Less(t, time.Since(start), 50*time.Millisecond)
				}
				wg.Wait()
				recorded := f.recorded()
				assert.Equal(t, f.size(), recorded)
			})
		})
	}
}

func TestWritesToOneFileMerge(t *testing.T) {
	inBubble(t, func(t *testing.T, f, other testFolder) {
		resume := other.stall()
		first := f.enqueue(0, "", 1)
		assert.False(t, f.Abandon(first))
		second := f.enqueue(0, "", 2)
		assert.Zero(t, f.queue.kept)
		resume()
		require.NoError(t, f.await(first.Done()))
		assert.False(t, f.Abandon(second))
		found, _, err := other.Find(query(0), 1000)
		require.NoError(t, err)
		assert.Len(t, found[0].Body, 2)
	})
}

func TestAFullQueueDropsAWriteOnceItsLastWaiterHasLeft(t *testing.T) {
	inBubble(t, func(t *testing.T, f, other testFolder) {
		f.put(0, "", 1)
		resume := other.stall()
		filler := f.enqueue(1, "", 1<<19)
		assert.False(t, f.Abandon(filler))
		first := f.Enqueue(NewWrite(query(0), 0, hash(0, ""), new(Response)), []Digest{hash(0, "")})
		second := f.enqueue(0, "", 1<<19)
		assert.False(t, f.Abandon(first))
		assert.True(t, f.Abandon(second))
		assert.False(t, f.Abandon(f.Enqueue(NewWrite(query(2), 1<<20, hash(2, ""), nil), nil)), "it had no response to lose")
		resume()
		require.NoError(t, f.await(filler.Done()))
		assert.False(t, other.has(0), "the first had replaced it")
	})
}

func TestATurnThatChangesNoFileStillShowsProgress(t *testing.T) {
	inBubble(t, func(t *testing.T, f, _ testFolder) {
		f.IO.Read = func(string, int64) ([]byte, error) { <-time.After(maxTurn); return nil, nil }
		f.Enqueue(NewWrite(query(0), 0, hash(0), nil), nil)
		require.NoError(t, f.await(f.Enqueue(NewWrite(query(1), 0, hash(1), nil), nil).Done()))
		assert.EqualValues(t, ledgerSize, f.size())
	})
}

func TestAFolderThatVanishesDuringATurnLosesOneWrite(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the open ledger keeps the folder")
	}
	inBubble(t, func(t *testing.T, f, other testFolder) {
		f.IO.Create = func(path string, parts [][]byte) error {
			f.IO.Create = createFile
			return errors.Join(os.RemoveAll(f.root), createFile(path, parts))
		}
		resume := other.stall()
		f.enqueue(0, "", 1)
		last := f.enqueue(1, "", 1)
		resume()
		require.Error(t, f.await(last.Done()))
		assert.True(t, other.has(1))
	})
}

func TestARemovalCancelsEarlierWritesAndNoLaterOnes(t *testing.T) {
	for name, remove := range map[string]func(testFolder){
		"Invalidate": func(f testFolder) { f.Invalidate(hash(0)); f.Invalidate(hash(1)) },
		"Clear":      func(f testFolder) { f.Clear() },
		"a write":    func(f testFolder) { f.Enqueue(NewWrite(query(0), 0, hash("other"), nil), []Digest{hash(0, "")}) },
	} {
		inBubble(t, func(t *testing.T, f, other testFolder) {
			resume := other.stall()
			earlier := f.enqueue(0, "", 1)
			f.Abandon(earlier)
			remove(f)
			<-earlier.Done()
			later := f.enqueue(1, "", 1)
			resume()
			require.NoError(t, f.await(later.Done()))
			assert.False(t, other.has(0), name)
			assert.True(t, other.has(1), name)
			assert.Zero(t, f.queue.kept)
		})
	}
}

func TestAWriteWaitsForARemovalOfItsURLThatWasQueuedDuringABatch(t *testing.T) {
	inBubble(t, func(t *testing.T, f, other testFolder) {
		f.put(0, "", 1)
		var later *Write
		f.IO.Remove = func(path string) error {
			if later == nil {
				assert.False(t, f.has(0), "it is hidden while it is being removed")
				f.Invalidate(hash(1))
				later = f.enqueue(1, "", 1)
			}
			return remove(path)
		}
		require.NoError(t, f.invalidate(0))
		synctest.Wait()
		assert.True(t, other.has(1))
	})
}

func TestTooManyRemovalsBecomeOneClear(t *testing.T) {
	inBubble(t, func(t *testing.T, f, other testFolder) {
		f.put(0, "", 1)
		resume := other.stall()
		for i := range 2 * maxRemovals { // each twice
			f.Invalidate(Digest{15: 1, 0: byte(i / 2), 1: byte(i >> 9), 2: byte(i >> 17)})
		}
		assert.True(t, f.has(0))
		done := f.Invalidate(hash(1))
		assert.False(t, f.has(0))
		f.queue.mu.Lock()
		assert.Len(t, f.queue.batch, 1)
		f.queue.mu.Unlock()
		resume()
		require.NoError(t, f.await(done))
		assert.False(t, other.has(0))
		f.put(0, "", 1)
		assert.True(t, f.has(0))
	})
}

func TestARemovalThatFailedIsTriedAgain(t *testing.T) {
	for name, next := range map[string]func(testFolder){
		"with the next change": func(f testFolder) { f.put(2, "", 1) },
		"with the next read":   func(f testFolder) { assert.False(t, f.has(0)) },
	} {
		inBubble(t, func(t *testing.T, f, other testFolder) {
			f.put(0, "", 1)
			f.IO.Remove = func(string) error { return errors.ErrUnsupported }
			require.Error(t, f.invalidate(0))
			f.put(1, "", 1)
			assert.Equal(t, []bool{false, true}, []bool{f.has(0), other.has(0)})

			f.IO.Remove = remove
			<-time.After(retryInterval)
			next(f)
			synctest.Wait()
			assert.False(t, other.has(0), name)
			assert.Empty(t, f.queue.failed)
		})
	}
}

func TestAShardThatCannotBeListedIsHiddenAndTriedAgain(t *testing.T) {
	for name, remove := range map[string]func(testFolder) error{
		"Invalidate": func(f testFolder) error { return f.invalidate(0) },
		"Clear":      testFolder.clear,
	} {
		inBubble(t, func(t *testing.T, f, other testFolder) {
			f.put(0, "", 1)
			shard := f.path(urlPrefix(hash(0)))[:len(f.root)+3]
			require.NoError(t, os.Rename(shard, shard+"-aside"))
			if os.Symlink(shard, shard) != nil {
				t.Skip("this system makes no symbolic links")
			}
			require.Error(t, remove(f))
			require.NoError(t, errors.Join(os.Remove(shard), os.Rename(shard+"-aside", shard)))
			assert.False(t, f.has(0))
			other.put(1, "", 1)
			<-time.After(retryInterval)
			f.put(2, "", 1)
			assert.Equal(t, []bool{false, true}, []bool{other.has(0), other.has(1)}, name)
		})
	}
}
