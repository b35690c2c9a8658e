package engine

import (
	"net/netip"
	"sync/atomic"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// Spec is all that the engine needs to know about a session, whatever its kind:
// the state machine's config, a frame to repeat and the packets to take. It is
// comparable.
type Spec struct {
	Config fsm.Config
	// Send is zero while the session has no way to reach its peer.
	Send   frame.Wrapping
	Accept Accept
}

// Accept says which packets a session takes.
type Accept struct {
	// Key finds the session for a packet whose Your Discriminator is zero.
	// A session without one takes no such packet.
	Key    Key
	Via    Via
	MinTTL uint8
	// PinPeer ignores packets whose source address or My Discriminator
	// changes while the session is Up (RFC 5884 §7).
	PinPeer bool
}

// Via is a set of ways for a packet to arrive.
type Via uint8

// The ways.
const (
	// ViaSingleHop is routed to port 3784 of one of our addresses.
	ViaSingleHop Via = 1 << iota
	// ViaMultihop is routed to port 4784.
	ViaMultihop
	// ViaLSP is to port 3784 of an OAM address, with any labels that end here.
	ViaLSP
)

// Key demultiplexes first packets.
type Key struct {
	via         Via
	ifindex     int32
	local, peer netip.Addr
}

// SingleHopKey is from RFC 5881 §3. An unspecified peer stands for any address
// of its family, as on a point-to-point link (§6).
func SingleHopKey(ifindex int32, peer netip.Addr) Key {
	return Key{via: ViaSingleHop, ifindex: ifindex, peer: peer}
}

// MultihopKey is from RFC 5883 §4.1.
func MultihopKey(local, peer netip.Addr) Key { return Key{via: ViaMultihop, local: local, peer: peer} }

// Counters count one session's packets. They may be read at any time.
type Counters struct {
	Received, Sent, Dropped, SendFailures atomic.Uint64
}

// Report is what the engine knows about a session.
type Report struct {
	fsm.Status
	// Peer is the source address of the last packet accepted.
	Peer netip.Addr
	// SendError is why the last packet could not be sent, unless that was
	// only a full queue.
	SendError error
	// Refused is the first check that a packet failed since one was last
	// accepted, while the session is not Up.
	Refused error
	// Gone is set in a session's last report. Its discriminator is free again.
	Gone bool
}

// Session is a session in the engine. But for its counters and discriminator,
// only the loop touches it.
type Session struct {
	Counters      Counters
	Discriminator bfd.Discriminator

	machine fsm.Session
	spec    Spec
	// frame is the last frame built. It is sent again until something changes.
	frame  []byte
	report Report
	timer  timer

	// excused is set once a deadline has been moved because of a stall.
	excused bool
	closing bool
}
