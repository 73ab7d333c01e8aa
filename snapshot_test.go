package lrumap_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/lrumap/lrumap"
	"github.com/lrumap/lrumap/internal/snapshot"
)

func save[K comparable, V any](t *rig, m *lrumap.LRUMap[K, V]) *bytes.Buffer {
	t.Helper()
	var b bytes.Buffer
	require.NoError(t, m.Save(&b))
	return &b
}

func TestRestoreKeepsOrderAndAgesAndCountsDowntime(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new(lrumap.WithMaxAge(time.Hour))
		t.set(m, "old:1")
		t.pass(20 * time.Minute)
		t.set(m, "a:2")
		require.NoError(t, m.SetWithMaxAge("own", 3, 5*time.Hour))
		require.NoError(t, m.SetWithMaxAge("short", 4, time.Minute))
		t.pass(time.Minute)
		t.set(m, "b:5")
		m.Get("a")
		saved := save(t, m)

		t.pass(45 * time.Minute)
		restored, g := t.new(lrumap.WithCalcMaxAge(func(string, int) time.Duration { return time.Hour })), newGate()
		t.set(restored, "x:9")
		restored.SetIfNull(t.Context(), "y", g.load)
		require.NoError(t, restored.Restore(saved))
		g.open(1, nil)
		t.heard("deleted x:9")
		order := map[lrumap.Policy]string{lrumap.LRU: "own:3 < b:5 < a:2", lrumap.ScanResistant: "a:2 < own:3 < b:5"}
		assert.Equal(t, order[t.policy], restored.String())
		assert.Equal(t, "4h14m0s true", text(restored.ExpiresIn("own")))
		assert.Equal(t, "46m0s true", text(restored.AgeOf("a")))
		t.pass(15 * time.Minute)
		assert.Equal(t, 1, restored.ReapStale())
	})
}

func TestRestoreKeepsTheNewestThatFit(t *testing.T) {
	run(t, func(t *rig) {
		m, small := t.new(), t.sized(10)
		t.set(m, "a:1 b:5 c:3 huge:11 d:4 negative:-1")
		require.NoError(t, small.Restore(save(t, m)))
		assert.Equal(t, "c:3 < d:4", small.String())
		t.heard()
	})
}

func TestRestoreKeepsRefreshDueAndIgnoresAnEarlierClock(t *testing.T) {
	run(t, func(t *rig) {
		m := t.refreshing()
		m.Touch("a")
		saved := save(t, m)
		t.clock.Set(time.Unix(0, 0))
		require.NoError(t, m.Restore(saved))
		assert.Equal(t, "0s true", text(m.AgeOf("a")))
		t.gets(m.SetIfNull(t.Context(), "a", give(2, nil)), 1)
		t.heard("deleted a:1", "replaced a:1")
	})
}

func TestBadSnapshotsChangeNothing(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		t.set(m, "a:1 b:2")
		good := save(t, m).Bytes()
		refuses := func(r io.Reader, cause string) {
			t.Helper()
			err := m.Restore(r)
			require.ErrorIs(t, err, lrumap.ErrBadSnapshot)
			require.ErrorContains(t, err, cause)
		}
		for n := 1; n < len(good); n++ {
			refuses(bytes.NewReader(good[:n]), "cut")
		}
		for bit := range 8 * len(good) {
			flipped := slices.Clone(good)
			flipped[bit/8] ^= 1 << (bit % 8)
			refuses(bytes.NewReader(flipped), "")
		}
		refuses(strings.NewReader(""), "empty")
		refuses(bytes.NewReader(slices.Concat(good, good)), "altered")
		refuses(strings.NewReader("LRUMAP\r\n\x00\x00\x00\x03"), "version 3")
		refuses(io.MultiReader(strings.NewReader("<html><head>"), iotest.ErrReader(errBoom)), `starts with "<html>`)
		var wider bytes.Buffer
		require.NoError(t, snapshot.Write[string, int64](&wider, t.clock.Now(), nil))
		refuses(&wider, "string to int64, not string to int")

		var zipped bytes.Buffer
		z := gzip.NewWriter(&zipped)
		require.NoError(t, m.Save(z))
		require.NoError(t, z.Close())
		half, err := gzip.NewReader(io.LimitReader(&zipped, int64(zipped.Len()/2)))
		require.NoError(t, err)
		refuses(half, "")

		err = m.Restore(iotest.ErrReader(errBoom))
		require.ErrorIs(t, err, errBoom)
		require.NotErrorIs(t, err, lrumap.ErrBadSnapshot, "the snapshot may be good")
		require.ErrorIs(t, m.Restore(nil), lrumap.ErrInvalidOption)
		require.ErrorIs(t, m.Save(nil), lrumap.ErrInvalidOption)
		assert.Equal(t, "a:1 < b:2", m.String())
		t.heard()
	})
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestSavesWriterMayCallTheMapOrFail(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		require.ErrorIs(t, m.Save(writerFunc(func([]byte) (int, error) {
			t.set(m, "a:1")
			return 0, errBoom
		})), errBoom)
	})
}

