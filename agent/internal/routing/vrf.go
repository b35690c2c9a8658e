package routing

import (
	"fmt"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/model/rules"
)

// VRFNamed returns the VRF that a config names, or else the only one that has the address.
func (r Resolver) VRFNamed(name string, own netip.Addr) (frame.VRF, error) {
	if name != "" {
		return r.VRF(name)
	}
	return r.VRFWith(own), nil
}

// VRFOfPath returns the VRF in which a path's next hop or route is looked for. Where the
// config names none, the interface or the addresses tell.
func (r Resolver) VRFOfPath(path *spec.Path, source netip.Addr) (frame.VRF, error) {
	switch {
	case path.Interface != "":
		iface, err := r.InterfaceIn(path.VRF, path.Interface)
		return r.VRFOf(iface.Index), err
	case path.VRF != "":
		return r.VRF(path.VRF)
	case path.NextHop.IsValid():
		return r.VRFBeside(path.NextHop), nil
	}
	return r.VRFWith(source), nil
}

// InterfaceIn looks up an interface, which must be in the VRF if one is named.
func (r Resolver) InterfaceIn(vrfName, name string) (frame.Interface, error) {
	if vrfName == "" {
		return r.Interface(name)
	}
	vrf, err := r.VRF(vrfName)
	if err != nil {
		return frame.Interface{}, err
	}
	iface, err := r.Interface(name)
	if err == nil && r.VRFOf(iface.Index) != vrf {
		err = fmt.Errorf("interface %q is not in VRF %q", name, vrfName)
	}
	return iface, err
}

// TableOf returns a VRF's routing table.
func TableOf(vrf frame.VRF) uint32 {
	if vrf.Index == 0 {
		return rules.MainTable
	}
	return vrf.Table
}

// Scope returns the interface through which an address that was heard on it must be
// answered, or else the VRF in which routing will do.
func Scope(addr netip.Addr, ifindex int32, vrf frame.VRF) int32 {
	if addr.IsLinkLocalUnicast() {
		return ifindex
	}
	return vrf.Index
}
