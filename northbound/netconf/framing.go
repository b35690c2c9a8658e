package netconf

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
)

const (
	// maxMessageSize is that of a gNMI request.
	maxMessageSize = 64 << 20
	endOfMessage   = "]]>]]>"
	chunkSize      = 64 << 10
	// keptStart has room for the start tag of an <rpc>.
	keptStart = 4 << 10
)

var (
	errTooBig  = fmt.Errorf("a message is larger than %d MiB", maxMessageSize>>20)
	errFraming = errors.New("a chunk does not start as RFC 6242 §4.2 says")
)

// framer carries messages in either framing of RFC 6242. One goroutine may read
// while any number write.
type framer struct {
	in  *bufio.Reader
	out io.Writer
	// memory belongs to the goroutine that reads.
	memory *share
	// chunked is set once both sides have offered base 1.1.
	chunked bool
	writing sync.Mutex
}

func newFramer(rw io.ReadWriter, memory *share) *framer {
	return &framer{in: bufio.NewReader(rw), out: rw, memory: memory}
}

// read returns the next message, whose memory it takes from the share. With
// errNoMemory or errTooBig it returns the message's start, and after the former the
// next message can be read.
func (f *framer) read() ([]byte, error) {
	m, read := &incoming{memory: f.memory}, f.readToEnd
	if f.chunked {
		read = f.readChunks
	}
	err := read(m)
	if err == nil && m.dropped {
		err = errNoMemory
	}
	return m.data, err
}

func (f *framer) readToEnd(m *incoming) error {
	for last := make([]byte, 0, 2*len(endOfMessage)); string(last) != endOfMessage; {
		part, err := f.in.ReadSlice('>')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
		if m.size+len(part) > maxMessageSize+len(endOfMessage) {
			return errTooBig
		}
		m.add(part)
		last = append(last, tail(part)...)
		last = append(last[:0], tail(last)...)
	}
	m.data = bytes.TrimSuffix(m.data, []byte(endOfMessage))
	return nil
}

// tail returns as much of the end of b as could mark the end of a message.
func tail(b []byte) []byte { return b[max(0, len(b)-len(endOfMessage)):] }

func (f *framer) readChunks(m *incoming) error {
	for {
		size, err := f.readChunkSize(m.size == 0)
		switch {
		case err != nil || size == 0:
			return err
		case size > int64(maxMessageSize-m.size):
			return errTooBig
		}
		for end := m.size + int(size); m.size < end; {
			part, err := f.in.Peek(min(end-m.size, f.in.Size()))
			if err != nil {
				return err
			}
			m.add(part)
			_, _ = f.in.Discard(len(part)) // It is buffered.
		}
	}
}

// incoming is a message that is being read.
type incoming struct {
	memory *share
	data   []byte
	size   int
	// dropped is set once memory has run out. Only the start is kept from then on.
	dropped bool
}

func (m *incoming) add(part []byte) {
	if m.size += len(part); !m.dropped && m.size > cap(m.data) {
		m.grow()
	}
	if !m.dropped {
		m.data = append(m.data, part...)
	}
}

func (m *incoming) grow() {
	room := max(m.size, 2*cap(m.data), keptStart)
	if room >= maxMessageSize {
		room = maxMessageSize + len(endOfMessage)
	}
	if m.memory.take(room - cap(m.data)) {
		m.data = append(make([]byte, 0, room), m.data...)
		return
	}
	m.data, m.dropped = bytes.Clone(m.data[:min(len(m.data), keptStart)]), true
	m.memory.release()
}

// readChunkSize returns zero at the end of a message. It allows blank lines before
// the first chunk, since many clients end their hello with one.
func (f *framer) readChunkSize(first bool) (int64, error) {
	for blank := 0; blank < 2 || first && blank < 8; blank++ {
		line, err := f.in.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return 0, err
		}
		digits, header := strings.CutPrefix(strings.TrimSuffix(string(line), "\n"), "#")
		size, bad := strconv.ParseUint(digits, 10, 32)
		switch {
		case string(line) == "\n":
		case !header || blank == 0:
			return 0, errFraming
		case digits == "#" && !first:
			return 0, nil
		case bad != nil || digits[0] == '0':
			return 0, errFraming
		default:
			return int64(size), nil
		}
	}
	return 0, errFraming
}

func (f *framer) write(message []byte) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if !f.chunked {
		_, err := f.out.Write(append(message, endOfMessage...))
		return err
	}
	out := bufio.NewWriter(f.out)
	for ; len(message) > 0; message = message[min(len(message), chunkSize):] {
		chunk := message[:min(len(message), chunkSize)]
		fmt.Fprintf(out, "\n#%d\n%s", len(chunk), chunk)
	}
	fmt.Fprint(out, "\n##\n")
	return out.Flush()
}
