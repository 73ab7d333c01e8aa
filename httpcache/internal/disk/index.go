package disk

import (
	"slices"
	"strings"
)

// The key of a response depends on its Vary, so a lookup must know which ones a URL
// has. Its index lists them, one to a line. Damage to an index can only cause a
// miss: a wrong line gives a key that no response has.
const (
	maxVaries    = 8
	maxIndexSize = 1 << 20
)

func (f *Folder) readIndex(url Digest) (varies []string, err error) {
	data, err := f.IO.Read(f.path(indexName(url)), maxIndexSize)
	for line := range strings.FieldsSeq(string(data)) {
		if varies = append(varies, line); len(varies) == maxVaries {
			break
		}
	}
	return varies, err
}

// addToIndex makes the index of a URL list vary. It keeps the last of too many.
func (f *Folder) addToIndex(url Digest, vary string) error {
	varies, _ := f.readIndex(url) // a damaged one is replaced
	if slices.Contains(varies, vary) {
		return nil
	}
	if err := f.remove(indexName(url)); err != nil {
		return err
	}
	varies = append(varies[max(len(varies)+1-maxVaries, 0):], vary)
	return f.write(indexName(url), []byte(strings.Join(varies, "\n")+"\n"))
}
