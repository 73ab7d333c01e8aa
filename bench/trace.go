package main

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxTraceBytes bounds the memory that a trace holds, so that one without an end
// is an error. Tests lower it.
var maxTraceBytes = 1 << 30

const lineForm = `want "key" or "key size" on each line, such as "/users/1 512", with no header, time or other column`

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
	for keyBytes := 0; lines.Scan(); number++ {
		line, known := lines.Text(), len(t.keys)
		if err := t.add(line, index); err != nil && lines.Err() == nil {
			return nil, fmt.Errorf("%s:%d: %.60q: %w; %s", path, number, line, err, lineForm)
		}
		if len(t.keys) > known {
			keyBytes += len(line) + 64 // a key keeps its line, and a place in keys and index
		}
		// A request has 8 bytes, and the arrays that it outgrew wait for the collector.
		if keyBytes+32*number > maxTraceBytes {
			return nil, fmt.Errorf("%s:%d: the trace is too long to hold in %d MiB; replay its first lines", path, number, maxTraceBytes>>20)
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, fmt.Errorf("%s:%d: the line is longer than 64 KiB; %s", path, number, lineForm)
	case err != nil:
		return nil, fmt.Errorf("%s:%d: %w", path, number, err)
	case len(t.requests) == 0:
		return nil, fmt.Errorf("%s: no requests; %s", path, lineForm)
	case slices.IsSortedFunc(t.requests, func(a, b request) int { return cmp.Compare(a.key, b.key) }):
		// Keys are numbered as they appear. A time in the key's place repeats only on adjacent lines.
		return nil, fmt.Errorf("%s: no key repeats after another key (the first is %.60q); %s", path, t.keys[0], lineForm)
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
		return fmt.Errorf("%d fields", len(fields))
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
