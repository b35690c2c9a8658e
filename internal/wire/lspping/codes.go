package lspping

import "fmt"

// Port is the UDP port that echo requests go to and replies come from.
const Port = 3503

// Type tells requests from replies.
type Type uint8

// The message types.
const (
	Request Type = 1
	Reply   Type = 2
)

// Flags are a message's global flags.
type Flags uint16

// The flags (RFC 8029 §3).
const (
	ValidateFEC     Flags = 0x1
	OnlyOnTTLExpiry Flags = 0x2
	ValidateReverse Flags = 0x4
)

// ReplyMode is how the sender of a request wants it answered.
type ReplyMode uint8

// The reply modes (RFC 8029 §3, RFC 7110 §4.1).
const (
	NoReply ReplyMode = iota + 1
	ReplyUDP
	ReplyUDPRouterAlert
	ReplyControlChannel
	ReplySpecifiedPath
)

// ReturnCode is the verdict in a reply.
type ReturnCode uint8

// The return codes (RFC 8029 §3.1).
const (
	NoReturnCode       ReturnCode = 0
	Malformed          ReturnCode = 1
	NotUnderstood      ReturnCode = 2
	Egress             ReturnCode = 3
	NoMapping          ReturnCode = 4
	DownstreamMismatch ReturnCode = 5
	UpstreamUnknown    ReturnCode = 6
	LabelSwitched      ReturnCode = 8
	NoMPLSForwarding   ReturnCode = 9
	WrongLabel         ReturnCode = 10
	NoLabelEntry       ReturnCode = 11
	WrongProtocol      ReturnCode = 12
	EndedEarly         ReturnCode = 13
	SeeMapping         ReturnCode = 14
	FECChanged         ReturnCode = 15

	WrongInterface   ReturnCode = 35  // RFC 8287 §9.5
	MulticastReverse ReturnCode = 192 // RFC 9612 §3.2
	ReverseNotFound  ReturnCode = 193
)

var returnCodes = map[ReturnCode]string{
	NoReturnCode:       "no verdict",
	Malformed:          "malformed echo request",
	NotUnderstood:      "a TLV was not understood",
	Egress:             "egress for the FEC",
	NoMapping:          "no mapping for the FEC",
	DownstreamMismatch: "downstream mapping mismatch",
	UpstreamUnknown:    "upstream interface unknown",
	LabelSwitched:      "label switched",
	NoMPLSForwarding:   "label switched, but no MPLS forwarding",
	WrongLabel:         "the FEC maps to another label",
	NoLabelEntry:       "no entry for the label",
	WrongProtocol:      "the FEC's protocol does not run on the interface",
	EndedEarly:         "the LSP ends early",
	SeeMapping:         "see the downstream mapping",
	FECChanged:         "label switched with a change of FEC",
	WrongInterface:     "the FEC belongs to another incoming interface",
	MulticastReverse:   "the reverse path has an inappropriate FEC",
	ReverseNotFound:    "the reverse path was not found",
}

func (c ReturnCode) String() string {
	if words, ok := returnCodes[c]; ok {
		return words
	}
	return fmt.Sprintf("return code %d", uint8(c))
}

// TLVType is the type of a TLV or sub-TLV.
type TLVType uint16

// The types of top-level TLVs (RFC 8029 §3, RFC 6425 §3, RFC 5884 §6.1).
const (
	tlvFECStack      TLVType = 1
	tlvOldMapping    TLVType = 2
	tlvPad           TLVType = 3
	tlvEnterprise    TLVType = 5
	tlvArrival       TLVType = 7
	tlvErrored       TLVType = 9
	tlvReplyTOS      TLVType = 10
	tlvResponder     TLVType = 11
	tlvJitter        TLVType = 12
	tlvDiscriminator TLVType = 15
	tlvMapping       TLVType = 20

	// These are exported for finding them among a reply's errored TLVs.
	TLVReplyPath   TLVType = 21    // RFC 7110 §4.2
	TLVReversePath TLVType = 16384 // RFC 9612 §3.1
)

// mandatory reports whether a receiver that does not know the type must say so
// rather than skip it (RFC 8029 §3).
func (t TLVType) mandatory() bool { return t < 1<<15 }
