package southbound

import (
	"bytes"
	"encoding/xml"
	"io"
	"strings"

	"github.com/Juniper/go-netconf/netconf"

	"github.com/pathpulse/pathpulse/internal/rpc/framing"
)

// transport stands in for go-netconf's own, which has no chunks, loses data between
// reads and hides write errors.
type transport struct {
	*framing.Framer
	io.Closer
}

func (t *transport) Send(message []byte) error { return t.Write(message) }

func (t *transport) Receive() ([]byte, error) {
	message, err := t.Read()
	if err != nil {
		return nil, err
	}
	return bytes.TrimSpace(message), nil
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
		hello.Capabilities[i] = strings.TrimSpace(capability)
	}
	return hello, nil
}
