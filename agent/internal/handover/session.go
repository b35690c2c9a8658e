// Package handover keeps a file of the sessions that are in the kernel, from which the
// agent's next run adopts them. It is of use only while the kernel's lease runs, so it
// need not outlast the machine, and without it sessions merely start again.
package handover

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Session is what cannot be worked out again from the config.
type Session struct {
	Kind bus.Kind `json:"kind"`
	Name string   `json:"name"`
	FEC  string   `json:"fec,omitzero"`

	// Port, Source and Loopback are what the agent chose for the headers of its packets.
	Port     uint16     `json:"port"`
	Source   netip.Addr `json:"source,omitzero"`
	Loopback netip.Addr `json:"loopback,omitzero"`

	// Sent is the BFD packet that it repeats, without authentication.
	Sent     []byte `json:"sent"`
	Sequence uint32 `json:"sequence"`
	// Number is one that its packets have had for counting loss.
	Number uint32 `json:"number,omitzero"`
	Heard  Frame  `json:"heard,omitzero"`

	Created        time.Time `json:"created"`
	LastUp         time.Time `json:"last-up"`
	LastDown       time.Time `json:"last-down,omitzero"`
	DownCount      uint32    `json:"down-count,omitzero"`
	AdminDownCount uint32    `json:"admin-down-count,omitzero"`

	Ingress Ingress `json:"ingress,omitzero"`
	Egress  *Egress `json:"egress,omitzero"`
	Tail    *Tail   `json:"tail,omitzero"`
}

// Frame is the one that the peer repeats, from its network header on.
type Frame struct {
	Data      []byte `json:"data"`
	Labelled  bool   `json:"labelled,omitzero"`
	Multicast bool   `json:"multicast,omitzero"`
	Routed    bool   `json:"routed,omitzero"`
	Ifindex   int32  `json:"ifindex"`
}

// Ingress is what an ingress has found out.
type Ingress struct {
	// Reverse counts from 1 to the reverse path that it asks for, if any.
	Reverse int `json:"reverse,omitzero"`
	// A session on a further equal-cost path has the name of the one whose search found
	// that, and the number of its flow.
	FoundBy string `json:"found-by,omitzero"`
	Flow    int    `json:"flow,omitzero"`
	// Member is set for a session on a further next hop of its entry's route.
	Member *Member `json:"member,omitzero"`
}

// Member says which next hop the name ENTRY@NUMBER stands for.
type Member struct {
	Entry     string     `json:"entry"`
	Number    int        `json:"number"`
	Interface string     `json:"interface"`
	NextHop   netip.Addr `json:"next-hop"`
}

// Egress is the echo request that made an egress.
type Egress struct {
	// Request has its FEC, discriminator and reverse path.
	Request []byte     `json:"request"`
	From    netip.Addr `json:"from"`
	Ifindex int32      `json:"ifindex"`
	// Labels are those of the FEC, and Arrived what is shown of them.
	Labels  mpls.Stack `json:"labels,omitempty"`
	Arrived string     `json:"arrived,omitzero"`
	Binding string     `json:"binding,omitzero"`
}

// Tail says whom a tail listens to.
type Tail struct {
	Tree          string            `json:"tree"`
	Head          netip.Addr        `json:"head"`
	Discriminator bfd.Discriminator `json:"discriminator"`
}
