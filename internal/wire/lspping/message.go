// Package lspping encodes and decodes MPLS echo requests and replies (RFC 8029).
package lspping

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

const (
	version    = 1
	headerSize = 32

	// PadCopy is the first octet of a Pad TLV that asks for the TLV back (RFC 8029 §3.5).
	PadCopy = 2
)

// Timestamp is a time in NTP's 64-bit format. Old routers put microseconds in
// the low half, so a timestamp is copied and shown but never judged.
type Timestamp uint64

// NewTimestamp converts t.
func NewTimestamp(t time.Time) Timestamp {
	const unixEpoch = 2208988800 // in seconds since 1900
	return Timestamp(uint64(t.Unix()+unixEpoch)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second))
}

// Header is the fixed part of a message.
type Header struct {
	Flags     Flags
	Type      Type
	ReplyMode ReplyMode
	Code      ReturnCode
	Subcode   uint8
	Handle    uint32
	Sequence  uint32
	Sent      Timestamp
	Received  Timestamp
}

// Message is an echo request or reply. A field at its zero value has no TLV.
type Message struct {
	Header
	// FECs is the Target FEC Stack, top first.
	FECs          []FEC
	Discriminator bfd.Discriminator
	ReplyTOS      *uint8
	Responder     Responder
	// Jitter bounds the random wait before a reply, in whole milliseconds.
	Jitter time.Duration
	// Reverse is the BFD Reverse Path TLV. Empty but not nil, it withdraws a path.
	Reverse   SubTLVs
	ReplyPath *ReplyPath
	// Mappings has at most one entry in a request.
	Mappings []Mapping
	Arrival  *Arrival
	// Errored lists the TLVs that the sender of a reply did not understand.
	Errored []TLV
	// Unknown lists the mandatory TLVs that Parse did not understand, whole.
	Unknown []TLV
	Pad     []byte
}

// Append appends the encoded message to b.
func (m *Message) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(b, version)
	b = binary.BigEndian.AppendUint16(b, uint16(m.Flags))
	b = append(b, byte(m.Type), byte(m.ReplyMode), byte(m.Code), m.Subcode)
	b = binary.BigEndian.AppendUint32(b, m.Handle)
	b = binary.BigEndian.AppendUint32(b, m.Sequence)
	b = binary.BigEndian.AppendUint64(b, uint64(m.Sent))
	b = binary.BigEndian.AppendUint64(b, uint64(m.Received))
	return appendTLVs(b, m.tlvs())
}

func (m *Message) tlvs() []TLV {
	var tlvs []TLV
	if len(m.FECs) > 0 {
		tlvs = append(tlvs, TLV{tlvFECStack, appendFECs(nil, m.FECs)})
	}
	if m.Discriminator != 0 {
		tlvs = append(tlvs, TLV{tlvDiscriminator, binary.BigEndian.AppendUint32(nil, uint32(m.Discriminator))})
	}
	if m.Reverse != nil {
		tlvs = append(tlvs, m.ReverseTLV())
	}
	if m.ReplyPath != nil {
		tlvs = append(tlvs, m.ReplyPath.tlv())
	}
	for i := range m.Mappings {
		tlvs = append(tlvs, m.Mappings[i].tlv())
	}
	if m.Arrival != nil {
		tlvs = append(tlvs, m.Arrival.tlv())
	}
	if m.ReplyTOS != nil {
		tlvs = append(tlvs, TLV{tlvReplyTOS, []byte{*m.ReplyTOS, 0, 0, 0}})
	}
	if m.Responder.Address.IsValid() {
		tlvs = append(tlvs, m.Responder.tlv())
	}
	if m.Jitter > 0 {
		tlvs = append(tlvs, TLV{tlvJitter, binary.BigEndian.AppendUint32(nil, uint32(m.Jitter.Milliseconds()))})
	}
	if len(m.Errored) > 0 {
		tlvs = append(tlvs, TLV{tlvErrored, appendTLVs(nil, m.Errored)})
	}
	tlvs = append(tlvs, m.Unknown...)
	if len(m.Pad) > 0 {
		tlvs = append(tlvs, TLV{tlvPad, m.Pad})
	}
	return tlvs
}

// ReverseTLV returns the BFD Reverse Path TLV, whole.
func (m *Message) ReverseTLV() TLV { return TLV{TLVReversePath, appendTLVs(nil, m.Reverse)} }

