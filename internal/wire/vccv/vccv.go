// Package vccv names the ways that BFD travels in a pseudowire's control channel
// (RFC 5085, RFC 5885, RFC 7708), and chooses among them.
package vccv

import (
	"errors"
	"fmt"
)

// CC is a control channel type: what sets OAM apart from customers' frames.
type CC uint8

// The types. L2TPv3 has only the first, as its V bit.
const (
	InBand CC = iota + 1
	RouterAlert
	TTLExpiry
	GAL
)

func (c CC) String() string {
	return fmt.Sprintf("CC type %d (%s)", uint8(c), [...]string{"none", "in band", "router alert", "TTL 1", "GAL"}[c])
}

// CV is a connectivity verification type for BFD.
type CV uint8

// The types (RFC 5885 §3.3).
const (
	UDP       CV = 0x04
	UDPStatus CV = 0x08
	Raw       CV = 0x10
	RawStatus CV = 0x20
)

// Names holds the types by their names in pathpulse-vccv.
var Names = map[string]CV{"udp": UDP, "udp-status": UDPStatus, "raw": Raw, "raw-status": RawStatus}

// Name is the reverse of Names.
func (v CV) Name() string {
	for name, each := range Names {
		if each == v {
			return name
		}
	}
	return ""
}

func (v CV) String() string { return fmt.Sprintf("CV type %#02x (%s)", uint8(v), v.Name()) }

// IsRaw reports whether BFD goes without IP and UDP.
func (v CV) IsRaw() bool { return v == Raw || v == RawStatus }

// HasStatus reports whether BFD signals the state of the attachment circuit.
func (v CV) HasStatus() bool { return v == UDPStatus || v == RawStatus }

// Wire is what a pseudowire's data plane decides.
type Wire struct {
	L2TP bool
	// ControlWord is also set for L2TPv3, which must have its sublayer.
	ControlWord bool
}

// Channel is how a session's packets travel.
type Channel struct {
	Wire
	CC CC
	CV CV
}

// HasACH reports whether packets have an associated channel header.
func (c Channel) HasACH() bool { return c.ControlWord || c.CC == GAL }

// Check returns the rule that forbids the channel, if one does.
func (c Channel) Check() error {
	if err := c.allows(c.CC); err != nil {
		return err
	}
	if c.CV.IsRaw() && !c.HasACH() {
		return fmt.Errorf("%v needs an associated channel header, and %v has one only with a control word (RFC 5885 §3.3, rule 3)", c.CV, c.CC)
	}
	return nil
}

func (w Wire) allows(cc CC) error {
	switch {
	case w.L2TP && (cc != InBand || !w.ControlWord):
		return errors.New("L2TPv3 has only CC type 1, and needs its sublayer in place of a control word (RFC 5085 §6.1)")
	case cc == InBand && !w.ControlWord:
		return errors.New("CC type 1 needs a control word (RFC 5085 §5.1.1)")
	case cc == GAL && w.ControlWord:
		return errors.New("CC type 4 is only for pseudowires without a control word (RFC 7708 §3)")
	}
	return nil
}

// Form is what a packet shows of its sender's channel.
type Form struct {
	CC       CC
	ACH, Raw bool
}

// Form returns that of the channel's packets.
func (c Channel) Form() Form { return Form{c.CC, c.HasACH(), c.CV.IsRaw()} }

// SameCC reports whether a packet came on the control channel that f stands for.
// An in-band one may have any TTL, such as the 1 that a switching PE leaves.
func (f Form) SameCC(came Form) bool {
	return f.ACH == came.ACH && (f.CC == came.CC || f.CC == InBand && came.CC == TTLExpiry)
}

// DescribeCC names the control channel.
func (f Form) DescribeCC() string {
	switch {
	case f.CC == InBand || f.CC == GAL:
		return f.CC.String()
	case f.ACH:
		return f.CC.String() + " with a control word"
	}
	return f.CC.String() + " without a control word"
}

// DescribeCV names the two types that look like this on the wire.
func (f Form) DescribeCV() string {
	if f.Raw {
		return "raw BFD (CV type 0x10 or 0x20)"
	}
	return "BFD in IP/UDP (CV type 0x04 or 0x08)"
}
