package frame

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// The seam to a kernel that keeps steady sessions alive. Instants are counted from
// the kernel's epoch.

// Slot is a place in the kernel for a frame to repeat and a frame to expect.
type Slot int32

// Watch is what a slot does while it is armed.
type Watch struct {
	// Heard is when the frame to expect last came. Without one for the detection
	// time the slot lapses, and does nothing more.
	Heard, DetectionTime time.Duration
	// Out has no data if nothing is to be sent. It is first sent at Due, and then
	// after waits of Gap to Gap+Spread.
	Out              Out
	Due, Gap, Spread time.Duration
}

// Progress is what a slot has done. The counts are since it was armed, and wrap.
type Progress struct {
	Heard                  time.Duration
	Received, Sent, Failed uint32
	Lapsed                 bool
	// SentAt is zero if nothing was sent. It and Due are set only for a slot that is disarmed.
	SentAt, Due time.Duration
}

// Obstacle is what keeps a session out of the kernel. The zero value is none.
type Obstacle uint8

// The obstacles.
const (
	// NoKernel has no words here, since only the agent knows why there is none.
	NoKernel Obstacle = iota + 1
	Changing
	FreshDigest
	NoShortcut
	TooLong
	Unmatched
	Ambiguous
	NoProgram
	NoRoom
	ClockStopped
)

var obstacles = [...]string{
	Changing:     "its packets have not settled yet",
	FreshDigest:  "its packets, or the peer's, keep needing fresh digests",
	NoShortcut:   "its packets have to pass through the kernel's routing",
	TooLong:      "its frames are too long for the kernel's program",
	Unmatched:    "the peer's frames keep differing, or do not reach the kernel's program as the agent gets them",
	Ambiguous:    "the peer's frames end like those of another session",
	NoProgram:    "the kernel's program cannot be attached to the interface that its packets arrive at",
	NoRoom:       "the kernel has no room for more sessions",
	ClockStopped: "the kernel's transmit clock has stopped",
}

func (o Obstacle) String() string { return obstacles[o] }

// Shortcut is where the kernel would route a packet, for frames that bypass its routing.
type Shortcut struct {
	Exit Exit
	// Labels are those that the route pushes, encoded.
	Labels string
}

// Outer returns the source and destination of the wrapping's outermost IP header.
func (w *Wrapping) Outer() (from, to netip.Addr) {
	switch {
	case w.Tunnel.Src.IsValid():
		return w.Tunnel.Src, w.Tunnel.Dst
	case w.Segments != "":
		return w.IP.Src, netip.AddrFrom16([16]byte([]byte(w.Segments[:16])))
	}
	return w.IP.Src, w.IP.Dst
}

// ShortcutTo returns the shortcut for packets from an address, by a route's labels and next hop.
func ShortcutTo(from netip.Addr, labels mpls.Stack, next Neighbour) Shortcut {
	s := Shortcut{Exit{next.Ifindex, mpls.EtherType, next.MAC, next.From}, string((&Push{Labels: labels}).encode())}
	if len(labels) == 0 {
		s.Exit.EtherType = (&ipudp.Header{Src: from}).EtherType()
	}
	return s
}

// Direct returns the exit by which frames can be handed to a neighbour. It has no
// EtherType if there is none.
func (w *Wrapping) Direct() Exit {
	if w.Exit.EtherType != 0 {
		return w.Exit
	}
	return w.Shortcut.Exit
}
