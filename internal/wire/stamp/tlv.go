package stamp

import (
	"encoding/binary"
	"iter"
	"net/netip"
)

// TLVHeaderSize is that of a TLV's flags, type and length.
const TLVHeaderSize = 4

// Type is that of a TLV or a sub-TLV.
type Type uint8

// The TLVs that we know (RFC 8972 §4.1, RFC 9503 §3, §4).
const (
	ExtraPadding    Type = 1
	DestinationNode Type = 9
	ReturnPath      Type = 10
	// OfSession is our own, from the experimental range. It holds a Session.
	OfSession Type = 240
)

// controlCode is the sub-TLV of a ReturnPath that has flags (RFC 9503 §4.1.1).
const controlCode Type = 1

// Flags are those of a TLV (RFC 8972 §4).
type Flags uint8

// The flags. A sender sets Unrecognised, and a reflector that acts on the TLV clears it.
const (
	Unrecognised    Flags = 0x80
	Malformed       Flags = 0x40
	FailedIntegrity Flags = 0x20
)

// TLVs are encoded TLVs, one after the other.
type TLVs []byte

// With appends a TLV as a sender does.
func (ts TLVs) With(typ Type, value []byte) TLVs {
	ts = append(ts, byte(Unrecognised), byte(typ))
	ts = binary.BigEndian.AppendUint16(ts, uint16(len(value)))
	return append(ts, value...)
}

// WithSameLink appends a request to answer on the link that the probe came by.
func (ts TLVs) WithSameLink() TLVs {
	return ts.With(ReturnPath, TLVs(nil).With(controlCode, []byte{0, 0, 0, 1}))
}

// TLV is one of some TLVs, in their memory. It has at least its flags.
type TLV []byte

// All yields each TLV. The last may not be Whole.
func (ts TLVs) All() iter.Seq[TLV] {
	return func(yield func(TLV) bool) {
		for len(ts) > 0 {
			size := min(len(ts), TLV(ts).size())
			if !yield(TLV(ts[:size])) {
				return
			}
			ts = ts[size:]
		}
	}
}

// size returns what the TLV claims to take up.
func (t TLV) size() int {
	if len(t) < TLVHeaderSize {
		return TLVHeaderSize
	}
	return TLVHeaderSize + int(binary.BigEndian.Uint16(t[2:]))
}

// Whole reports whether the packet has all of the TLV. Only then has it a Type and a Value.
func (t TLV) Whole() bool { return len(t) == t.size() }

// Flags returns the TLV's flags.
func (t TLV) Flags() Flags { return Flags(t[0]) }

// SetFlags replaces them.
func (t TLV) SetFlags(f Flags) { t[0] = byte(f) }

// Type returns the TLV's type.
func (t TLV) Type() Type { return Type(t[1]) }

// Value returns what follows the header.
func (t TLV) Value() []byte { return t[TLVHeaderSize:] }

// Through returns the TLVs up to one of them, and that one.
func (ts TLVs) Through(last TLV) TLVs {
	size := 0
	for t := range ts.All() {
		if size += len(t); &t[0] == &last[0] {
			break
		}
	}
	return ts[:size]
}

// Answered returns the value of an answer's first TLV of a type that the reflector has acted on,
// or nil (RFC 8972 §4).
func (ts TLVs) Answered(typ Type) (value []byte) {
	for t := range ts.All() {
		switch {
		case t.Flags()&FailedIntegrity != 0:
			return nil
		case t.Flags()&Malformed != 0, !t.Whole():
			return value
		case t.Flags()&Unrecognised == 0 && t.Type() == typ && value == nil:
			value = t.Value()
		}
	}
	return value
}

// Wishes are what a probe's TLVs ask of a reflector. Each comes with its TLV, which is marked
// Unrecognised until the reflector grants the wish.
type Wishes struct {
	// Node is the reflector that the probe is meant for.
	Node    netip.Addr
	NodeTLV TLV
	// At most one of NoAnswer and SameLink is set.
	NoAnswer, SameLink bool
	ReturnTLV          TLV
	Session            Session
	SessionTLV         TLV
}

// Reflect turns a probe's TLVs into those of its answer, in place, and returns what they ask for.
// It stops at one that is malformed (RFC 8972 §4).
func (ts TLVs) Reflect() (w Wishes) {
	for t := range ts.All() {
		t.SetFlags(Unrecognised)
		wellFormed := t.Whole() && w.read(t)
		if !wellFormed {
			t.SetFlags(t.Flags() | Malformed)
			break
		}
	}
	return w
}

// read reports whether a TLV is well formed. Only the first of each type counts.
func (w *Wishes) read(t TLV) bool {
	switch t.Type() {
	case ExtraPadding:
		t.SetFlags(0)
	case DestinationNode:
		node, ok := netip.AddrFromSlice(t.Value())
		if !ok {
			t.SetFlags(0)
			return false
		}
		if w.NodeTLV == nil {
			w.Node, w.NodeTLV = node, t
		}
	case ReturnPath:
		if w.ReturnTLV == nil {
			return w.readReturnPath(t)
		}
	case OfSession: // With another length it is somebody else's experiment.
		if session, ok := ParseSession(t.Value()); ok && w.SessionTLV == nil {
			w.Session, w.SessionTLV = session, t
		}
	}
	return true
}

// readReturnPath takes only a control code. A return address or a list of segments would let a
// sender aim our answers at others.
func (w *Wishes) readReturnPath(t TLV) bool {
	var code TLV
	for sub := range TLVs(t.Value()).All() {
		sub.SetFlags(Unrecognised)
		switch {
		case !sub.Whole(), sub.Type() == controlCode && len(sub.Value()) != 4:
			sub.SetFlags(Malformed)
			t.SetFlags(0)
			return false
		case sub.Type() == controlCode && code == nil:
			code = sub
		}
	}
	w.ReturnTLV = t
	if code != nil {
		code.SetFlags(0)
		w.SameLink = code.Value()[3]&1 != 0
		w.NoAnswer = !w.SameLink
	}
	return true
}