// Parse decodes a message. If even its header is cut short, the error is
// drop.Truncated. With any other error the header is still returned, so that the
// sender can be told (RFC 8029 §4.4, step 1).
func Parse(b []byte) (Message, error) {
	if len(b) < headerSize {
		return Message{}, drop.Truncated
	}
	header := Header{
		Flags:     Flags(binary.BigEndian.Uint16(b[2:])),
		Type:      Type(b[4]),
		ReplyMode: ReplyMode(b[5]),
		Code:      ReturnCode(b[6]),
		Subcode:   b[7],
		Handle:    binary.BigEndian.Uint32(b[8:]),
		Sequence:  binary.BigEndian.Uint32(b[12:]),
		Sent:      Timestamp(binary.BigEndian.Uint64(b[16:])),
		Received:  Timestamp(binary.BigEndian.Uint64(b[24:])),
	}
	m := Message{Header: header}
	if v := binary.BigEndian.Uint16(b); v != version {
		return m, fmt.Errorf("version %d is not %d", v, version)
	}
	if err := m.parseTLVs(b[headerSize:]); err != nil {
		return Message{Header: header}, err
	}
	return m, nil
}

func (m *Message) parseTLVs(b []byte) error {
	tlvs, err := splitTLVs(b)
	if err != nil {
		return err
	}
	seen := make(map[TLVType]bool)
	for _, t := range tlvs {
		if seen[t.Type] && slices.Contains([]TLVType{tlvFECStack, tlvDiscriminator, TLVReversePath, TLVReplyPath, tlvResponder}, t.Type) {
			return fmt.Errorf("TLV %d is repeated", t.Type)
		}
		seen[t.Type] = true
		if err := m.parseTLV(t); errors.Is(err, ErrUnknownSubTLV) {
			m.Unknown = append(m.Unknown, t)
		} else if err != nil {
			return err
		}
	}
	if err := m.parseOldMappings(tlvs); err != nil {
		return err
	}
	if m.Type == Request {
		return m.checkRequest()
	}
	return nil
}

func isTree(fec FEC) bool {
	_, ok := fec.(Tree)
	return ok
}

func (m *Message) checkRequest() error {
	switch {
	case len(m.FECs) == 0 && len(m.Unknown) == 0:
		return errors.New("the request names no FEC")
	case m.Reverse != nil && m.Discriminator == 0: // RFC 9612 §3.1
		return errors.New("the request has a reverse path and no discriminator")
	case m.ReplyMode == ReplySpecifiedPath && m.ReplyPath == nil: // RFC 7110 §4.2
		return errors.New("the request asks for a reply path and names none")
	case len(m.Mappings) > 1: // RFC 8029 §3.4
		return errors.New("the request has several downstream mappings")
	}
	return nil
}

func (m *Message) parseTLV(t TLV) (err error) {
	switch t.Type {
	case tlvFECStack:
		m.FECs, err = parseFECs(t.Value)
	case TLVReversePath:
		m.Reverse, err = splitTLVs(t.Value)
		m.Reverse = append(SubTLVs{}, m.Reverse...)
	case TLVReplyPath:
		m.ReplyPath = parseReplyPath(t.Value)
	case tlvMapping:
		var mapping Mapping
		if mapping, err = parseMapping(t.Value); err == nil {
			m.Mappings = append(m.Mappings, mapping)
		}
	case tlvOldMapping: // Whether it counts depends on the other TLVs.
	case tlvArrival:
		m.Arrival, err = parseArrival(t.Value)
	case tlvResponder:
		m.Responder, err = parseResponder(t.Value)
	case tlvJitter:
		if err = t.wantSize(4); err == nil {
			m.Jitter = time.Duration(binary.BigEndian.Uint32(t.Value)) * time.Millisecond
		}
	case tlvDiscriminator:
		if err = t.wantSize(4); err != nil {
			return err
		}
		if m.Discriminator = bfd.Discriminator(binary.BigEndian.Uint32(t.Value)); m.Discriminator == 0 && m.Type == Request {
			return errors.New("the BFD discriminator is zero")
		}
	case tlvReplyTOS:
		if err = t.wantSize(4); err == nil {
			m.ReplyTOS = &t.Value[0]
		}
	case tlvErrored:
		m.Errored, err = splitTLVs(t.Value)
	case tlvPad:
		if m.Pad = t.Value; len(m.Pad) == 0 {
			return errors.New("the Pad TLV is empty")
		}
	case tlvEnterprise:
		return t.wantSize(4)
	default:
		if t.Type.mandatory() {
			m.Unknown = append(m.Unknown, t)
		}
	}
	return err
}
