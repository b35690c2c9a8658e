package southbound

import (
	"bufio"
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/Juniper/go-netconf/netconf"
)

const (
	endOfMessage = "]]>]]>"
	// maxMessage bounds the memory that a router can make us spend.
	maxMessage = 64 << 20
)

var errTooLong = fmt.Errorf("a message is longer than %d MiB", maxMessage>>20)

// transport frames messages as RFC 6242 §4 says. It stands in for go-netconf's
// own, which has no chunks, loses data between reads and hides write errors.
type transport struct {
	in  *bufio.Reader
	out io.Writer
	io.Closer
	chunked bool
}

func (t *transport) Send(message []byte) (err error) {
	if t.chunked {
		_, err = fmt.Fprintf(t.out, "\n#%d\n%s\n##\n", len(message), message)
	} else {
		_, err = fmt.Fprintf(t.out, "%s%s", message, endOfMessage)
	}
	return err
}

func (t *transport) Receive() ([]byte, error) {
	if t.chunked {
		return t.receiveChunks()
	}
	var message []byte
	for !bytes.HasSuffix(message, []byte(endOfMessage)) {
		part, err := t.in.ReadSlice('>')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
		if message = append(message, part...); len(message) > maxMessage {
			return nil, errTooLong
		}
	}
	return bytes.TrimSpace(message[:len(message)-len(endOfMessage)]), nil
}

func (t *transport) receiveChunks() ([]byte, error) {
	var message bytes.Buffer
	for {
		line, err := t.in.ReadSlice('\n')
		if err != nil {
			return nil, err
		}
		header := strings.TrimSuffix(string(line), "\n")
		digits, marked := strings.CutPrefix(header, "#")
		size, err := strconv.ParseUint(digits, 10, 32)
		switch {
		case header == "": // Each header starts with a line feed, and some hellos end with one.
			continue
		case header == "##":
			return bytes.TrimSpace(message.Bytes()), nil
		case !marked || err != nil || size == 0:
			return nil, errors.New("a chunk has no valid header")
		case size > uint64(maxMessage-message.Len()):
			return nil, errTooLong
		}
		if _, err := io.CopyN(&message, t.in, int64(size)); err != nil {
			return nil, err
		}
	}
}

func (t *transport) SendHello(hello *netconf.HelloMessage) error {
	message, err := xml.Marshal(hello)
	if err != nil {
		return err
	}
	return t.Send(append([]byte(xml.Header), message...))
}

func (t *transport) ReceiveHello() (*netconf.HelloMessage, error) {
	message, err := t.Receive()
	if err != nil {
		return nil, err
	}
	hello := new(netconf.HelloMessage)
	if err := xml.Unmarshal(message, hello); err != nil {
		return nil, err
	}
	for i, capability := range hello.Capabilities {
		hello.Capabilities[i], _, _ = strings.Cut(strings.TrimSpace(capability), "?")
	}
	return hello, nil
}
