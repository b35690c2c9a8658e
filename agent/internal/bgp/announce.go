package bgp

import (
	"fmt"
	"net/netip"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	packet "github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

const optionalTransitive = packet.BGP_ATTR_FLAG_OPTIONAL | packet.BGP_ATTR_FLAG_TRANSITIVE

func (s *server) setRoutes(want map[netip.Prefix]Attribute) (errs []error) {
	for prefix, head := range s.announced {
		if next, ok := want[prefix]; ok && checkRoute(prefix, next) == nil {
			continue // An announcement replaces it with no gap.
		}
		if err := s.withdraw(prefix, head); err != nil {
			errs = append(errs, fmt.Errorf("withdraw %s: %w", prefix, err))
		}
	}
	for prefix, head := range want {
		if current, ok := s.announced[prefix]; ok && current == head {
			continue
		}
		if err := s.announce(prefix, head); err != nil {
			errs = append(errs, fmt.Errorf("announce %s: %w", prefix, err))
		}
	}
	return errs
}

func (s *server) announce(prefix netip.Prefix, head Attribute) error {
	path, err := s.path(prefix, head)
	if err != nil {
		return err
	}
	if _, err := s.bgp.AddPath(apiutil.AddPathRequest{Paths: []*apiutil.Path{path}}); err != nil {
		return err
	}
	s.announced[prefix] = head
	return nil
}

func (s *server) withdraw(prefix netip.Prefix, head Attribute) error {
	path, err := s.path(prefix, head)
	if err != nil {
		return err
	}
	if err := s.bgp.DeletePath(apiutil.DeletePathRequest{Paths: []*apiutil.Path{path}}); err != nil {
		return err
	}
	delete(s.announced, prefix)
	return nil
}

func (s *server) path(prefix netip.Prefix, head Attribute) (*apiutil.Path, error) {
	if err := checkRoute(prefix, head); err != nil {
		return nil, err
	}
	nlri, err := packet.NewIPAddrPrefix(prefix)
	if err != nil {
		return nil, err
	}
	// GoBGP turns this into NEXT_HOP for an IPv4 route.
	reach, err := packet.NewPathAttributeMpReachNLRI(familyOf(prefix), []packet.PathNLRI{{NLRI: nlri}}, s.nextHop(prefix, head))
	if err != nil {
		return nil, err
	}
	return &apiutil.Path{Family: familyOf(prefix), Nlri: nlri, Attrs: []packet.PathAttributeInterface{
		packet.NewPathAttributeOrigin(packet.BGP_ORIGIN_ATTR_TYPE_IGP),
		packet.NewPathAttributeCommunities([]uint32{uint32(packet.COMMUNITY_NO_EXPORT)}),
		reach,
		packet.NewPathAttributeUnknown(optionalTransitive, attributeType, head.marshal()),
	}}, nil
}

// nextHop is the next hop over a session of the other address family, whose
// local address few speakers would accept. setPolicy covers all other sessions.
func (s *server) nextHop(prefix netip.Prefix, head Attribute) netip.Addr {
	switch {
	case head.Source.Is4() == prefix.Addr().Is4():
		return head.Source
	case prefix.Addr().Is4():
		return s.id.routerID
	case prefix.Addr().IsGlobalUnicast():
		return prefix.Addr() // We know no other IPv6 address, and BIRD refuses a mapped one.
	default:
		return netip.IPv6Unspecified() // GoBGP puts in the IPv4-mapped local address.
	}
}

func familyOf(prefix netip.Prefix) packet.Family {
	if prefix.Addr().Is4() {
		return packet.RF_IPv4_UC
	}
	return packet.RF_IPv6_UC
}
