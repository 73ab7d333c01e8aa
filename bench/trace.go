package main

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A trace is a recorded sequence of requests.
type trace struct {
	name      string
	keys      []string // each once
	requests  []request
	sized     bool
	footprint int64 // the total size of the keys, as first requested
}

type request struct {
	key  uint32 // an index into keys
	size uint32 // 1 in a trace without sizes
}

func readTrace(path string) (*trace, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close() //nolint:errcheck // only read
	return parseTrace(path, file)
}

// parseTrace reads lines that are all "key" or all "key size", gzipped or not.
func parseTrace(path string, r io.Reader) (*trace, error) {
	buffered := bufio.NewReader(r)
	r = buffered
	if magic, _ := buffered.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		unzipped, err := gzip.NewReader(r)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		r = unzipped
	}
	t := &trace{name: strings.TrimSuffix(strings.TrimSuffix(filepath.Base(path), ".gz"), ".txt")}
	index := map[string]uint32{}
	lines, number := bufio.NewScanner(r), 1
	for ; lines.Scan(); number++ {
		line := lines.Text()
		if err := t.add(line, index); err != nil && lines.Err() == nil {
			return nil, fmt.Errorf("%s:%d: %.60q: %w", path, number, line, err)
		}
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("%s:%d: %w", path, number, err)
	}
	if len(t.requests) == 0 {
		return nil, fmt.Errorf("%s: no requests", path)
	}
	return t, nil
}

func (t *trace) add(line string, index map[string]uint32) error {
	if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
		return errors.New("not UTF-8 text")
	}
	// Files that were joined may have a byte-order mark on any line.
	line = strings.ReplaceAll(line, "\ufeff", "")
	fields := strings.Fields(line)
	switch {
	case len(fields) == 0:
		return nil
	case strings.ContainsFunc(strings.TrimSpace(line), func(r rune) bool { return r != '\t' && unicode.IsControl(r) }):
		return errors.New("holds a control character; lines must end in LF or CRLF")
	case len(fields) > 2:
		return fmt.Errorf(`%d fields; want "key" or "key size"`, len(fields))
	case len(t.requests) == 0:
		t.sized = len(fields) == 2
	case t.sized != (len(fields) == 2):
		return errors.New("either every line has a size or none has")
	}
	size := uint64(1)
	if t.sized {
		var err error
		if size, err = strconv.ParseUint(fields[1], 10, 32); err != nil {
			return fmt.Errorf("the size must be a whole number from 0 to %d", uint32(math.MaxUint32))
		}
	}
	key, known := index[fields[0]]
	if !known {
		key = uint32(len(t.keys))
		index[fields[0]] = key
		t.keys = append(t.keys, fields[0])
		t.footprint += int64(size)
	}
	t.requests = append(t.requests, request{key, uint32(size)})
	return nil
}
