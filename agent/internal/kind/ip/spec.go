package ip

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
)

// Config is the kind's section of a spec.Config. Its entries are by name.
type Config struct {
	Sessions map[string]*Spec
}

// Spec is a session of RFC 5881, or of RFC 5883 if it has no interface.
type Spec struct {
	spec.Params
	Interface string
	// Source may be left out of a single-hop session.
	Source, Dest netip.Addr
	// TxTTL is the TTL sent, and RxTTL the least accepted.
	TxTTL, RxTTL uint8
	// Keys are the entry's keys, as the config spells them.
	Keys [2]string
}

// Multihop reports whether the session is of RFC 5883.
func (s *Spec) Multihop() bool { return s.Interface == "" }
