package compile

import (
	"net"
	"strings"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// netconfPort is the one of RFC 6242 §3.
const netconfPort = "830"

// Foreign returns how a managed node is reached, if it is a foreign router.
func (c *Compiler) Foreign(node string) intended.Foreign { return c.nodes[node].Foreign }

func (p *Plan) readForeign(r Ref, node *yangtree.Node) (f intended.Foreign, err error) {
	in := node.Child("netconf")
	switch {
	case in == nil:
		return f, nil
	case node.Child("agent") != nil:
		return f, r.Refuse("netconf", "the node has an agent too; give one of them")
	case node.Child("bgp") != nil:
		return f, r.Refuse("bgp", "%s", Inexpressible(r.Name, "a BGP speaker"))
	case node.Child("vrf") != nil:
		return f, r.Refuse("vrf", "%s", Inexpressible(r.Name, "a VRF"))
	}
	given := in.Child("address").Value()
	addr := given
	if _, _, err := net.SplitHostPort(addr); err != nil {
		addr = net.JoinHostPort(strings.Trim(addr, "[]"), netconfPort)
	}
	if f.Address, err = canonicalAgent(addr); err != nil {
		return f, r.Refuse("netconf/address", "%q %v", given, err)
	}
	f.Login = intended.Login{
		User: in.Child("user").Value(), HostKey: in.Child("host-key").Value(),
		PrivateKey: in.Child("private-key").Value(), Password: in.Child("password").Value(),
	}
	if err := p.was.config.CheckLogin(f.Login); err != nil {
		return f, r.Refuse("netconf", "%v", err)
	}
	return f, nil
}

// Inexpressible says that a foreign router cannot be given something.
func Inexpressible(node, what string) string {
	return `node "` + node + `" is a foreign router, and RFC 9314 cannot express ` + what
}