func TestSaveFile(t *testing.T) {
	run(t, func(t *rig) {
		dir := t.TempDir()
		path, m := filepath.Join(dir, "cache"), newMap[any, any](t)
		require.ErrorIs(t, m.RestoreFile(path), fs.ErrNotExist)
		require.NoError(t, os.WriteFile(path, []byte("junk"), 0o644))
		require.ErrorContains(t, m.RestoreFile(path), path+": lrumap: bad snapshot")

		require.NoError(t, m.Set("big", make([]byte, 1<<20)))
		require.NoError(t, m.SaveFile(path))
		type unregistered struct{ N int }
		require.NoError(t, m.Set("bad", unregistered{1}))
		require.ErrorContains(t, m.SaveFile(path), "unregistered")
		require.ErrorContains(t, m.SaveFile(dir), "not a regular file")
		require.EqualError(t, m.SaveFile(""), `"": lrumap: saving: not a regular file`)
		require.ErrorIs(t, m.SaveFile(filepath.Join(dir, "no", "cache")), fs.ErrNotExist)

		require.NoError(t, m.RestoreFile(path))
		assert.Equal(t, []any{"big"}, m.Order())
		files, err := os.ReadDir(dir)
		require.NoError(t, err)
		require.Len(t, files, 1)
		if runtime.GOOS == "windows" {
			return
		}
		info, err := files[0].Info()
		require.NoError(t, err)
		assert.Equal(t, fs.FileMode(0o600), info.Mode())

		link := filepath.Join(dir, "link")
		require.NoError(t, os.Symlink(path, link))
		require.NoError(t, newMap[any, any](t).SaveFile(link))
		require.NoError(t, m.RestoreFile(path))
		assert.Zero(t, m.Len(), "the link's target was replaced")
	})
}

// The name and fields of this type are recorded in testdata/format1.snapshot.
type savedUser struct {
	Name   string
	Tags   []string
	Joined time.Time
}

// The file was written by the first release. Never regenerate it.
func TestFormat1StaysReadable(t *testing.T) {
	run(t, func(t *rig) {
		t.clock.Set(time.Date(2026, 12, 21, 12, 10, 0, 0, time.UTC)) // 5 minutes after the save
		m := newMap[string, *savedUser](t, lrumap.WithMaxAge(time.Hour), lrumap.WithRefreshAfter(8*time.Minute))
		require.NoError(t, m.RestoreFile("testdata/format1.snapshot"))

		assert.Equal(t, []string{"nil", "not UTF-8 \xff", "ada"}, m.Order())
		assert.Equal(t, []*savedUser{nil, {}, {"Ada", []string{"a", "b"}, time.Date(1843, 7, 1, 0, 0, 0, 0, time.UTC)}},
			slices.Collect(m.Values()))
		assert.Equal(t, "50m0s true", text(m.ExpiresIn("nil")))
		assert.Equal(t, "23h50m0s true", text(m.ExpiresIn("not UTF-8 \xff")))
		assert.Equal(t, "55m0s true", text(m.ExpiresIn("ada")), "it was touched at the save")
		m.SetIfNull(t.Context(), "ada", func(context.Context, string) (*savedUser, error) { return nil, lrumap.ErrNotFound })
		t.pass(0)
		assert.False(t, m.Has("ada"), "it was due for refresh")
	})
}

