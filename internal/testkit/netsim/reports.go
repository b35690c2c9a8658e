package netsim

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/bus"
)

// reportAll sends what a snapshot consists of.
func (a *Agent) reportAll() {
	snapshot := bus.Event{Type: bus.Snapshot, Part: 1, Parts: 1}
	if !a.Released {
		snapshot.TablesFrom = a.seq + 1
		a.reportInterfaces()
		a.reportTables()
	}
	for _, e := range a.ends {
		snapshot.Sessions = append(snapshot.Sessions, e.shown)
	}
	a.emit(snapshot)
}

func (a *Agent) reportInterfaces() {
	interfaces := []bus.Interface{{Name: "lo", Loopback: true, Addresses: []netip.Prefix{hostPrefix(a.router.loopback)}}}
	for _, p := range a.router.ports {
		subnet := netip.PrefixFrom(p.address, 31)
		if !subnet.Contains(p.far.address) {
			subnet = netip.PrefixFrom(p.address, 30)
		}
		interfaces = append(interfaces, bus.Interface{
			Name: p.name, MPLS: true, Addresses: []netip.Prefix{subnet}, Neighbours: []bus.Neighbour{{Address: p.far.address}},
		})
	}
	a.emit(bus.Event{Type: bus.InterfacesChanged, Interfaces: interfaces})
}

func hostPrefix(address netip.Addr) netip.Prefix { return netip.PrefixFrom(address, address.BitLen()) }

// reportTables sends all the forwarding entries that are asked for.
func (a *Agent) reportTables() {
	f := &bus.Forwarding{First: true, Last: true}
	for _, address := range a.config.reported {
		a.describeEntries(f, address)
	}
	a.emit(bus.Event{Type: bus.RoutesChanged, Forwarding: f})
}

// reportEntries sends those of them that have changed.
func (a *Agent) reportEntries(moved []bool) {
	f := new(bus.Forwarding)
	for _, address := range a.config.reported {
		if egress := a.net.byLoopback[address]; egress != nil && moved[egress.index] {
			a.describeEntries(f, address)
		}
	}
	if len(f.Routes) > 0 {
		a.emit(bus.Event{Type: bus.RoutesChanged, Forwarding: f})
	}
}

func (a *Agent) describeEntries(f *bus.Forwarding, address netip.Addr) {
	r, egress := a.router, a.net.byLoopback[address]
	route := bus.PrefixRoute{Prefix: hostPrefix(address), Local: egress == r}
	if egress != nil && egress != r {
		e := &r.table[egress.index]
		route.NextHops = describeNextHops(e.routed, egress)
		if len(e.switched) > 0 || !f.First {
			f.Labels = append(f.Labels, bus.LabelRoute{Label: r.labelFor(egress), NextHops: describeNextHops(e.switched, egress)})
		}
	}
	f.Routes = append(f.Routes, route)
}

func describeNextHops(ports []*port, egress *Router) (nextHops []bus.NextHop) {
	for _, p := range ports {
		nextHops = append(nextHops, bus.NextHop{Interface: p.name, Address: p.far.address, Labels: p.labelsOut(egress)})
	}
	return nextHops
}
