package bfd

import "strconv"

// UDP ports, and the range of source ports (RFC 5881 §4, RFC 5883 §5, RFC 7881 §2).
const (
	PortSingleHop   = 3784
	PortEcho        = 3785
	PortMultihop    = 4784
	PortSeamless    = 7784
	FirstSourcePort = 49152
	SourcePorts     = 1<<16 - FirstSourcePort
)

// Discriminator identifies a session at one of its ends. Zero means unknown.
type Discriminator uint32

// State is a session state.
type State uint8

// The states (RFC 5880 §4.1).
const (
	AdminDown State = iota
	Down
	Init
	Up
)

func (s State) String() string { return name(uint8(s), "admin-down", "down", "init", "up") }

// Diagnostic is the reason for a session's last change of state.
type Diagnostic uint8

// The diagnostics (RFC 5880 §4.1, RFC 6428 §3.2).
const (
	NoDiagnostic Diagnostic = iota
	DetectionExpired
	EchoFailed
	NeighborDown
	ForwardingReset
	PathDown
	ConcatenatedPathDown
	AdministrativelyDown
	ReverseConcatenatedPathDown
	Misconnectivity
)

// String returns the name that iana-bfd-types gives it, or else its number.
func (d Diagnostic) String() string {
	return name(uint8(d), "none", "control-expiry", "echo-failed", "neighbor-down", "forwarding-reset", "path-down",
		"concatenated-path-down", "admin-down", "reverse-concatenated-path-down", "mis-connectivity-defect")
}

// AuthType is a kind of authentication.
type AuthType uint8

// The authentication types (RFC 5880 §4.1, RFC 9978 §5).
const (
	NoAuth AuthType = iota
	SimplePassword
	KeyedMD5
	MeticulousMD5
	KeyedSHA1
	MeticulousSHA1
	// NullAuth only numbers packets, and proves nothing.
	NullAuth
)

// String returns the name that iana-bfd-types gives it, or else its number.
func (t AuthType) String() string {
	return name(uint8(t), "reserved", "simple-password", "keyed-md5", "meticulous-keyed-md5", "keyed-sha1", "meticulous-keyed-sha1", "null")
}

func name(code uint8, names ...string) string {
	if int(code) < len(names) {
		return names[code]
	}
	return strconv.Itoa(int(code))
}
