// Package drop names the reasons for which a packet is discarded, and counts
// them. A Reason is an error that costs no allocation, so the codecs can return
// it on the packet path.
package drop

import (
	"iter"
	"sync/atomic"
)

// Reason is the check that a packet failed.
type Reason uint8

// The reasons. Their names are served in /agent/drops.
const (
	Truncated Reason = iota + 1
	LabelStack
	InTransit
	LabelRefused
	IPHeader
	Fragment
	NotUDP
	Checksum
	NotOAM
	Tunnel
	ChannelHeader
	ChannelType
	SourceAddress

	Version
	Length
	ZeroMultiplier
	Multipoint
	ZeroMyDiscriminator
	ZeroYourDiscriminator
	NoSession
	WrongEncapsulation
	TTL
	PeerChanged
	AdminDown

	UnknownTree
	MultipointInit
	UnknownTail
	Unsolicited
	TailLimit
	BGPAttribute

	CCType
	CVType
	Cookie

	LinkEnd
	UnknownLink

	AuthUnexpected
	AuthMissing
	AuthType
	AuthKey
	AuthLength
	AuthDigest
	AuthSequence

	EchoRate
	EchoType
	EchoSource
	EchoForbidden
	EchoUnmatched
	EchoMalformed
	EgressDisabled
	SessionLimit

	STAMPRate
	STAMPForbidden
	STAMPSource
	STAMPAnswer
	STAMPUnmatched
	STAMPTimes

	SBFDRate
	SBFDForbidden
	SBFDSource
	SBFDDiscriminator
	SBFDNotARequest
	SBFDNotAnAnswer
	SBFDStale
	ShortCircuit

	QueueOverflow

	reasons
)

var names = [reasons]string{
	Truncated:     "truncated",
	LabelStack:    "bad-label-stack",
	InTransit:     "in-transit",
	LabelRefused:  "kernel-drops-label",
	IPHeader:      "bad-ip-header",
	Fragment:      "fragment",
	NotUDP:        "not-udp",
	Checksum:      "bad-checksum",
	NotOAM:        "not-oam",
	Tunnel:        "tunnel-not-allowed",
	ChannelHeader: "bad-channel-header",
	ChannelType:   "unknown-channel-type",
	SourceAddress: "bad-source-address-tlv",

	Version:               "bad-version",
	Length:                "bad-length",
	ZeroMultiplier:        "zero-multiplier",
	Multipoint:            "bad-multipoint",
	ZeroMyDiscriminator:   "zero-my-discriminator",
	ZeroYourDiscriminator: "zero-your-discriminator",
	NoSession:             "no-session",
	WrongEncapsulation:    "wrong-encapsulation",
	TTL:                   "bad-ttl",
	PeerChanged:           "peer-changed",
	AdminDown:             "admin-down",

	UnknownTree:    "unknown-tree",
	MultipointInit: "multipoint-init",
	UnknownTail:    "unknown-tail",
	Unsolicited:    "unsolicited-notification",
	TailLimit:      "tail-limit",
	BGPAttribute:   "bad-bgp-attribute",

	CCType: "wrong-cc-type",
	CVType: "wrong-cv-type",
	Cookie: "wrong-cookie",

	LinkEnd:     "bad-link-end-tlv",
	UnknownLink: "unknown-link",

	AuthUnexpected: "auth-unexpected",
	AuthMissing:    "auth-missing",
	AuthType:       "auth-type",
	AuthKey:        "auth-key",
	AuthLength:     "auth-length",
	AuthDigest:     "auth-digest",
	AuthSequence:   "auth-sequence",

	EchoRate:       "echo-rate-limit",
	EchoType:       "echo-type",
	EchoSource:     "echo-source",
	EchoForbidden:  "echo-not-allowed",
	EchoUnmatched:  "echo-unmatched",
	EchoMalformed:  "echo-malformed",
	EgressDisabled: "egress-disabled",
	SessionLimit:   "session-limit",

	STAMPRate:      "stamp-rate-limit",
	STAMPForbidden: "stamp-not-allowed",
	STAMPSource:    "stamp-address",
	STAMPAnswer:    "stamp-not-a-probe",
	STAMPUnmatched: "stamp-unmatched",
	STAMPTimes:     "stamp-bad-times",

	SBFDRate:          "sbfd-rate-limit",
	SBFDForbidden:     "sbfd-not-allowed",
	SBFDSource:        "sbfd-address",
	SBFDDiscriminator: "sbfd-discriminator",
	SBFDNotARequest:   "sbfd-not-a-request",
	SBFDNotAnAnswer:   "sbfd-not-an-answer",
	SBFDStale:         "sbfd-too-old",
	ShortCircuit:      "short-circuit",

	QueueOverflow: "queue-overflow",
}

func (r Reason) String() string { return names[r] }

func (r Reason) Error() string { return "packet dropped: " + r.String() }

// Reasons yields every reason.
func Reasons(yield func(Reason) bool) {
	for r := Truncated; r < reasons; r++ {
		if !yield(r) {
			return
		}
	}
}

// Counters counts drops by reason. It is safe for concurrent use.
type Counters struct {
	counts [reasons]atomic.Uint64
}

// Count records one drop. An error that is not a Reason counts as NotOAM.
func (c *Counters) Count(err error) {
	reason, ok := err.(Reason) //nolint:errorlint // Reasons are never wrapped, and this is the packet path.
	if !ok {
		reason = NotOAM
	}
	c.Add(reason, 1)
}

// Add records n drops.
func (c *Counters) Add(r Reason, n uint64) { c.counts[r].Add(n) }

// Of returns the count for one reason.
func (c *Counters) Of(r Reason) uint64 { return c.counts[r].Load() }

// All yields each reason that has occurred, with its count.
func (c *Counters) All() iter.Seq2[Reason, uint64] {
	return func(yield func(Reason, uint64) bool) {
		for r := range Reasons {
			if n := c.Of(r); n > 0 && !yield(r, n) {
				return
			}
		}
	}
}
