// Package framing carries NETCONF messages over a stream (RFC 6242 §4), for our
// server and our client alike.
package framing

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

// The errors of a message that is framed well, as far as it was read.
var (
	ErrTooBig   = fmt.Errorf("a message is larger than %d MiB", maxMessageSize>>20)
	ErrNoMemory = errors.New("there is no memory for a message")
)

var (
	errFraming = errors.New("a chunk does not start as RFC 6242 §4.2 says")
	errChunked = errors.New("a message is in chunks, but a hello ends with ]]>]]>, as do all messages of base 1.0 (RFC 6242 §4.1)")
)

// Memory is what messages are read into. Its owner releases what a message took.
type Memory interface {
	// Take reports whether there was room for n more bytes.
	Take(n int) bool
	// Release gives back all that was taken.
	Release()
}

// Framer carries messages in either framing. One goroutine may read while any
// number write.
type Framer struct {
	// Chunked is to be set once both sides have offered base 1.1.
	Chunked bool

	in      *bufio.Reader
	out     io.Writer
	memory  Memory
	writing sync.Mutex
}

// New returns a framer. Without memory, only the size of a message is limited.
func New(in io.Reader, out io.Writer, memory Memory) *Framer {
	return &Framer{in: bufio.NewReader(in), out: out, memory: memory}
}

// Read returns the next message. With ErrNoMemory or ErrTooBig it returns the
// message's start, and after the former the next message can be read.
func (f *Framer) Read() ([]byte, error) {
	m, read := &incoming{memory: f.memory}, f.readToEnd
	if f.Chunked {
		read = f.readChunks
	}
	err := read(m)
	if err == nil && m.dropped {
		err = ErrNoMemory
	}
	return m.data, err
}

// refuseChunks looks at the start of a message, since the end of one in chunks would
// be waited for in vain.
func (f *Framer) refuseChunks() error {
	for n := 1; n <= f.in.Size(); n++ {
		start, err := f.in.Peek(n)
		if err != nil {
			return err
		}
		switch start[n-1] {
		case '#':
			return errChunked
		case '\n', '\r', ' ', '\t':
		default:
			return nil
		}
	}
	return nil
}

func (f *Framer) readToEnd(m *incoming) error {
	if err := f.refuseChunks(); err != nil {
		return err
	}
	for last := make([]byte, 0, 2*len(endOfMessage)); string(last) != endOfMessage; {
		part, err := f.in.ReadSlice('>')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
		if m.size+len(part) > maxMessageSize+len(endOfMessage) {
			return ErrTooBig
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

func (f *Framer) readChunks(m *incoming) error {
	for {
		size, err := f.readChunkSize(m.size == 0)
		switch {
		case err != nil || size == 0:
			return err
		case size > int64(maxMessageSize-m.size):
			return ErrTooBig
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
	memory Memory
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
	if m.memory == nil || m.memory.Take(room-cap(m.data)) {
		m.data = append(make([]byte, 0, room), m.data...)
		return
	}
	m.data, m.dropped = bytes.Clone(m.data[:min(len(m.data), keptStart)]), true
	m.memory.Release()
}

// readChunkSize returns zero at the end of a message. It allows blank lines before
// the first chunk, since many clients end their hello with one.
func (f *Framer) readChunkSize(first bool) (int64, error) {
	for blank := 0; blank < 2 || first && blank < 8; blank++ {
		if next, err := f.in.Peek(1); err == nil && next[0] != '\n' && next[0] != '#' {
			return 0, errFraming // A message in the other framing need not have a line end to wait for.
		}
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

// Write sends a message, and may append to it.
func (f *Framer) Write(message []byte) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if !f.Chunked {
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
