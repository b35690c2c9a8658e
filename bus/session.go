package bus

import (
	"net/netip"
	"time"
)

// Session is the state of one end of one BFD session. It is the JSON form of an
// entry of /sessions/session in the pathpulse-sessions module, which describes
// each field. Intervals are in microseconds.
type Session struct {
	Kind   Kind   `json:"kind"`
	Name   string `json:"name"`
	State  State  `json:"state"`
	Reason Reason `json:"reason,omitzero"`
	Detail string `json:"detail,omitzero"`
	// Stalled is set from a fall that a stall of its own agent may have caused, until it is up.
	Stalled bool `json:"stalled,omitzero"`

	LastChange time.Time `json:"last-change,omitzero"`
	DownCount  uint32    `json:"down-count"`

	// Diagnostics are named as in iana-bfd-types, such as "control-expiry".
	Diagnostic       string `json:"diagnostic,omitzero"`
	RemoteState      State  `json:"remote-state,omitzero"`
	RemoteDiagnostic string `json:"remote-diagnostic,omitzero"`

	LocalDiscriminator  uint32     `json:"local-discriminator,omitzero"`
	RemoteDiscriminator uint32     `json:"remote-discriminator,omitzero"`
	LocalAddress        netip.Addr `json:"local-address,omitzero"`
	RemoteAddress       netip.Addr `json:"remote-address,omitzero"`
	SourcePort          uint16     `json:"source-port,omitzero"`
	Interface           string     `json:"interface,omitzero"`
	NextHop             netip.Addr `json:"next-hop,omitzero"`

	FEC     string `json:"fec,omitzero"`
	Labels  string `json:"labels,omitzero"`
	Binding string `json:"binding,omitzero"`

	// Authentication is named as in iana-bfd-types, such as "keyed-sha1".
	Authentication string       `json:"authentication,omitzero"`
	Timers         Timers       `json:"timers,omitzero"`
	Verification   Verification `json:"verification,omitzero"`
	Reverse        Reverse      `json:"reverse,omitzero"`
	Route          string       `json:"route,omitzero"`
	ArrivalTTL     uint8        `json:"arrival-ttl,omitzero"`
	Multipoint     Multipoint   `json:"multipoint,omitzero"`
	Pseudowire     Pseudowire   `json:"pseudowire,omitzero"`

	PacketPath PacketPath `json:"packet-path,omitzero"`
	// PacketPathDetail says why a session that is Up is on sockets.
	PacketPathDetail string `json:"packet-path-detail,omitzero"`
}

// PacketPath says what sends and takes a session's steady packets.
type PacketPath string

// The packet paths.
const (
	Sockets PacketPath = "sockets"
	Kernel  PacketPath = "kernel"
)

// Pseudowire is what only the end of a pseudowire has.
type Pseudowire struct {
	CCType uint8 `json:"cc-type,omitzero"`
	// CVType is named as in pathpulse-vccv, such as "raw-status".
	CVType  string  `json:"cv-type,omitzero"`
	Defect  Defect  `json:"defect,omitzero"`
	Circuit Circuit `json:"circuit,omitzero"`
	// Bandwidth is in bits per second.
	Bandwidth uint64 `json:"bandwidth,omitzero"`
}

// Defect is a pseudowire's defect state at one end (RFC 6310 §6.2).
type Defect string

// The defect states.
const (
	ReceiveDefect  Defect = "receive"
	TransmitDefect Defect = "transmit"
)

// Circuit is the state of an attachment circuit.
type Circuit string

// The states of a circuit.
const (
	CircuitUp      Circuit = "up"
	CircuitDown    Circuit = "down"
	CircuitDormant Circuit = "dormant"
)

// Reverse is the directed reverse path of an LSP's session (RFC 9612).
type Reverse struct {
	Path   string        `json:"path,omitzero"`
	Status ReverseStatus `json:"status,omitzero"`
	Detail string        `json:"detail,omitzero"`
}

// ReverseStatus says what became of a reverse path.
type ReverseStatus string

// The values of the reverse-status type of pathpulse-types.
const (
	ReverseRequested   ReverseStatus = "requested"
	ReverseInUse       ReverseStatus = "in-use"
	ReverseRouted      ReverseStatus = "routed-fallback"
	ReverseNotFound    ReverseStatus = "not-found"
	ReverseUnsupported ReverseStatus = "unsupported"
	ReverseMismatch    ReverseStatus = "mismatch"
)