// The fuzzer could never match a checksum, so each input is also tried with one added.
func FuzzRestore(f *testing.F) {
	type userMap = lrumap.LRUMap[any, *savedUser]
	read := func(m *userMap, data []byte) error { return m.Restore(bytes.NewReader(data)) }
	write := func(m *userMap) ([]byte, error) {
		var b bytes.Buffer
		err := m.Save(&b)
		return b.Bytes(), err
	}
	for _, format := range []lrumap.Setting{lrumap.WithMaxSize(3), lrumap.WithJSONSnapshots()} {
		m := lrumap.Must(lrumap.New[any, *savedUser](lrumap.WithClock(newHandClock()), format))
		for i, key := range []any{"a", 1, nil} {
			require.NoError(f, m.SetWithMaxAge(key, []*savedUser{{"Ada", []string{"b"}, time.Unix(1, 0).UTC()}, {}, nil}[i], time.Minute))
			seed, err := write(m)
			require.NoError(f, err)
			f.Add(seed[:len(seed)-crc32.Size])
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		sealed := binary.BigEndian.AppendUint32(slices.Clone(data), crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)))
		for _, data := range [][]byte{data, sealed} {
			if err := parses(t, data, read, write); err != nil {
				require.ErrorIs(t, err, lrumap.ErrBadSnapshot)
			}
		}
	})
}

// An endless reader repeats one byte. It fails rather than exhaust the memory.
type endless struct {
	b    byte
	read int
}

func (r *endless) Read(p []byte) (int, error) {
	if r.read += len(p); r.read > 1<<16 {
		return 0, errBoom
	}
	return copy(p, bytes.Repeat([]byte{r.b}, len(p))), nil
}

func TestRestoreStopsReadingWhatCannotBeASnapshot(t *testing.T) {
	run(t, func(t *rig) {
		m := t.new()
		t.set(m, "a:1 b:2")
		good := save(t, m).Bytes()
		for _, valid := range []int{12, 40, len(good) - 8, len(good) - 4, len(good)} {
			for _, b := range []byte{0, 1, 'x', 0x80, 0xff} {
				err := m.Restore(io.MultiReader(bytes.NewReader(good[:valid]), &endless{b: b}))
				require.ErrorIs(t, err, lrumap.ErrBadSnapshot, "%d good bytes, and then %#x", valid, b)
			}
		}
		hugeLength := strings.NewReader("\xfc\xff\xff\xff\xff")
		require.ErrorIs(t, m.Restore(io.MultiReader(bytes.NewReader(good[:len(good)-4]), hugeLength, new(endless))), lrumap.ErrBadSnapshot)
		t.heard()
	})
}

type apiUser struct {
	Name  string
	Admin *bool
	Extra any
}

func TestJSONSnapshotsCarryWhatGobCannot(t *testing.T) {
	run(t, func(t *rig) {
		want := apiUser{"Ada", new(bool), map[string]any{"langs": []any{"en", 1.5, nil}}}
		plain, m := newMap[string, apiUser](t), newMap[string, apiUser](t, lrumap.WithJSONSnapshots())
		require.NoError(t, errors.Join(m.Set("zero", apiUser{}), m.SetWithMaxAge("\xff", want, time.Hour)))
		saved := save(t, m).Bytes()
		t.pass(time.Minute)
		require.NoError(t, plain.Restore(bytes.NewReader(saved)))
		assert.Equal(t, []apiUser{{}, want}, slices.Collect(plain.Values()))
		assert.Equal(t, "59m0s true", text(plain.ExpiresIn("\xff")))
		require.ErrorContains(t, plain.Save(io.Discard), "field Admin of lrumap_test.apiUser points to a zero value, and would come back as nil (WithJSONSnapshots")

		for i := range saved {
			flipped := slices.Clone(saved)
			flipped[i] ^= 1 << (i % 8)
			require.ErrorIs(t, plain.Restore(bytes.NewReader(flipped)), lrumap.ErrBadSnapshot)
			require.ErrorIs(t, plain.Restore(bytes.NewReader(saved[:i])), lrumap.ErrBadSnapshot)
		}
		assert.Equal(t, 2, plain.Len())

		var written bytes.Buffer
		require.NoError(t, m.Set("bad", apiUser{Extra: math.NaN()}))
		require.ErrorContains(t, m.Save(&written), "key bad: json: unsupported value: NaN")
		hidden := newMap[string, *struct{ secret string }](t)
		require.ErrorContains(t, hidden.Save(io.Discard), "silently drops unexported fields", "the hint must not lead to a loss")

		errs := newMap[string, *error](t, lrumap.WithJSONSnapshots())
		require.NoError(t, errs.Set("bad", &errBoom))
		require.ErrorContains(t, errs.Save(&written), "key bad: json: cannot unmarshal")
		assert.Zero(t, written.Len())
	})
}

