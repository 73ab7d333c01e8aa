package disk

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"strings"
)

// A Digest is a hash that stands for a URL, or for the key of one of its responses.
type Digest = [32]byte

// A name is that of a file of the cache. The files for one URL start with the same
// 32 hexadecimal digits, and the first two of those name their subfolder: a shard.
type name string

const (
	shards      = 256
	digits      = 32 // of a digest in a name
	shardDigits = 2
	indexSuffix = ".vary"

	rootName        = "lrumap-http"
	ledgerName name = "ledger"
	tempName   name = "tmp"
)

func shardPrefix(shard byte) name { return name(hex.EncodeToString([]byte{shard})) }

func urlPrefix(url Digest) name { return name(hex.EncodeToString(url[:digits/2])) }

func indexName(url Digest) name { return urlPrefix(url) + indexSuffix }

func responseName(url, key Digest) name {
	return urlPrefix(url) + "-" + name(hex.EncodeToString(key[:digits/2]))
}

func (n name) url() name      { return n[:digits] }
func (n name) isPrefix() bool { return len(n) <= digits } // see removals
func (n name) isIndex() bool  { return n[digits:] == indexSuffix }

func (n name) shard() byte {
	b, _ := hex.DecodeString(string(n[:shardDigits]))
	return b[0]
}

// isOwn reports whether a file in a shard is a response or an index.
func isOwn(s string) bool {
	isDigest := func(s string) bool { return len(s) == digits && strings.Trim(s, "0123456789abcdef") == "" }
	if url, ok := strings.CutSuffix(s, indexSuffix); ok {
		return isDigest(url)
	}
	url, key, _ := strings.Cut(s, "-")
	return isDigest(url) && isDigest(key)
}

func (f *Folder) path(n name) string {
	const separator = string(filepath.Separator)
	if n == ledgerName || n == tempName {
		return f.root + separator + string(n)
	}
	return f.root + separator + string(n[:shardDigits]) + separator + string(n)
}

// list returns the cache's own files in a shard.
func (f *Folder) list(shard byte) ([]name, error) {
	prefix := string(shardPrefix(shard))
	dir, err := os.Open(filepath.Join(f.root, prefix))
	if err != nil {
		return nil, unlessMissing(err)
	}
	defer func() { _ = dir.Close() }()
	all, err := dir.Readdirnames(0)
	var own []name
	for _, s := range all {
		if strings.HasPrefix(s, prefix) && isOwn(s) {
			own = append(own, name(s))
		}
	}
	return own, unlessMissing(err)
}