// Multipoint is what only the head and the tails of a tree have.
type Multipoint struct {
	// Active is set for a tail that notifies its head, and a head that asks for that.
	Active       bool         `json:"active,omitzero"`
	Notification Notification `json:"notification,omitzero"`
	// LimitReached is set while a head has no room for more records of tails.
	LimitReached bool `json:"limit-reached,omitzero"`
	// Answers says, in a head's record of a tail, how that last answered.
	Answers Answers `json:"answers,omitzero"`
}

// Answers says how a head hears from a tail.
type Answers string

// The ways to answer.
const (
	AnswersBFD     Answers = "bfd"
	AnswersLSPPing Answers = "lsp-ping"
)

// Notification says how far a tail is with telling its head of a failure.
type Notification string

// The stages of a notification.
const (
	Sending      Notification = "sending"
	Acknowledged Notification = "acknowledged"
)

// Timers holds a session end's configured and negotiated timers.
type Timers struct {
	DesiredMinTx     uint32 `json:"desired-min-tx-interval,omitzero"`
	RequiredMinRx    uint32 `json:"required-min-rx-interval,omitzero"`
	Multiplier       uint8  `json:"multiplier,omitzero"`
	NegotiatedTx     uint32 `json:"negotiated-tx-interval,omitzero"`
	NegotiatedRx     uint32 `json:"negotiated-rx-interval,omitzero"`
	RemoteMultiplier uint8  `json:"remote-multiplier,omitzero"`
	DetectionTime    uint64 `json:"detection-time,omitzero"`
	// SlowedTo is the least interval that the agent allows, if it cannot keep the configured one.
	SlowedTo uint32 `json:"slowed-to,omitzero"`
}

// Verification is what LSP Ping last found out about an ingress's FEC.
type Verification struct {
	Result     Verdict    `json:"result,omitzero"`
	ReturnCode uint8      `json:"return-code,omitzero"`
	Responder  netip.Addr `json:"responder,omitzero"`
	Detail     string     `json:"detail,omitzero"`
}

// Kind says what a session end monitors. Later releases may add kinds.
type Kind string

// The kinds of session end.
const (
	IPSingleHop Kind = "ip-single-hop"
	IPMultihop  Kind = "ip-multihop"
	LSPIngress  Kind = "lsp-ingress"
	LSPEgress   Kind = "lsp-egress"

	PseudowireEnd Kind = "pseudowire"
	LinkEnd       Kind = "link"

	// SBFDInitiator and Loop send into an LSP, and have no session at its far end.
	SBFDInitiator Kind = "sbfd-initiator"
	Loop          Kind = "loop"

	MultipointHead Kind = "multipoint-head"
	MultipointTail Kind = "multipoint-tail"
	// MultipointClient is a head's record of a tail that has reported a failure, or that it keeps asking.
	MultipointClient Kind = "multipoint-client"
)

// State is the state of a session end.
type State string

// The states of BFD, and Stale, which a controller gives the sessions of an
// agent that it does not hear.
const (
	AdminDown State = "admin-down"
	Down      State = "down"
	Init      State = "init"
	Up        State = "up"
	Stale     State = "stale"
)

// Reason says why a session end is not up. Later releases may add reasons.
type Reason string

// The reasons, as the down-reason type of pathpulse-sessions describes them.
const (
	Starting        Reason = "starting"
	NoAnswer        Reason = "no-answer"
	BootstrapFailed Reason = "bootstrap-failed"
	Timeout         Reason = "timeout"
	PeerDown        Reason = "peer-down"
	PeerAdminDown   Reason = "peer-admin-down"
	Disabled        Reason = "disabled"
	CannotSend      Reason = "cannot-send"
	NoRoute         Reason = "no-route"
	NoLabel         Reason = "no-label"
	NoKey           Reason = "no-key"
	TypeMismatch    Reason = "type-mismatch"
	Absent          Reason = "absent"
	Overloaded      Reason = "overloaded"
	ShortCircuit    Reason = "short-circuit"
)

// Verdict is the outcome of verifying a FEC.
type Verdict string

// The verdicts.
const (
	Verified      Verdict = "verified"
	Mismatch      Verdict = "mismatch"
	NotUnderstood Verdict = "not-understood"
	NoReply       Verdict = "no-reply"
)