func TestFormat2StaysReadable(t *testing.T) {
	const path = "testdata/format2.snapshot"
	run(t, func(t *rig) {
		t.clock.Set(time.Date(2026, 12, 24, 12, 5, 0, 0, time.UTC)) // 5 minutes after the save
		m := newMap[string, apiUser](t, lrumap.WithMaxAge(time.Hour))
		require.NoError(t, m.RestoreFile(path))
		assert.Equal(t, []string{"zero", "not UTF-8 \xff"}, m.Order())
		assert.Equal(t, []apiUser{{}, {"Ada", new(bool), []any{"en", 1.5}}}, slices.Collect(m.Values()))
		assert.Equal(t, "54m0s true 23h55m0s true", text(m.ExpiresIn("zero"))+" "+text(m.ExpiresIn("not UTF-8 \xff")))
		require.ErrorContains(t, newMap[string, *apiUser](t).RestoreFile(path), "not string to *lrumap_test.apiUser")
	})

	data, err := os.ReadFile(path)
	require.NoError(t, err)
	{
		type apiUser struct{ Name, Email string }
		_, records, err := snapshot.Read[string, apiUser](bytes.NewReader(data))
		require.NoError(t, err)
		require.Len(t, records, 2)
		assert.Equal(t, []apiUser{{}, {Name: "Ada"}}, []apiUser{records[0].Value, records[1].Value})
	}
	type apiUser struct{ Name int }
	_, _, err = snapshot.Read[string, apiUser](bytes.NewReader(data))
	require.ErrorContains(t, err, "apiUser.Name")
}

func TestAJSONSnapshotsTypeMayGainAndLoseFieldsButNotRetypeThem(t *testing.T) {
	run(t, func(t *rig) {
		m := newMap[string, *apiUser](t, lrumap.WithJSONSnapshots())
		require.NoError(t, errors.Join(m.Set("zero", &apiUser{}), m.Set("ada", &apiUser{"Ada", new(bool), []any{"en", 1.5}})))
		{
			type apiUser struct{ Name, Email string }
			changed := newMap[string, *apiUser](t)
			require.NoError(t, changed.Restore(save(t, m)))
			assert.Equal(t, []*apiUser{{}, {Name: "Ada"}}, slices.Collect(changed.Values()))
		}
		type apiUser struct{ Name int }
		retyped := newMap[string, *apiUser](t)
		require.NoError(t, retyped.Set("kept", &apiUser{}))
		err := retyped.Restore(save(t, m))
		require.ErrorIs(t, err, lrumap.ErrBadSnapshot)
		require.ErrorContains(t, err, "apiUser.Name")
		assert.Equal(t, []string{"kept"}, retyped.Order())
	})
}

// In this file, the second record starts with the checksum of all that precedes it.
func TestARecordThatLooksLikeTheChecksumIsNotTheEnd(t *testing.T) {
	run(t, func(t *rig) {
		m := newMap[string, string](t)
		require.NoError(t, m.RestoreFile("testdata/format1-checksum-inside.snapshot"))
		assert.Equal(t, []string{"a", "b"}, m.Order())
	})
}

func TestJSONSnapshotsDoNotEscapeHTML(t *testing.T) {
	run(t, func(t *rig) {
		m := newMap[string, json.RawMessage](t, lrumap.WithJSONSnapshots())
		require.NoError(t, m.Set("a", json.RawMessage(`{"a":"<b>"}`)))
		require.NoError(t, m.Restore(save(t, m)))
		got, _ := m.Get("a")
		assert.Equal(t, `{"a":"<b>"}`, string(got)) //nolint:testifylint // the bytes matter
	})
}
