// Package linkend encodes and decodes the TLV that follows the BFD packet of a link's session, and
// says which end of which link has sent it.
//
// It stands where RFC 6428 §3.5 has a Source MEP-ID, and does that one's job in every packet. Its
// type is our own, since it holds names, and the address that the sender is to be answered at:
//
//	2 octets  type, 0x7070
//	2 octets  length of the rest
//	6 octets  the sender's Ethernet address, or zero
//	1 + n     the length of the node's name, and the name
//	1 + n     the same for the interface
//	8 octets  the link's ID
package linkend

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

const (
	tlvType    = 0x7070
	headerSize = 4
	macSize    = 6
	idSize     = 8
)

// Longer names are cut short, so that the kernel path can take a frame with any authentication.
const (
	maxNode      = 32
	maxInterface = 15
)

// ID stands for a link's name. It ends the frame, where the kernel path tells sessions apart.
type ID [idSize]byte

// IDOf returns the start of the name's SHA-256 digest.
func IDOf(link string) ID {
	digest := sha256.Sum256([]byte(link))
	return ID(digest[:idSize])
}

// End is one end of a link.
type End struct {
	Link ID
	MAC  [macSize]byte
	// Node and Interface are only for people. From a peer they may hold any octets.
	Node, Interface string
}

// Append appends the TLV to b.
func (e *End) Append(b []byte) []byte {
	start := len(b)
	b = binary.BigEndian.AppendUint16(b, tlvType)
	b = append(b, 0, 0)
	b = append(b, e.MAC[:]...)
	b = appendName(b, e.Node, maxNode)
	b = appendName(b, e.Interface, maxInterface)
	b = append(b, e.Link[:]...)
	binary.BigEndian.PutUint16(b[start+2:], uint16(len(b)-start-headerSize))
	return b
}

func appendName(b []byte, name string, most int) []byte {
	name = name[:min(len(name), most)]
	return append(append(b, byte(len(name))), name...)
}

// Received is a TLV that has been parsed. Its names share the frame's memory.
type Received struct {
	Link        ID
	mac         [macSize]byte
	node, iface []byte
}

// Parse decodes the TLV at the start of b. The error is a drop.Reason.
func (r *Received) Parse(b []byte) error {
	if len(b) < headerSize || binary.BigEndian.Uint16(b) != tlvType {
		return drop.LinkEnd
	}
	length := int(binary.BigEndian.Uint16(b[2:]))
	b = b[headerSize:]
	if length > len(b) || length < macSize+idSize {
		return drop.LinkEnd
	}
	r.mac = [macSize]byte(b)
	r.Link = ID(b[length-idSize:])

	names := b[macSize : length-idSize]
	var hasNode, hasInterface bool
	r.node, names, hasNode = cutName(names, maxNode)
	r.iface, _, hasInterface = cutName(names, maxInterface) // A later release may add more.
	if isGroup := r.mac[0]&1 != 0; isGroup || !hasNode || !hasInterface {
		return drop.LinkEnd
	}
	return nil
}

func cutName(b []byte, most int) (name, rest []byte, ok bool) {
	if len(b) == 0 || int(b[0]) > min(most, len(b)-1) {
		return nil, nil, false
	}
	return b[1 : 1+b[0]], b[1+b[0]:], true
}

// Is reports whether it describes an end, which may be nil. It allocates nothing.
func (r *Received) Is(e *End) bool {
	return e != nil && r.Link == e.Link && r.mac == e.MAC && string(r.node) == e.Node && string(r.iface) == e.Interface
}

// End returns a copy that outlasts the frame.
func (r *Received) End() *End {
	return &End{Link: r.Link, MAC: r.mac, Node: string(r.node), Interface: string(r.iface)}
}
