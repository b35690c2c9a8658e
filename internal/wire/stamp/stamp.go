// Package stamp encodes and decodes the unauthenticated test packets of STAMP (RFC 8762), with the
// TLVs of RFC 8972 and RFC 9503. They are also those of TWAMP Light.
package stamp

import (
	"encoding/binary"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

const (
	// Port is where a reflector listens by default (RFC 8762 §4.1).
	Port = 862
	// BaseSize is that of a probe or an answer without TLVs.
	BaseSize = 44

	// TWAMP Light's packets may be as short as these (RFC 5357 §4.1.2, §4.2.1).
	shortestProbe  = 14
	shortestAnswer = 41
)

// Stamp is how both kinds of packet begin.
type Stamp struct {
	Sequence uint32
	// Sent is when the packet left.
	Sent  Timestamp
	Error ErrorEstimate
}

func (s *Stamp) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, s.Sequence)
	b = binary.BigEndian.AppendUint64(b, uint64(s.Sent))
	return binary.BigEndian.AppendUint16(b, uint16(s.Error))
}

func readStamp(b []byte) Stamp {
	return Stamp{binary.BigEndian.Uint32(b), Timestamp(binary.BigEndian.Uint64(b[4:])), ErrorEstimate(binary.BigEndian.Uint16(b[12:]))}
}

// Probe is a Session-Sender's packet.
type Probe struct {
	Stamp
	// SSID is the session's identifier, or zero (RFC 8972 §3).
	SSID uint16
	TLVs TLVs
}

// Append appends the encoded probe to b.
func (p *Probe) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(p.append(b), p.SSID)
	b = append(b, make([]byte, BaseSize-shortestProbe-2)...)
	return append(b, p.TLVs...)
}

// ParseProbe decodes a probe, whose TLVs share b's memory. The error is a drop.Reason.
func ParseProbe(b []byte) (Probe, error) {
	if len(b) < shortestProbe {
		return Probe{}, drop.Truncated
	}
	p := Probe{Stamp: readStamp(b)}
	if len(b) >= BaseSize { // A shorter one is TWAMP Light's, and has only padding here.
		p.SSID, p.TLVs = binary.BigEndian.Uint16(b[shortestProbe:]), b[BaseSize:]
	}
	return p, nil
}

// Answer is a Session-Reflector's packet.
type Answer struct {
	Stamp
	SSID uint16
	// Received is when the probe arrived, and Probe and ProbeTTL are what it had.
	Received Timestamp
	Probe    Stamp
	ProbeTTL uint8
	TLVs     TLVs
}

// Where an answer has its own fields.
const (
	receivedAt = 16
	probeAt    = 24
	probeTTLAt = 40
)

// Append appends the encoded answer to b.
func (a *Answer) Append(b []byte) []byte {
	b = binary.BigEndian.AppendUint16(a.append(b), a.SSID)
	b = binary.BigEndian.AppendUint64(b, uint64(a.Received))
	b = append(a.Probe.append(b), 0, 0, a.ProbeTTL, 0, 0, 0)
	return append(b, a.TLVs...)
}

// ParseAnswer decodes an answer, whose TLVs share b's memory. The error is a drop.Reason.
func ParseAnswer(b []byte) (Answer, error) {
	if len(b) < shortestAnswer {
		return Answer{}, drop.Truncated
	}
	return Answer{
		Stamp:    readStamp(b),
		SSID:     binary.BigEndian.Uint16(b[shortestProbe:]),
		Received: Timestamp(binary.BigEndian.Uint64(b[receivedAt:])),
		Probe:    readStamp(b[probeAt:]),
		ProbeTTL: b[probeTTLAt],
		TLVs:     b[min(len(b), BaseSize):],
	}, nil
}

// IsAnswer reports whether a packet that came to a reflector is itself an answer. Two reflectors
// that answered those would never stop.
//
// No field says so, and a probe's padding may hold anything. But an answer was received just before
// it was sent, and one to an answer of ours repeats a time close to now.
func IsAnswer(b []byte, now Timestamp) bool {
	a, err := ParseAnswer(b)
	if err != nil {
		return false
	}
	near := func(t, u Timestamp) bool { return t != 0 && t.Sub(u).Abs() < time.Minute }
	return near(a.Received, a.Sent) || near(a.Probe.Sent, now)
}
