package compile

import (
	"errors"
	"maps"
	"net"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var hostName = regexp.MustCompile(`^[a-z0-9_]([a-z0-9_.-]{0,252})$`)

// identity is something that only one node may have.
type identity struct{ leaf, value string }

func identitiesOf(n *intended.Node) []identity {
	if n == nil {
		return nil
	}
	var all []identity
	for _, addr := range n.Addresses {
		all = append(all, identity{"addresses", addr.String()})
	}
	if n.HasAgent() {
		all = append(all, identity{"agent", n.Agent})
	}
	if n.IsForeign() {
		all = append(all, identity{"netconf/address", n.Foreign.Address})
	}
	return all
}

// NodeChanged reports whether a node has come or gone, or is now reached or addressed otherwise.
func (p *Plan) NodeChanged(name string) bool {
	_, changed := p.change.Nodes[name]
	return changed
}

// AnyNodeChanged reports whether NodeChanged is true of any.
func (p *Plan) AnyNodeChanged() bool { return len(p.change.Nodes) > 0 }

// Node returns a node, or nil.
func (p *Plan) Node(name string) *intended.Node {
	if n, changed := p.change.Nodes[name]; changed {
		return n
	}
	return p.was.nodes[name]
}

// candidates returns the names of a list's entries that changed, and of all that is or was found.
func candidates[V any](p *Plan, list string, before, after map[string]V) []string {
	var names []string
	for r := range p.Changed(list) {
		names = append(names, r.Name)
	}
	if p.change.found != p.was.found {
		names = slices.AppendSeq(names, maps.Keys(before))
		names = slices.AppendSeq(names, maps.Keys(after))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (p *Plan) planNodes() {
	for _, name := range candidates(p, nodeList, p.was.found.Nodes, p.change.found.Nodes) {
		r, found := NodeRef(name), p.change.found.Nodes[name]
		var node *intended.Node
		if entry := p.Entry(r); entry != nil || found.Revealed {
			var err error
			if node, err = p.readNode(r, entry); !p.OK(err) || !p.OK(p.checkName(r)) {
				continue
			}
			node.Features = found.Features
			if len(node.Addresses) == 0 {
				node.Addresses = found.Loopbacks
			}
		}
		if reflect.DeepEqual(p.was.nodes[name], node) {
			continue
		}
		p.change.Nodes[name] = node
		p.Touch(r)
	}
	p.checkIdentities()
}

func (p *Plan) checkIdentities() {
	fresh := map[identity]string{}
	for _, name := range slices.Sorted(maps.Keys(p.change.Nodes)) {
		for _, c := range identitiesOf(p.change.Nodes[name]) {
			for holder := range p.was.identities.All(c) {
				if _, changed := p.change.Nodes[holder]; !changed {
					fresh[c] = holder
				}
			}
			if holder, taken := fresh[c]; taken {
				p.OK(NodeRef(name).Refuse(c.leaf, "node %q has %s too", holder, c.value))
			}
			fresh[c] = name
		}
	}
}

func (p *Plan) readNode(r Ref, entry *yangtree.Node) (*intended.Node, error) {
	node := &intended.Node{Name: r.Name}
	for _, text := range entry.Child("addresses").Values() {
		addr, err := netip.ParseAddr(text)
		if err != nil || !rules.Routable(addr) {
			return nil, r.Refuse("addresses", "%s is not a routable unicast address; give the router's loopback", text)
		}
		node.Addresses = append(node.Addresses, addr)
	}
	var err error
	if node.Foreign, err = p.readForeign(r, entry); err != nil {
		return nil, err
	}
	if agent := entry.Child("agent"); agent != nil {
		if node.Agent, err = canonicalAgent(agent.Value()); err != nil {
			return nil, r.Refuse("agent", "%q %v", agent.Value(), err)
		}
	}
	return node, nil
}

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
func (p *Plan) checkName(r Ref) error {
	for _, other := range [...]struct{ list, noun string }{{nodeList, "node"}, {linkList, "link"}, {riskList, "risk group"}} {
		if other.list != r.List && p.Entry(Ref{other.list, r.Name}) != nil {
			return r.Refuse("", "a %s has the same name; incidents name nodes, links and risk groups alike, so rename one", other.noun)
		}
	}
	return nil
}

// Link finds a link by name, be it declared or found.
func (p *Plan) Link(name string) (network.Link, bool) {
	l, changed := p.change.Links[name]
	if !changed {
		l = p.was.links[name]
	}
	if l == nil {
		return network.Link{}, false
	}
	return *l, true
}

// ChangedLinks returns, in order, the links that have come, gone or changed, and those of each
// node that has changed, if only in its features. A link that was found may have no Entry.
func (p *Plan) ChangedLinks() []string {
	names := slices.Collect(maps.Keys(p.change.Links))
	for node := range p.change.Nodes {
		names = slices.AppendSeq(names, p.was.linksAt.All(node))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Ends returns the ends of a hop's link: the one that it leaves by, and the one that it arrives at.
func (p *Plan) Ends(hop network.Hop) (near, far network.End) {
	l, _ := p.Link(hop.Link)
	return l.Ends(hop.From)
}

// Walk follows an entry's links from a node.
func (p *Plan) Walk(r Ref, from string, links []string) ([]network.Hop, error) {
	hops, err := network.Walk(p, from, links)
	if err != nil {
		return nil, r.Refuse("", "%v", err)
	}
	return hops, nil
}

// ParseAddr reads what the schema has checked. It is invalid if text is empty.
func ParseAddr(text string) netip.Addr {
	addr, _ := netip.ParseAddr(text)
	return addr
}

func (p *Plan) planLinks() {
	for _, name := range candidates(p, linkList, p.was.found.Links, p.change.found.Links) {
		r := LinkRef(name)
		var link *network.Link
		if entry := p.Entry(r); entry != nil {
			link = new(network.ReadLink(entry))
			if p.OK(p.checkName(r)) {
				p.OK(checkLink(r, *link))
			}
		} else if found, ok := p.change.found.Links[name]; ok {
			link = &found
		}
		if reflect.DeepEqual(p.was.links[name], link) && yangtree.Equal(p.Entry(r), p.OldEntry(r)) {
			continue
		}
		p.Touch(r)
		p.change.Links[name] = link
	}
	p.checkLinkInterfaces()
}

func checkLink(r Ref, l network.Link) error {
	if l.A.Node == l.Z.Node {
		return r.Refuse("", "both ends are at node %q; a link joins two nodes", l.A.Node)
	}
	return errors.Join(checkEnd(r, "a/address", l.A), checkEnd(r, "z/address", l.Z))
}

func checkEnd(r Ref, leaf string, e network.End) error {
	if e.Address.IsValid() && !IsNeighbor(e.Address) {
		return r.Refuse(leaf, "%s is not the unicast address of a neighbour", e.Address)
	}
	return nil
}

// IsNeighbor reports whether an address can be that of a next hop or a peer.
func IsNeighbor(addr netip.Addr) bool {
	return rules.Routable(addr) || addr.IsLinkLocalUnicast() && !addr.Is4In6()
}

func (p *Plan) planRiskGroups() {
	for r, entry := range p.Changed(riskList) {
		p.change.RiskGroups[r.Name] = entry.Child("links").Values()
		if entry != nil {
			p.OK(p.checkName(r))
		}
	}
}
