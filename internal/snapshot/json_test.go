package snapshot

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type (
	lookup struct {
		name  string
		found bool
	}
	untagged struct {
		Name string `json:"-"`
	}
	guarded struct {
		sync.Mutex
		*lookup
		*guarded
	}
	byPointer struct{ n int }
	lookups   []lookup
)

func (b *byPointer) MarshalJSON() ([]byte, error)    { return json.Marshal(b.n) }
func (b *byPointer) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, &b.n) }
func (lookups) MarshalJSON() ([]byte, error)         { return []byte("[]"), nil }

func saveJSON[V any](value V) error {
	var written bytes.Buffer
	return WriteJSON(&written, time.Time{}, []Record[string, V]{{Key: "k", Value: value}})
}

func TestJSONRefusesAStructOfWhichItWritesNothing(t *testing.T) {
	const want = "type snapshot.lookup has no field that JSON writes"
	require.ErrorContains(t, saveJSON(lookup{"Ada", true}), want)
	require.ErrorContains(t, saveJSON(&lookup{}), want)
	require.ErrorContains(t, saveJSON([]lookup{}), want)
	require.ErrorContains(t, saveJSON(map[string][1]*lookup{}), want)
	require.ErrorContains(t, saveJSON(untagged{}), "snapshot.untagged")
	require.ErrorContains(t, saveJSON(&guarded{lookup: &lookup{}, guarded: nil}), "snapshot.guarded")
	require.ErrorContains(t, saveJSON(map[string]byPointer{}), "snapshot.byPointer", "JSON cannot take the address of a map's value")
}

func TestJSONTakesAStructOfWhichItWritesSomething(t *testing.T) {
	type promoted struct{ hidden }
	type dash struct {
		N int `json:"-,"` //nolint:staticcheck // the field's name is "-"
	}
	assert.NoError(t, saveJSON(struct{}{}), "nothing is lost")
	assert.NoError(t, saveJSON(hidden{}))
	assert.NoError(t, saveJSON(promoted{hidden{}}))
	assert.NoError(t, saveJSON(dash{}))
	assert.NoError(t, saveJSON(time.Time{}))
	assert.NoError(t, saveJSON(map[string]netip.Addr{}))
	assert.NoError(t, saveJSON(byPointer{}))
	assert.NoError(t, saveJSON(map[string][]byPointer{}))
	assert.NoError(t, saveJSON(lookups{}))
	assert.NoError(t, saveJSON(loop{}))
}

func TestAJSONSnapshotOfSuchAStructStillOpens(t *testing.T) {
	var old bytes.Buffer
	texts := []Record[string, []byte]{{Key: "k", Value: []byte("{}")}}
	require.NoError(t, write(&old, jsonValues, "snapshot.lookup", time.Time{}, reflect.ValueOf(texts), new(wireRecord[string, []byte])))
	_, records, err := Read[string, lookup](&old)
	require.NoError(t, err)
	assert.Equal(t, []Record[string, lookup]{{Key: "k"}}, records)
}
