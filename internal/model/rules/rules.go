// Package rules has the checks that hold both for an agent's config and for the intent that it
// is derived from. Agent and controller share them, so that a commit which the controller accepts
// can be pushed. Most take the path of the entry that they are to name in their error.
package rules

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// MinInterval is the resolution of an agent's timers.
	MinInterval = time.Millisecond
	// MaxTunnelLabels leaves room in a stack for a pseudowire's own labels.
	MaxTunnelLabels = mpls.MaxDepth - 2
	// MainTable is the kernel's ordinary routing table.
	MainTable = 254
)

// Routable reports whether an address can be that of a router which is not a neighbour.
func Routable(addr netip.Addr) bool { return addr.IsGlobalUnicast() && !addr.Is4In6() }

// Family returns "IPv4" or "IPv6".
func Family(ipv6 bool) string {
	if ipv6 {
		return "IPv6"
	}
	return "IPv4"
}

// Destination checks the address, if one is given, that packets have beneath their labels
// (RFC 5884 §7).
func Destination(at yangtree.Path, addr netip.Addr, ipv6 bool) error {
	switch {
	case !addr.IsValid():
		return nil
	case !ipudp.IsOAM(addr):
		return yangtree.Errorf(at.Child("destination"), "%v is not in %s, so it could be forwarded", addr, ipudp.OAMRanges)
	case addr.Is6() != ipv6:
		return yangtree.Errorf(at.Child("destination"), "%v is not %s, so it is not of the source address's family", addr, Family(ipv6))
	}
	return nil
}

// TunnelPayload checks the labels that are given for packets which may go in UDP (RFC 7510 §3).
func TunnelPayload(at yangtree.Path, inUDP bool, labels mpls.Stack) error {
	if inUDP && len(labels) == 0 {
		return yangtree.Errorf(at.Child("labels"), "mpls-in-udp needs a label to carry; use explicit-null")
	}
	return nil
}

// NextHop checks that a next hop which is link-local comes with an interface.
func NextHop(at yangtree.Path, nextHop netip.Addr, iface string) error {
	if nextHop.IsLinkLocalUnicast() && iface == "" {
		return yangtree.Errorf(at, "next hop %v is link-local, so it needs an interface", nextHop)
	}
	return nil
}

// Table checks the routing table of an LSP whose labels are given. A client may spell the
// default out.
func Table(at yangtree.Path, table uint32) error {
	if table != MainTable {
		return yangtree.Errorf(at.Child("table"), "it says where to find the labels, and those are given; leave one of them out")
	}
	return nil
}

// KernelLabels checks the entry of an LSP that takes its labels from the kernel's route.
func KernelLabels(at yangtree.Path, entry *yangtree.Node, fec lspping.FEC) error {
	if _, routed := lspping.PrefixOf(fec); !routed {
		return yangtree.Errorf(at, "it has no labels, and the kernel has them only for an ldp, bgp, generic or sr-prefix FEC; "+
			"give those that the ingress pushes, or implicit-null")
	}
	for _, leaf := range [...]string{"outer-fecs", "mpls-in-udp", "entropy-label"} {
		if given := entry.Child(leaf); given != nil && given.Value() != "false" {
			return yangtree.Errorf(at.Child(leaf), "it does not go with labels from the kernel; give labels")
		}
	}
	return nil
}

// Steering is what decides which of several equal-cost paths an LSP's packets take.
type Steering struct {
	// Unlabelled says that the labels are given, and that none is pushed.
	Unlabelled bool
	// Multipath says that all paths are searched for. ByEntropy says that the search varies the
	// entropy label, and not the destination.
	Multipath, ByEntropy bool
	// EntropyLabel and Destination say that those leaves are given.
	EntropyLabel, Destination bool
}

