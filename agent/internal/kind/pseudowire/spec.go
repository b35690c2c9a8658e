package pseudowire

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

// Config is the kind's section of a spec.Config. Its entries are by name.
type Config struct {
	Pseudowires map[string]*Spec
}

// Spec is a session in a pseudowire's control channel (RFC 5885).
type Spec struct {
	spec.Params
	Channel vccv.Channel
	// Source is that of the IP header around BFD. It may be left for the agent to choose.
	Source netip.Addr
	// Circuit names the attachment circuit's interface, or is empty.
	Circuit string
	// SizeInterval is how often it is tried at full size, or zero.
	SizeInterval time.Duration

	// These are for MPLS. Tunnel leads to the far end, and Arriving are the
	// labels above InLabel.
	InLabel, OutLabel mpls.Label
	Tunnel            spec.Path
	Arriving          mpls.Stack

	// These are for L2TPv3.
	Ends                  frame.Tunnel
	InSession, OutSession l2tp.SessionID
	InCookie, OutCookie   l2tp.Cookie
}

// PutIn implements spec.InVRF.
func (s *Spec) PutIn(vrf string) {
	s.Params.PutIn(vrf)
	s.Tunnel.PutIn(vrf)
}
