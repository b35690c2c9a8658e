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

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/merge"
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
	if n.Discriminator != 0 {
		all = append(all, identity{"s-bfd-discriminator", strconv.FormatUint(uint64(n.Discriminator), 10)})
	}
	if n.IsForeign() {
		all = append(all, identity{"netconf/address", n.Foreign.Address})
	}
	return all
}

// NodeChanged reports whether a node has come or gone, or is now reached or addressed otherwise.
func (p *Plan) NodeChanged(name string) bool {
	node, changed := p.change.Nodes[name]
	return changed && !alikeToPaths(p.was.nodes[name], node)
}

// alikeToPaths reports whether two versions of a node differ in nothing that paths are derived from.
func alikeToPaths(a, b *intended.Node) bool {
	if a == nil || b == nil {
		return a == b
	}
	for _, feature := range [...]bus.Feature{bus.LossCounting, bus.Padding, bus.STAMP, bus.SizeTrials, bus.PseudowireTrials, bus.TreeTrials, bus.SBFD, bus.Loops, bus.TailPolling} {
		if a.Has(feature) != b.Has(feature) {
			return false
		}
	}
	if a.Discriminator != b.Discriminator || a.MaxLabelDepth != b.MaxLabelDepth {
		return false
	}
	return a.Agent == b.Agent && a.Foreign == b.Foreign && a.FindsAddresses == b.FindsAddresses && slices.Equal(a.Addresses, b.Addresses)
}

// AnyNodeChanged is false if NodeChanged is false of all.
func (p *Plan) AnyNodeChanged() bool { return len(p.change.Nodes) > 0 }

// Node returns a node, or nil.
func (p *Plan) Node(name string) *intended.Node {
	if n, changed := p.change.Nodes[name]; changed {
		return n
	}
	return p.was.nodes[name]
}

func (p *Plan) planNodes() {
	edited := map[string]bool{}
	for r := range p.Changed(nodeList) {
		edited[r.Name] = true
	}
	names := slices.Collect(maps.Keys(edited))
	if p.change.merged != p.was.merged {
		names = slices.AppendSeq(names, maps.Keys(p.was.nodes))
		names = slices.AppendSeq(names, maps.Keys(p.change.merged.Revealed))
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		old := p.was.nodes[name]
		node, err := p.mergeNode(NodeRef(name), edited[name])
		switch {
		case !p.OK(err):
		case !alikeToPaths(old, node):
			p.change.Nodes[name] = node
			p.Touch(NodeRef(name))
		case !reflect.DeepEqual(old, node):
			p.change.Nodes[name] = node
		}
	}
	p.checkIdentities()
}

// mergeNode returns a node with what was found of it, or nil. Its entry is read only if it was edited.
func (p *Plan) mergeNode(r Ref, edited bool) (node *intended.Node, err error) {
	merged := p.change.merged
	switch entry := p.Entry(r); {
	case entry == nil && merged.Revealed[r.Name]:
		return &intended.Node{Name: r.Name, Addresses: merged.Loopbacks[r.Name]}, nil
	case entry == nil:
		return nil, nil
	case edited:
		if node, err = p.readNode(r, entry); err != nil {
			return nil, err
		}
		if err := p.checkName(r); err != nil {
			return nil, err
		}
	default:
		node = new(*p.was.nodes[r.Name])
	}
	node.Features = merged.Findings.Nodes[r.Name].Features
	node.Candidates = merged.Findings.Nodes[r.Name].Candidates
	node.FindsAddresses = merged.Declared.Nodes[r.Name].FindsAddresses()
	if node.FindsAddresses {
		node.Addresses = merged.Loopbacks[r.Name]
	}
	return node, nil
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
	return node, readRoundTrips(r, entry, node)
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
	l, ok := p.change.merged.Links[name]
	return l, ok
}

// LinksAt returns a node's links in order, be they declared or found.
func (p *Plan) LinksAt(node string) []string {
	names := slices.AppendSeq(slices.Collect(p.was.linksAt.All(node)), maps.Keys(p.change.Links))
	names = slices.DeleteFunc(names, func(name string) bool {
		l, _ := p.Link(name)
		return l.A.Node != node && l.Z.Node != node
	})
	slices.Sort(names)
	return slices.Compact(names)
}

// Links returns all links, be they declared or found, in no order.
func (p *Plan) Links() []network.Link { return slices.Collect(maps.Values(p.change.merged.Links)) }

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

// Ends returns the ends of a hop's link: the one that it leaves by, and the one that it arrives
// at. What was found counts only if the intent gives no way into the link, so that a finding
// never changes a path that works.
func (p *Plan) Ends(hop network.Hop) (near, far network.End) {
	if near, far = p.DeclaredEnds(hop); near.Interface != "" || far.Address.IsValid() {
		return near, far
	}
	l, _ := p.Link(hop.Link)
	return l.Ends(hop.From)
}

// DeclaredEnds is Ends, without anything that was found.
func (p *Plan) DeclaredEnds(hop network.Hop) (near, far network.End) {
	if l := p.change.merged.Declared.Links[hop.Link]; l.HasEnds() {
		return l.Ends(hop.From)
	}
	return network.End{Node: hop.From}, network.End{Node: hop.To}
}

// CheckLinks fails if an entry names a link that is retired, or has not been found yet.
func (p *Plan) CheckLinks(r Ref, links []string) error {
	for _, name := range links {
		entry, declared := p.change.merged.Declared.Links[name]
		switch _, inForce := p.Link(name); {
		case inForce || !declared:
		case entry.Retired:
			return r.Refuse("", "link %q is retired", name)
		default:
			return AwaitLink("", r.Refuse("", "link %q has not been found", name))
		}
	}
	return nil
}

// Walk follows an entry's links from a node.
func (p *Plan) Walk(r Ref, from string, links []string) ([]network.Hop, error) {
	if err := p.CheckLinks(r, links); err != nil {
		return nil, err
	}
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
	for r, entry := range p.Changed(linkList) {
		p.changeLink(r.Name)
		if entry != nil && p.OK(p.checkName(r)) {
			p.OK(checkLink(r, p.change.merged.Declared.Links[r.Name]))
		}
	}
	if before, after := p.was.merged, p.change.merged; before != after {
		for _, links := range [...]map[string]network.Link{before.Links, after.Links} {
			for name := range links {
				if before.Links[name] != after.Links[name] {
					p.changeLink(name)
				}
			}
		}
	}
	p.checkLinkInterfaces()
}

func (p *Plan) changeLink(name string) {
	p.Touch(LinkRef(name))
	p.change.Links[name] = nil
	if l, ok := p.Link(name); ok {
		p.change.Links[name] = &l
	}
}

func checkLink(r Ref, l merge.Link) error {
	if !l.HasEnds() {
		return nil
	}
	if l.A.Node == "" || l.Z.Node == "" {
		return r.Refuse("", "it needs a node at both a and z, or no ends at all if it is a link that was found")
	}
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
		p.change.RiskGroups[r.Name] = p.change.merged.RiskGroup(r.Name)
		if entry != nil {
			p.OK(p.checkName(r))
		}
	}
	if len(p.change.Links) == 0 {
		return
	}
	for name := range p.change.merged.Declared.RiskGroups {
		if links := p.change.merged.RiskGroup(name); !slices.Equal(links, p.was.merged.RiskGroup(name)) {
			p.change.RiskGroups[name] = links
		}
	}
}
