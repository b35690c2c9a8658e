package netstate

import (
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
)

// maxRoutes bounds the cache, since echo requests choose some of its keys.
const maxRoutes = 1 << 16

// route is the kernel's answer to "how would you reach this?".
type route struct {
	ifindex int32
	source  netip.Addr
	direct  bool
	err     error
}

func (k *Kernel) route(to scoped) route {
	r, ok := k.routes[to]
	if ok {
		return r
	}
	found, err := k.handle.RouteGetWithOptions(to.addr.AsSlice(), &netlink.RouteGetOptions{OifIndex: int(to.ifindex)})
	if err != nil || len(found) == 0 {
		r.err = fmt.Errorf("there is no route to %v", to.addr)
	} else {
		r = route{ifindex: int32(found[0].LinkIndex), source: addrOf(found[0].Src), direct: found[0].Gw == nil && found[0].Via == nil}
	}
	if len(k.routes) < maxRoutes {
		k.routes[to] = r
	}
	return r
}

// Source returns the address that the kernel would use to reach dst, through the
// interface if one is given.
func (k *Kernel) Source(dst netip.Addr, ifindex int32) (netip.Addr, error) {
	r := k.route(scoped{dst, ifindex})
	if r.err == nil && (!r.source.IsValid() || r.source.IsUnspecified()) {
		return netip.Addr{}, fmt.Errorf("this router has no address from which to reach %v", dst)
	}
	return r.source, r.err
}
