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
	// chunked is set once both sides have offered base 1.1.
	chunked bool
	writing sync.Mutex
}

func newFramer(rw io.ReadWriter) *framer { return &framer{in: bufio.NewReader(rw), out: rw} }

func (f *framer) read() ([]byte, error) {
	if f.chunked {
		return f.readChunks()
	}
	var message []byte
	for {
		part, err := f.in.ReadSlice('>')
		message = append(message, part...)
		if whole, ok := bytes.CutSuffix(message, []byte(endOfMessage)); ok {
			return whole, nil
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
		if len(message) > maxMessageSize {
			return nil, errTooBig
		}
	}
}

func (f *framer) readChunks() ([]byte, error) {
	var message bytes.Buffer
	for {
		size, err := f.readChunkSize(message.Len() == 0)
		switch {
		case err != nil:
			return nil, err
		case size == 0:
			return message.Bytes(), nil
		case size > int64(maxMessageSize-message.Len()):
			return nil, errTooBig
		}
		if _, err := io.CopyN(&message, f.in, size); err != nil {
			return nil, err
		}
	}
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
