package compile

import (
	"maps"
	"net/netip"
	"slices"
	"strconv"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// mainTable stands for the main routing table of each router's VRF.
const mainTable = 254

// Route is an entry of the forwarding tables that agents are asked to report.
type Route struct {
	// Table is the one that the ingress looks in, or zero for the main one. Other routers always
	// use the main one.
	Table  uint32
	Prefix netip.Prefix
}

// routeCounts counts the users of each prefix, by table.
type routeCounts map[uint32]map[netip.Prefix]int

func (c routeCounts) add(table uint32, prefix netip.Prefix, n int) {
	if c[table] == nil {
		c[table] = map[netip.Prefix]int{}
	}
	c[table][prefix] += n
	if c[table][prefix] == 0 {
		delete(c[table], prefix)
	}
}

func (c routeCounts) addFootprint(f *Footprint, n int) {
	if f == nil || !f.Route.Prefix.IsValid() {
		return
	}
	c.add(mainTable, f.Route.Prefix, n)
	if f.Route.Table != 0 {
		c.add(f.Route.Table, f.Route.Prefix, n)
	}
}

// addNode counts a node's first loopback. Those that were found are all counted, since the
// routes to them decide which comes first.
func (c routeCounts) addNode(node *intended.Node, n int) {
	if node == nil {
		return
	}
	for i, addr := range slices.Concat(node.Addresses, node.Candidates) {
		if i == 0 || node.FindsAddresses {
			c.add(mainTable, netip.PrefixFrom(addr, addr.BitLen()), n)
		}
	}
}

func reportedPath(table uint32) yangtree.Path {
	return BFDPath().Child("reported-routes", "table", strconv.FormatUint(uint64(table), 10))
}

// placeReportedRoutes gives the same lists to each agent that can report routes.
func (p *Plan) placeReportedRoutes() {
	for name, node := range p.change.Nodes {
		p.change.routeCounts.addNode(p.was.nodes[name], -1)
		p.change.routeCounts.addNode(node, +1)
	}
	for table, counts := range p.change.routeCounts {
		if p.prefixesChange(table, counts) {
			p.change.reported[table] = p.encodeReported(table, counts)
		}
	}
	if len(p.change.reported) > 0 {
		for name := range p.was.routers {
			if p.Node(name).Has(bus.ReportedRoutes) {
				p.putReported(name, p.change.reported)
			}
		}
	}
	for name, node := range p.change.Nodes {
		if node.Has(bus.ReportedRoutes) {
			p.putReported(name, p.was.reported)
			p.putReported(name, p.change.reported)
			continue
		}
		for table := range p.was.reported {
			p.put(name, reportedPath(table), nil)
		}
	}
}

func (p *Plan) putReported(node string, entries map[uint32]*yangtree.Node) {
	for table, entry := range entries {
		p.put(node, reportedPath(table), entry)
	}
}

func (p *Plan) prefixesChange(table uint32, counts map[netip.Prefix]int) bool {
	for prefix, n := range counts {
		if before := p.was.routeCounts[table][prefix]; before == 0 || before+n == 0 {
			return true
		}
	}
	return false
}

// encodeReported returns a table's entry, or nil if none of its prefixes has a user left.
func (p *Plan) encodeReported(table uint32, counts map[netip.Prefix]int) *yangtree.Node {
	before := p.was.routeCounts[table]
	prefixes := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(counts))
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	out := &model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_ReportedRoutes{Table: &table}
	for _, prefix := range slices.Compact(prefixes) {
		if before[prefix]+counts[prefix] > 0 {
			out.Prefixes = append(out.Prefixes, prefix.String())
		}
	}
	if len(out.Prefixes) == 0 {
		return nil
	}
	entry, err := schema.Router().Encode(reportedPath(table), out)
	p.OK(err)
	return entry
}

func (c *Compiler) adoptReportedRoutes(change *Change) {
	for table, counts := range change.routeCounts {
		for prefix, n := range counts {
			c.routeCounts.add(table, prefix, n)
		}
	}
	for table, entry := range change.reported {
		store(c.reported, table, entry)
	}
}
