package bus

import "net/netip"

// Feature is config that an agent takes, and one of the first release would refuse. Later
// releases may add features.
type Feature string

// The features.
const (
	// LinkSessions is the list link of a BFD instance.
	LinkSessions Feature = "link-sessions"
	// ReportedRoutes is the list reported-routes.
	ReportedRoutes Feature = "reported-routes"
	// LossCounting is the leaves count-loss and stability, and the algorithm null-auth.
	LossCounting Feature = "loss-counting"
	// Padding is the leaf pdu-size.
	Padding Feature = "padding"
	// STAMP is the leaves measure-delay and delay-interval, and the container stamp-reflector.
	STAMP Feature = "stamp"
	// SizeTrials is the leaves try-size and size-interval.
	SizeTrials Feature = "size-trials"
	// PseudowireTrials is those leaves on a pseudowire, and answering the far end's trials.
	PseudowireTrials Feature = "pseudowire-trials"
	// TreeTrials is those leaves on a head, and its size-group.
	TreeTrials Feature = "tree-trials"
	// TailPolling is a head's leaf tail-timeout, and its tails' other-addresses.
	TailPolling Feature = "tail-polling"
	// SBFD is the list sbfd-session and the container reflector.
	SBFD Feature = "s-bfd"
	// Loops is the list loop-session.
	Loops Feature = "loops"
)

// Interface is one of a router's interfaces. Its carrier is in each heartbeat.
type Interface struct {
	Name string `json:"name"`
	// VRF is empty for the default one.
	VRF string `json:"vrf,omitzero"`
	// MemberOf names the bond or bridge that it is a member of, if any.
	MemberOf string `json:"member-of,omitzero"`
	// MAC is empty if it has none.
	MAC string `json:"mac,omitzero"`
	// Loopback is also set for a dummy interface, and for a VRF's own.
	Loopback bool `json:"loopback,omitzero"`
	// MPLS says that the kernel takes labelled packets on it.
	MPLS bool `json:"mpls,omitzero"`
	// Management says that the agent's connection to NATS leaves by it.
	Management bool `json:"management,omitzero"`
	// Addresses have the lengths of their subnets. Peers are the far ends of point-to-point ones.
	Addresses []netip.Prefix `json:"addresses,omitzero"`
	Peers     []netip.Addr   `json:"peers,omitzero"`
	// Neighbours are the routers that are known to be on it.
	Neighbours []Neighbour `json:"neighbours,omitzero"`
}

// Neighbour is a router on the link of an interface. It has an address, a MAC, or both, and
// is listed once for each address. It stays listed while it is silent, until another takes its place.
type Neighbour struct {
	Address netip.Addr `json:"address,omitzero"`
	MAC     string     `json:"mac,omitzero"`
	// NextHop says that one of the reported routes leads to it, or once did.
	NextHop bool `json:"next-hop,omitzero"`
}

// Forwarding is entries of a router's forwarding tables. Each replaces the one with its key.
type Forwarding struct {
	// First says that the whole tables begin here, and Last that they end here. Entries that are
	// not among them are gone. An event with neither, outside such a run, has only changes.
	First bool `json:"first,omitzero"`
	Last  bool `json:"last,omitzero"`

	Routes []PrefixRoute `json:"routes,omitzero"`
	Labels []LabelRoute  `json:"labels,omitzero"`
}

// PrefixRoute is where the router sends packets to a FEC's prefix. Each prefix that the agent is
// asked for has one, so a prefix that is not listed is not known yet.
type PrefixRoute struct {
	Prefix netip.Prefix `json:"prefix"`
	// Table is zero for the main table.
	Table uint32 `json:"table,omitzero"`
	// NextHops is empty if the router has no route, or if Local says that the address is its own.
	NextHops []NextHop `json:"next-hops,omitzero"`
	Local    bool      `json:"local,omitzero"`
}

// LabelRoute is what the router does with an incoming label. Only labels that lead where one of
// the prefixes does, or once did, are reported.
type LabelRoute struct {
	Label uint32 `json:"label"`
	// NextHops is empty if the entry is gone, or if Local says that the label ends here.
	NextHops []NextHop `json:"next-hops,omitzero"`
	Local    bool      `json:"local,omitzero"`
}

// NextHop is one of the equal-cost ways out of a router.
type NextHop struct {
	Interface string     `json:"interface,omitzero"`
	Address   netip.Addr `json:"address,omitzero"`
	// Labels are those that are pushed or swapped in, outermost first. With none, a prefix's
	// packets leave as IP, and an incoming label is popped.
	Labels []uint32 `json:"labels,omitzero"`
}