// Check refuses leaves that contradict each other.
func (s Steering) Check(at yangtree.Path) error {
	switch {
	case s.Unlabelled && (s.Multipath || s.EntropyLabel):
		return yangtree.Errorf(at.Child("labels"), "it pushes no label, so there are no paths to choose from")
	case s.Multipath && s.ByEntropy && s.EntropyLabel:
		return yangtree.Errorf(at.Child("multipath"), "it chooses the entropy-label itself, so leave that out")
	case s.Multipath && !s.ByEntropy && s.Destination:
		return yangtree.Errorf(at.Child("multipath"), "it chooses the destination itself, so leave that out")
	}
	return nil
}

// ReverseReply checks an LSP that asks for a reverse path (RFC 9612 §3.1).
func ReverseReply(at yangtree.Path, asksForReply bool) error {
	if !asksForReply {
		return yangtree.Errorf(at.Child("reply-mode"), "a reverse path is accepted or refused by echo reply, so one must be asked for")
	}
	return nil
}

// Segments checks the segments, at a path, of a reverse path over SRv6.
func Segments(at yangtree.Path, segments []netip.Addr, ipv6 bool) error {
	for _, addr := range segments {
		if !Routable(addr) {
			return yangtree.Errorf(at, "%v is not a routable unicast address", addr)
		}
	}
	if len(segments) > 0 && !ipv6 {
		return yangtree.Errorf(at, "they need a session over IPv6, and this one is over IPv4")
	}
	return nil
}

// TreeLabel returns the label that stands for a tree: the innermost ordinary one of the stack
// at a path.
func TreeLabel(at yangtree.Path, labels mpls.Stack) (mpls.Label, error) {
	ordinary := labels.Ordinary()
	if len(ordinary) == 0 {
		return 0, yangtree.Errorf(at, "a tree needs an ordinary label, since that is how a tail tells it from others")
	}
	return ordinary[len(ordinary)-1], nil
}

// BGPSource checks the address, if one is given, that a BGP neighbour is dialled from.
func BGPSource(at yangtree.Path, neighbor, source netip.Addr) error {
	if source.IsValid() && source.Is4() != neighbor.Is4() {
		return yangtree.Errorf(at, "neighbour %v and its source-addr %v must be of the same family", neighbor, source)
	}
	return nil
}

// BGPBootstrap checks that a tree has a prefix to announce just if it is bootstrapped by BGP.
func BGPBootstrap(at yangtree.Path, byBGP, hasPrefix bool) error {
	if byBGP != hasPrefix {
		return yangtree.Errorf(at, "bgp-prefix and bootstrap by bgp each need the other")
	}
	return nil
}

// L2TPPort checks the UDP port, at a path, that a pseudowire's end receives on.
func L2TPPort(at yangtree.Path, port uint16) error {
	if slices.Contains(l2tp.TakenPorts, port) {
		return yangtree.Errorf(at, "port %d is that of another protocol", port)
	}
	return nil
}

// Secret checks the length of a key (RFC 5880 §4.2 to §4.4). Its error follows the leaf's name.
func Secret(octets int, auth bfd.AuthType, algorithm fmt.Stringer) error {
	if octets < 1 || octets > auth.MaxSecret() {
		return fmt.Errorf("has %d octets, and %v takes 1 to %d", octets, algorithm, auth.MaxSecret())
	}
	return nil
}

// Meticulous checks a key of a chain that is used for meticulous authentication (RFC 5880 §4.2).
func Meticulous(id uint8, auth bfd.AuthType) error {
	if auth == bfd.SimplePassword {
		return fmt.Errorf("key %d is cleartext, which carries no sequence number and cannot be meticulous; use md5 or sha-1", id)
	}
	return nil
}

// Instant reads the start or the end of a key's lifetime. An absent one is zero.
func Instant(text string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, text)
	if err != nil && text != "" {
		return t, fmt.Errorf("%q is not a time with a zone, such as 2030-01-31T12:00:00Z", text)
	}
	return t, nil
}

// Lifetime checks a key's lifetime that has an end.
func Lifetime(from, until time.Time) error {
	if !until.After(from) {
		return errors.New("its lifetime ends before it starts; give a later end")
	}
	return nil
}
