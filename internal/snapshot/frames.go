package snapshot

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"strings"
)

const (
	maxHeaderLen  = 16 << 20
	maxMessageLen = 8 << 30 // gob's own limit

	// A record is one message, unless an interface in it brings new types. Each of
	// those adds a message.
	maxDynamicTypes = 1 << 16
)

// A ReadError is a failure of the reader, which says nothing of the snapshot.
type ReadError struct{ Err error }

func (e *ReadError) Error() string { return e.Err.Error() }

// A frameReader collects the messages of a snapshot's gob stream without decoding
// the records, so that no user's unmarshaler sees bytes that fail the checksum.
type frameReader struct {
	in   *bufio.Reader
	body bytes.Buffer
	sum  uint32 // of all that has been read

	defined map[uint64]bool // the types that gob has defined
	ended   bool            // the checksum has been reached
}

// readBody returns the version and the gob stream of the snapshot in r. It stops
// reading as soon as the messages cannot be those of a snapshot.
func readBody(r io.Reader) (version uint32, body []byte, err error) {
	f := &frameReader{in: bufio.NewReader(markErrors{r}), defined: map[uint64]bool{}}
	if version, err = f.readPrefix(); err != nil {
		return 0, nil, err
	}
	if err = f.readMessages(); err != nil && !errors.As(err, new(*ReadError)) {
		err = fmt.Errorf("it has format version %d, but is cut or altered: after %d bytes, %w", version, prefixLen+f.body.Len(), err)
	}
	return version, f.body.Bytes(), err
}

func (f *frameReader) readPrefix() (version uint32, err error) {
	prefix, err := f.peek(prefixLen)
	switch {
	case err != nil:
		return 0, err
	case len(prefix) == 0:
		return 0, errors.New("it is empty")
	case !strings.HasPrefix(magic, string(prefix[:min(len(prefix), len(magic))])):
		return 0, fmt.Errorf("it starts with %q, not %q", prefix, magic)
	case len(prefix) < prefixLen:
		return 0, fmt.Errorf("it is cut after %d bytes", len(prefix))
	}
	if version = binary.BigEndian.Uint32(prefix[len(magic):]); version != gobValues && version != jsonValues {
		return 0, fmt.Errorf("it has format version %d, and this release reads versions %d and %d", version, gobValues, jsonValues)
	}
	f.sum = crc32.Checksum(prefix, castagnoli)
	_, err = f.in.Discard(prefixLen)
	return version, err
}

func (f *frameReader) readMessages() error {
	var h header
	err := f.readValue(maxHeaderLen)
	if err == nil {
		err = gob.NewDecoder(bytes.NewReader(f.body.Bytes())).Decode(&h)
	}
	if err != nil {
		return fmt.Errorf("header: %w", err)
	}
	messages := min(h.Count, math.MaxInt64)
	if len(h.DynamicTypes) > 0 {
		messages += maxDynamicTypes
	}
	if messages > 0 {
		if err := f.readValue(maxMessageLen); err != nil {
			return fmt.Errorf("record 0: %w", err)
		}
	}
	for ; messages > 1 && !f.ended; messages-- {
		if _, err := f.readMessage(maxMessageLen); err != nil {
			return err
		}
	}
	if err := f.checkEnd(); err != nil || f.ended {
		return err
	}
	return fmt.Errorf("bytes follow the last of %d records", h.Count)
}

// checkEnd sets ended if only the checksum is left. Four bytes that equal it are not
// enough, as the start of a record may.
func (f *frameReader) checkEnd() error {
	if f.ended {
		return nil
	}
	next, err := f.peek(crc32.Size + 1)
	if err != nil || len(next) > crc32.Size {
		return err
	}
	if f.ended = len(next) == crc32.Size && binary.BigEndian.Uint32(next) == f.sum; !f.ended {
		return errors.New("its checksum does not match")
	}
	return nil
}

// readValue reads the definitions of types, and the message that follows them. A
// definition starts with an odd number, which no other has.
func (f *frameReader) readValue(maxLen uint64) error {
	for {
		message, err := f.readMessage(maxLen)
		if err != nil || f.ended {
			return err
		}
		switch id, _ := parseUint(message); {
		case id%2 == 0:
			return nil
		case f.defined[id]:
			return errors.New("it defines a type twice")
		default:
			f.defined[id] = true
		}
	}
}

// readMessage adds a message to the body and returns it, unless the checksum is next.
func (f *frameReader) readMessage(maxLen uint64) ([]byte, error) {
	if err := f.checkEnd(); err != nil || f.ended {
		return nil, err
	}
	next, err := f.peek(9)
	if err != nil {
		return nil, err
	}
	length, width := parseUint(next)
	if length == 0 || length > maxLen {
		return nil, fmt.Errorf("% x is not the length of a message", next[:width])
	}
	start := f.body.Len()
	if _, err := io.CopyN(&f.body, f.in, int64(width)+int64(length)); errors.Is(err, io.EOF) {
		return nil, errors.New("it ends inside a message")
	} else if err != nil {
		return nil, err
	}
	f.sum = crc32.Update(f.sum, castagnoli, f.body.Bytes()[start:])
	return f.body.Bytes()[start+width:], nil
}

// parseUint returns the number that data starts with, or 0 if there is none. In gob,
// a number below 128 is one byte, and a larger one follows its negated count of bytes.
func parseUint(data []byte) (n uint64, width int) {
	if data[0] < 128 {
		return uint64(data[0]), 1
	}
	if width = 1 + 256 - int(data[0]); width > min(9, len(data)) {
		return 0, 1
	}
	for _, b := range data[1:width] {
		n = n<<8 | uint64(b)
	}
	return n, width
}

// peek returns the next n bytes, or fewer at the end.
func (f *frameReader) peek(n int) ([]byte, error) {
	next, err := f.in.Peek(n)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return next, nil
}

// markErrors makes a ReadError of each failure of a reader. An unexpected end is not
// the reader's fault: it means that the snapshot is cut.
type markErrors struct{ io.Reader }

func (r markErrors) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	switch {
	case err == nil || err == io.EOF:
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = io.EOF
	default:
		err = &ReadError{err}
	}
	return n, err
}
