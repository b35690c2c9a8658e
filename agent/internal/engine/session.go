package engine

import (
	"maps"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/loss"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/linkend"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

// Spec is all that the engine needs to know about a session, whatever its kind:
// the state machine's config, a frame to repeat and the packets to take. One that
// the engine has been given must not change.
type Spec struct {
	Config fsm.Config
	// Send is zero while the session has no way to reach its peer.
	Send frame.Wrapping
	// Fallback is an echo's Send from another source address, or nil. It has the same Exit.
	Fallback *frame.Wrapping
	Accept   Accept
	// Tree is set for a head. Its Send then carries only the Finals, each to
	// its own tail.
	Tree *Tree
	Loss Loss
	// PaddedSize, if set, is the least size of what its UDP header or its channel carries (RFC 9764 §3).
	PaddedSize int
}

// Tree is what a head has beyond other sessions.
type Tree struct {
	// Branches each get a copy of every multipoint packet.
	Branches []frame.Wrapping
	// Returns names the tail behind each label that notifications without IP
	// arrive with.
	Returns map[mpls.Label]netip.Addr
	// Detours has the wrappings of the Finals that a policy rule sends another way, or nowhere.
	Detours map[netip.Addr]frame.Wrapping
	// Polled has the addresses of the tails whose answers to Polls are passed on.
	Polled map[netip.Addr]bool
}

// Equal reports whether two specs say the same.
func (s *Spec) Equal(o *Spec) bool {
	sameTree := s.Tree == o.Tree || s.Tree != nil && o.Tree != nil &&
		slices.Equal(s.Tree.Branches, o.Tree.Branches) && maps.Equal(s.Tree.Returns, o.Tree.Returns) &&
		maps.Equal(s.Tree.Detours, o.Tree.Detours) && maps.Equal(s.Tree.Polled, o.Tree.Polled)
	sameFallback := s.Fallback == o.Fallback || s.Fallback != nil && o.Fallback != nil && *s.Fallback == *o.Fallback
	samePackets := s.Loss == o.Loss && s.PaddedSize == o.PaddedSize
	return sameTree && sameFallback && samePackets && s.Config == o.Config && s.Send == o.Send && s.Accept == o.Accept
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
	// KernelSwitched ignores packets that arrive as traffic does which the kernel drops.
	KernelSwitched bool
	// ReportArrival reports the interface and the TTL with which packets arrive.
	ReportArrival bool
	Pseudowire    Pseudowire
	Loop          Loop
}

// Via is a set of ways for a packet to arrive. Its second byte is padding in every struct
// that holds one, so it costs the loop nothing.
type Via uint16

// The ways.
const (
	// ViaSingleHop is routed to port 3784 of one of our addresses.
	ViaSingleHop Via = 1 << iota
	// ViaMultihop is routed to port 4784.
	ViaMultihop
	// ViaLSP is to port 3784 of an OAM address, with any labels that end here.
	ViaLSP
	// ViaChannel is without IP, on an LSP's associated channel.
	ViaChannel
	// ViaTree is along a tree with the M bit set, with IP or without.
	ViaTree
	// ViaPseudowire is in a pseudowire's control channel.
	ViaPseudowire
	// ViaLink is on the associated channel of a link itself.
	ViaLink
	// ViaEcho is straight off a link, to port 3785, with any labels that end here.
	ViaEcho
	// ViaReflector is routed from port 7784.
	ViaReflector
)

// Key demultiplexes first packets.
type Key struct {
	via         Via
	ifindex     int32
	label       mpls.Label
	session     l2tp.SessionID
	remote      bfd.Discriminator
	link        linkend.ID
	local, peer netip.Addr
}

// SingleHopKey is from RFC 5881 §3. An unspecified peer stands for any address
// of its family, as on a point-to-point link (§6).
func SingleHopKey(ifindex int32, peer netip.Addr) Key {
	return Key{via: ViaSingleHop, ifindex: ifindex, peer: peer}
}

// MultihopKey is from RFC 5883 §4.1. The index of the default VRF is zero.
func MultihopKey(vrf int32, local, peer netip.Addr) Key {
	return Key{via: ViaMultihop, ifindex: vrf, local: local, peer: peer}
}

// TreeKey is from RFC 8562 §5.7. The innermost label stands for the tree.
func TreeKey(label mpls.Label, head netip.Addr, remote bfd.Discriminator) Key {
	return Key{via: ViaTree, label: label, peer: head, remote: remote}
}

// Counters count one session's packets. They may be read at any time.
type Counters struct {
	Received, Sent, Dropped, SendFailures atomic.Uint64
}

// Report is what the engine knows about a session.
type Report struct {
	fsm.Status
	// Peer is the source address of the last packet accepted.
	Peer netip.Addr
	// Via is how that packet came, for the two ends of an LSP.
	Via Via
	// These are how packets arrive, if the spec asks. Frequent changes are damped.
	ArrivalTTL     uint8
	ArrivalIfindex int32
	// Sender is the end that a link's session last heard. That is its peer, unless Refused is
	// drop.UnknownLink. It is replaced, never changed.
	Sender *linkend.End
	// SendError is why the last packet could not be sent, unless it was the only one
	// that a queue dropped. For a head it is that of any branch.
	SendError error
	// Refused is the first check that a packet failed since one was last
	// accepted, while the session is not Up.
	Refused error
	// RefusedVia is how that packet came, and Stray its form on a pseudowire.
	RefusedVia Via
	Stray      vccv.Form
	// Obstacle is what keeps the session out of the kernel, if anything does.
	Obstacle frame.Obstacle
	// Stalled is set from a fall that a delay of our own may have caused, until it is Up. With
	// news of a tail, it is about that tail's fall.
	Stalled bool
	// DampedFor is set, to the length of the stalls, while the loop holds the session to a slow
	// rate because they keep bringing it down. Undamp ends that.
	DampedFor time.Duration
	// Gone is set in a session's last report. Its discriminator is free again.
	Gone bool
}

// Session is a session in the engine. But for its exported fields,
// only the loop touches it.
type Session struct {
	Counters Counters
	Loss     loss.Totals
	// RoundTrip is the last that TimeRoundTrip has found, in nanoseconds. Its reader sets it to zero.
	RoundTrip     atomic.Int64
	Discriminator bfd.Discriminator

	machine fsm.Session
	usual   usual
	// frame is the last frame built. It is sent again until something changes.
	// Its number is written to each copy.
	frame          []byte
	frameNumber    frame.Place
	frameNumbering numbering
	// inBatch is set while a numbered frame of the session waits to be written.
	inBatch bool
	// numbers has the last number sent on each way, in firstNumber unless it is a head.
	numbers     []uint32
	firstNumber [1]uint32
	counting    counting
	// room holds a frame of the usual size beside the rest.
	room   [64]byte
	report Report
	// firesAt is the tick of its timer, or zero if that is not set.
	firesAt int64
	arrival arrival

	// hadStallGrace is set once a deadline has been moved because of a stall.
	hadStallGrace bool
	closing       bool
	echo          echoSource
	// failures counts the packets in a row that were not sent, up to dropsInARow. The last was at failedAt.
	failures uint8
	failedAt fsm.Time
	// stallEnded and stallLength are of the last stall that it fell in.
	stallEnded  fsm.Time
	stallLength time.Duration
	// strangerUntil is set while it reports the end of another link.
	strangerUntil fsm.Time
	offload       offloadState
	// trips is nil unless it is an initiator or a loop.
	trips *roundTrips
	spec  *Spec
}

// usual repeats what each packet needs of a session's spec, which is elsewhere in memory.
type usual struct {
	exit           frame.Exit
	usable, head   bool
	via            Via
	minTTL         uint8
	pinPeer        bool
	kernelSwitched bool
	reportArrival  bool
	loss           Loss
}

func (s *Spec) usual() usual {
	return usual{s.Send.Exit, s.Send.Usable(), s.Tree != nil, s.Accept.Via, s.Accept.MinTTL, s.Accept.PinPeer, s.Accept.KernelSwitched, s.Accept.ReportArrival, s.Loss}
}

func (s *Session) close() {
	s.closing = true
	s.machine.Close()
}
