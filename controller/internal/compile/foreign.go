package compile

import (
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// netconfPort is the one of RFC 6242 §3.
const netconfPort = "830"

// Foreign is how a router without an agent is reached over NETCONF.
type Foreign struct {
	// Address is HOST:PORT in canonical form, or empty if the node is not foreign.
	Address string
	Login   southbound.Login
}

// Foreign returns how a managed node is reached, if it is a foreign router.
func (c *Compiler) Foreign(node string) Foreign { return c.nodes[node].Foreign }

func (n *Node) foreign() bool { return n != nil && n.Foreign.Address != "" }

// configured reports whether the node gets config from us, in either way.
func (n *Node) configured() bool { return n.managed() || n.foreign() }

func readForeign(r ref, node *yangtree.Node) (f Foreign, err error) {
	in := node.Child("netconf")
	switch {
	case in == nil:
		return f, nil
	case node.Child("agent") != nil:
		return f, r.refuse("netconf", "the node has an agent too; give one of them")
	case node.Child("bgp") != nil:
		return f, r.refuse("bgp", "%s", inexpressible(r.name, "a BGP speaker"))
	case node.Child("vrf") != nil:
		return f, r.refuse("vrf", "%s", inexpressible(r.name, "a VRF"))
	}
	given := in.Child("address").Value()
	addr := given
	if _, _, err := net.SplitHostPort(addr); err != nil {
		addr = net.JoinHostPort(strings.Trim(addr, "[]"), netconfPort)
	}
	if f.Address, err = canonicalAgent(addr); err != nil {
		return f, r.refuse("netconf/address", "%q %v", given, err)
	}
	f.Login = southbound.Login{
		User: in.Child("user").Value(), HostKey: in.Child("host-key").Value(),
		PrivateKey: in.Child("private-key").Value(), Password: in.Child("password").Value(),
	}
	if err := f.Login.Check(); err != nil {
		return f, r.refuse("netconf", "%v", err)
	}
	return f, nil
}

func inexpressible(node, what string) string {
	return `node "` + node + `" is a foreign router, and RFC 9314 cannot express ` + what
}

// foreignIngressLeaves are all that an LSP from a foreign router may have.
var foreignIngressLeaves = []string{"name", "description", "from", "to", "hops", "fec", "egress-labels", "monitored", "profile", "admin-down"}

// checkForeignEnds refuses what the standard model has no place for.
func (p *planner) checkForeignEnds(d *draft) error {
	if d.from.foreign() {
		for _, leaf := range d.node.Names() {
			if !slices.Contains(foreignIngressLeaves, leaf) {
				return d.ref.refuse(leaf, "%s", inexpressible(d.Ingress, "this at an ingress; leave it out"))
			}
		}
		if kinds := d.node.Child("fec").Names(); len(kinds) > 0 && kinds[0] != "ldp" {
			return d.ref.refuse("fec", "%s", inexpressible(d.Ingress, "a FEC of kind "+kinds[0]+" at an ingress, only an ldp prefix"))
		}
		if p.entry(ref{profileList, d.profile}).Child("verify-interval") != nil {
			return d.ref.refuse("", "%s", inexpressible(d.Ingress, `the verify-interval of profile "`+d.profile+`"`))
		}
	}
	if d.to.foreign() {
		for _, leaf := range [...]string{"egress-labels", "reverse", "reverse-segments"} {
			if d.node.Child(leaf) != nil {
				return d.ref.refuse(leaf, "%s", inexpressible(d.Egress, "this at an egress; leave it out"))
			}
		}
		if end := d.in.GetNextHop(); d.in.GetMplsInUdp() && (end == "" || slices.Contains(d.to.Addresses, address(end))) {
			return d.ref.refuse("mpls-in-udp", "%s", inexpressible(d.Egress, "the end of a tunnel"))
		}
	}
	return nil
}

// deriveForeignEnds gives a foreign end the entry that an agent would get, with only
// what RFC 9314 has. Package southbound turns that into the standard model.
func (d *draft) deriveForeignEnds() (err error) {
	if !d.monitored {
		return nil
	}
	if d.from.foreign() {
		out := maps.Clone(d.fecs)
		set(out, "source-addr", d.from.address(d.ipv6))
		set(out, "admin-down", d.AdminDown)
		d.session.addTo(out)
		if d.ingress, err = routerEntry(d.ingressPath(), out); err != nil {
			return err
		}
		d.group = "the session group of " + d.ingress.Child("fec").Child("ldp").Value()
		d.Polled = !d.to.managed()
	}
	if d.to.foreign() {
		out := fields{"name": d.Name}
		d.session.addTo(out)
		d.match = match{egress: d.Egress, foreign: true}
		d.binding, err = routerEntry(entryPath(bindingList, d.Name), out)
	}
	return err
}
