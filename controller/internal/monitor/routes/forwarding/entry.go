// Package forwarding keeps the entries of routers' forwarding tables that their agents report,
// and knows how far each table can be believed.
package forwarding

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"unique"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// FEC is a prefix in one of the kernel's routing tables. The zero value is none.
type FEC struct {
	// Table is zero for the main table.
	Table  uint32
	Prefix netip.Prefix
}

// Key finds an entry: the route to a FEC, or that of an incoming label.
type Key struct {
	fec   unique.Handle[FEC]
	label uint32
}

// Key returns that of the route to the FEC.
func (f FEC) Key() Key { return Key{fec: unique.Make(f)} }

func (k Key) isLabel() bool { return k.fec == unique.Handle[FEC]{} }

// Stack is the labels that routers switch a packet by, outermost first, packed so that it can be
// compared. It leaves out the reserved labels, which are popped on arrival.
type Stack string

const labelSize = 4

// NewStack packs some labels.
func NewStack[L ~uint32](labels []L) Stack {
	packed := make([]byte, 0, mpls.MaxDepth*labelSize)
	for _, label := range labels {
		if mpls.Label(label) >= mpls.FirstOrdinary {
			packed = binary.BigEndian.AppendUint32(packed, uint32(label))
		}
	}
	return Stack(packed)
}

// Depth counts the labels.
func (s Stack) Depth() int { return len(s) / labelSize }

// Pop returns the key of the outermost label, which must exist, and the labels beneath it.
func (s Stack) Pop() (Key, Stack) {
	return Key{label: binary.BigEndian.Uint32([]byte(s[:labelSize]))}, s[labelSize:]
}

// NextHop is a way out of a router, and the labels that it puts on. The zero value is none.
type NextHop struct {
	exit   unique.Handle[network.Exit]
	Labels Stack
}

// NewNextHop returns one that shares its exit with all others that have the same.
func NewNextHop(exit network.Exit, labels Stack) NextHop {
	exit.Address = exit.Address.WithZone("")
	return NextHop{unique.Make(exit), labels}
}

// Exit returns its interface and address.
func (n NextHop) Exit() network.Exit {
	if n == (NextHop{}) {
		return network.Exit{}
	}
	return n.exit.Value()
}

// Entry is what a router does with the packets of one key.
type Entry struct {
	// NextHops are of equal cost. Their order does not depend on the kernel's.
	NextHops []NextHop
	// Local says that the address is the router's own, or that the label ends there.
	Local bool
}

func newEntry(reported []bus.NextHop, local bool) Entry {
	e := Entry{Local: local, NextHops: make([]NextHop, len(reported))}
	for i, n := range reported {
		e.NextHops[i] = NewNextHop(network.Exit{Interface: n.Interface, Address: n.Address}, NewStack(n.Labels))
	}
	slices.SortFunc(e.NextHops, func(a, b NextHop) int {
		x, y := a.Exit(), b.Exit()
		return cmp.Or(cmp.Compare(x.Interface, y.Interface), x.Address.Compare(y.Address), cmp.Compare(a.Labels, b.Labels))
	})
	return e
}

func (e Entry) equal(other Entry) bool {
	return e.Local == other.Local && slices.Equal(e.NextHops, other.NextHops)
}

func (e Entry) leadsOn() bool { return len(e.NextHops) > 0 }
