package compile

import (
	"errors"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var hostName = regexp.MustCompile(`^[a-z0-9_]([a-z0-9_.-]{0,252})$`)

// claim is something that only one node may have.
type claim struct{ leaf, value string }

func (n *Node) claims() []claim {
	if n == nil {
		return nil
	}
	var claims []claim
	for _, addr := range n.Addresses {
		claims = append(claims, claim{"addresses", addr.String()})
	}
	if n.managed() {
		claims = append(claims, claim{"agent", n.Agent})
	}
	if n.foreign() {
		claims = append(claims, claim{"netconf/address", n.Foreign.Address})
	}
	return claims
}

// managed reports whether the node has an agent.
func (n *Node) managed() bool { return n != nil && n.Agent != "" }

// address returns the node's first address of a family, if it has one.
func (n *Node) address(ipv6 bool) netip.Addr {
	if i := slices.IndexFunc(n.Addresses, func(a netip.Addr) bool { return a.Is6() == ipv6 }); i >= 0 {
		return n.Addresses[i]
	}
	return netip.Addr{}
}

// firstAddress is not valid if the node has none.
func (n *Node) firstAddress() netip.Addr {
	if len(n.Addresses) == 0 {
		return netip.Addr{}
	}
	return n.Addresses[0]
}

// node returns a node of the new intent, or nil.
func (p *planner) node(name string) *Node {
	if n, changed := p.Nodes[name]; changed {
		return n
	}
	return p.was.nodes[name]
}

func (p *planner) planNodes() {
	for r, entry := range p.changed(nodeList) {
		var node *Node
		if entry != nil {
			var err error
			if node, err = readNode(r, entry); !p.ok(err) || !p.ok(p.checkName(r)) {
				continue
			}
			if old := p.was.nodes[r.name]; old != nil && old.Agent == node.Agent && old.Foreign == node.Foreign && slices.Equal(old.Addresses, node.Addresses) {
				continue
			}
		}
		p.Nodes[r.name] = node
		p.touch(r)
	}
	p.checkClaims()
}

func (p *planner) checkClaims() {
	fresh := map[claim]string{}
	for _, name := range sortedKeys(p.Nodes) {
		for _, c := range p.Nodes[name].claims() {
			for holder := range p.was.claims.All(c) {
				if _, changed := p.Nodes[holder]; !changed {
					fresh[c] = holder
				}
			}
			if holder, taken := fresh[c]; taken {
				p.ok(ref{nodeList, name}.refuse(c.leaf, "node %q has %s too", holder, c.value))
			}
			fresh[c] = name
		}
	}
}

func readNode(r ref, entry *yangtree.Node) (*Node, error) {
	node := &Node{Name: r.name}
	for _, text := range entry.Child("addresses").Values() {
		addr, err := netip.ParseAddr(text)
		if err != nil || !routable(addr) {
			return nil, r.refuse("addresses", "%s is not a routable unicast address; give the router's loopback", text)
		}
		node.Addresses = append(node.Addresses, addr)
	}
	var err error
	if node.Foreign, err = readForeign(r, entry); err != nil {
		return nil, err
	}
	if agent := entry.Child("agent"); agent != nil {
		if node.Agent, err = canonicalAgent(agent.Value()); err != nil {
			return nil, r.refuse("agent", "%q %v", agent.Value(), err)
		}
	}
	return node, nil
}

func routable(addr netip.Addr) bool { return addr.IsGlobalUnicast() && !addr.Is4In6() }

func canonicalAgent(text string) (string, error) {
	host, service, err := net.SplitHostPort(text)
	if err != nil {
		return "", errors.New("is not HOST:PORT, such as 192.0.2.1:9339 or [2001:db8::1]:9339")
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil || port == 0 {
		return "", errors.New("has no port from 1 to 65535")
	}
	addr, err := netip.ParseAddr(host)
	switch host = strings.ToLower(host); {
	case err == nil && (addr.IsUnspecified() || addr.IsMulticast()):
		return "", errors.New("is not the address of one host")
	case err == nil:
		host = addr.Unmap().String()
	case !hostName.MatchString(host) || strings.Trim(host, "0123456789.") == "":
		return "", errors.New("has neither an IP address nor a host name")
	}
	return net.JoinHostPort(host, strconv.FormatUint(port, 10)), nil
}

// checkName keeps the names that an incident may list as suspects apart.
func (p *planner) checkName(r ref) error {
	for _, other := range [...]struct{ list, noun string }{{nodeList, "node"}, {linkList, "link"}, {riskList, "risk group"}} {
		if other.list != r.list && p.entry(ref{other.list, r.name}) != nil {
			return r.refuse("", "a %s has the same name; incidents name nodes, links and risk groups alike, so rename one", other.noun)
		}
	}
	return nil
}

// Crossing is a link in one direction, and the address and interface that it
// arrives at.
type Crossing struct {
	correlate.Hop
	Address   netip.Addr
	Interface string
}

type link struct{ a, z linkEnd }

type linkEnd struct {
	node, iface string
	address     netip.Addr
}

// from returns the link's ends as seen from a node, if it is at one of them.
func (l *link) from(node string) (near, far linkEnd, ok bool) {
	if l.z.node == node {
		return l.z, l.a, true
	}
	return l.a, l.z, l.a.node == node
}

// link returns a link of the new intent, or nil.
func (p *planner) link(name string) *link {
	if p.links[name] == nil {
		if entry := p.entry(ref{linkList, name}); entry != nil {
			p.links[name] = &link{readLinkEnd(entry.Child("a")), readLinkEnd(entry.Child("z"))}
		}
	}
	return p.links[name]
}

// walk follows an entry's links from a node.
func (p *planner) walk(r ref, at string, links []string) (hops []correlate.Hop, err error) {
	visited := map[string]bool{at: true}
	hops = slices.Grow(hops, len(links))
	for i, name := range links {
		l := p.link(name)
		if l == nil {
			return nil, r.refuse("", "hop %d: %s", i+1, undefined("link", name))
		}
		_, far, ok := l.from(at)
		switch {
		case !ok:
			return nil, r.refuse("", "hop %d: link %q joins %q and %q, but the path is at %q", i+1, name, l.a.node, l.z.node, at)
		case visited[far.node]:
			return nil, r.refuse("", "hop %d: link %q leads back to %q, which makes a loop", i+1, name, far.node)
		}
		hops = append(hops, correlate.Hop{Link: name, From: at, To: far.node})
		at, visited[far.node] = far.node, true
	}
	return hops, nil
}

func readLinkEnd(end *yangtree.Node) linkEnd {
	return linkEnd{end.Child("node").Value(), end.Child("interface").Value(), address(end.Child("address").Value())}
}

// address reads what the schema has checked. It is invalid if text is empty.
func address(text string) netip.Addr {
	addr, _ := netip.ParseAddr(text)
	return addr
}

func (p *planner) planLinks() {
	for r, entry := range p.changed(linkList) {
		p.touch(r)
		if p.Links[r.name] = nil; entry != nil && p.ok(p.checkName(r)) {
			l := p.link(r.name)
			p.ok(checkLink(r, l))
			p.Links[r.name] = []Crossing{
				{correlate.Hop{Link: r.name, From: l.a.node, To: l.z.node}, l.z.address, l.z.iface},
				{correlate.Hop{Link: r.name, From: l.z.node, To: l.a.node}, l.a.address, l.a.iface},
			}
		}
	}
	p.checkLinkInterfaces()
}

func checkLink(r ref, l *link) error {
	if l.a.node == l.z.node {
		return r.refuse("", "both ends are at node %q; a link joins two nodes", l.a.node)
	}
	return errors.Join(l.a.check(r, "a/address"), l.z.check(r, "z/address"))
}

func (e linkEnd) check(r ref, leaf string) error {
	if e.address.IsValid() && !neighbourly(e.address) {
		return r.refuse(leaf, "%s is not the unicast address of a neighbour", e.address)
	}
	return nil
}

func neighbourly(addr netip.Addr) bool {
	return routable(addr) || addr.IsLinkLocalUnicast() && !addr.Is4In6()
}

func (p *planner) planRiskGroups() {
	for r, entry := range p.changed(riskList) {
		if p.RiskGroups[r.name] = entry.Child("links").Values(); entry != nil {
			p.ok(p.checkName(r))
		}
	}
}
