package bgp

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
)

// Config is all that a Speaker should be doing. A change of AS, RouterID or
// ListenPort restarts every session; a change to a neighbour restarts that one.
type Config struct {
	AS         uint32
	RouterID   netip.Addr
	ListenPort uint16 // 0 = do not listen
	Neighbors  []Neighbor
	Announce   map[netip.Prefix]Attribute
}

// Neighbor is a BGP peer. An external one may be any number of hops away.
type Neighbor struct {
	Address netip.Addr
	AS      uint32
	Port    uint16     // 0 = 179
	Source  netip.Addr // optional: our end of the connection
	Passive bool       // wait for the neighbour to connect
}

// identity is the part of a Config that GoBGP cannot change while it runs.
type identity struct {
	as       uint32
	routerID netip.Addr
	port     uint16
}

func (c *Config) identity() identity { return identity{c.AS, c.RouterID, c.ListenPort} }

func (c *Config) clone() *Config {
	if c == nil {
		return nil
	}
	clone := *c
	clone.Neighbors, clone.Announce = slices.Clone(c.Neighbors), maps.Clone(c.Announce)
	return &clone
}

func (id identity) check() error {
	switch {
	case id.as == 0:
		return errors.New("the local AS is 0: set an AS number")
	case !id.routerID.Is4() || id.routerID.IsUnspecified():
		return fmt.Errorf("router ID %s: set an IPv4 address other than 0.0.0.0", id.routerID)
	}
	return nil
}

func (n Neighbor) check(id identity) error {
	switch {
	case !n.Address.IsValid() || n.Address.IsUnspecified():
		return errors.New("it has no address: set one")
	case n.AS == 0: // GoBGP would accept any AS.
		return errors.New("its AS is 0: set an AS number")
	case n.Source.IsValid() && n.Source.Is4() != n.Address.Is4():
		return fmt.Errorf("source %s is of another address family: change or remove it", n.Source)
	case n.Passive && id.port == 0:
		return errors.New("it is passive, but nothing listens: set a listen port")
	}
	return nil
}

func checkRoute(prefix netip.Prefix, head Attribute) error {
	switch {
	case !prefix.IsValid() || prefix != prefix.Masked():
		return errors.New("it is not a network prefix: clear the bits beyond its length")
	case head.Discriminator == 0 || !head.Source.IsValid():
		return errors.New("its head needs a discriminator and a source address")
	}
	return nil
}
