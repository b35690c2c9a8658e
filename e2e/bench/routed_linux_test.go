//go:build bench

package bench

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// backbone is a ring of core routers with chords, and edge routers that each hang off two of them.
// Its IGP takes the shortest way, and just one where there are several.
type backbone struct {
	routers []*router
	edges   []*router
	owners  map[netip.Addr]*router
	links   int
}

// router is what a simulated agent reports of its kernel.
type router struct {
	number   int
	loopback netip.Addr
	ports    []*port
	// towards has the port that leads to each router, by number. Its own is nil.
	towards []*port
}

type port struct {
	router  *router
	name    string
	address netip.Prefix
	far     *port
	metric  int
}

const (
	nearMetric, farMetric = 10, 100
	// firstLabel is that of the first router, as with segment routing.
	firstLabel = 16000
)

func newBackbone(routers, cores int) *backbone {
	bb := &backbone{owners: map[netip.Addr]*router{}}
	for i := range routers {
		r := &router{number: i, loopback: netip.AddrFrom4([4]byte{198, 18, byte(i / 250), byte(1 + i%250)})}
		bb.routers = append(bb.routers, r)
		bb.owners[r.loopback] = r
	}
	bb.edges = bb.routers[cores:]
	for i, core := range bb.routers[:cores] {
		bb.connect(core, bb.routers[(i+1)%cores], nearMetric)
		bb.connect(core, bb.routers[(i+3)%cores], nearMetric)
	}
	for i, edge := range bb.edges {
		bb.connect(edge, bb.routers[i%cores], farMetric)
		bb.connect(edge, bb.routers[(i+1)%cores], 2*farMetric)
	}
	bb.adopt(bb.converge())
	return bb
}

func (bb *backbone) connect(a, z *router, metric int) {
	var ends [2]*port
	for i, r := range [...]*router{a, z} {
		n := 2*bb.links + i
		address := netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 19, byte(n >> 8), byte(n)}), 31)
		ends[i] = &port{router: r, name: fmt.Sprint("eth", 1+len(r.ports)), address: address, metric: metric}
		r.ports = append(r.ports, ends[i])
	}
	ends[0].far, ends[1].far = ends[1], ends[0]
	bb.links++
}

// converge returns what each router's towards would be with the present metrics.
func (bb *backbone) converge() [][]*port {
	towards := make([][]*port, len(bb.routers))
	for i := range towards {
		towards[i] = make([]*port, len(bb.routers))
	}
	for _, to := range bb.routers {
		distance := map[*router]int{to: 0}
		for queue := []*router{to}; len(queue) > 0; queue = queue[1:] {
			for _, p := range queue[0].ports {
				from, length := p.far.router, distance[queue[0]]+p.metric
				if known, reached := distance[from]; !reached || length < known {
					distance[from] = length
					towards[from.number][to.number] = p.far
					queue = append(queue, from)
				}
			}
		}
	}
	return towards
}

func (bb *backbone) adopt(towards [][]*port) {
	for i, r := range bb.routers {
		r.towards = towards[i]
	}
}

// way returns the port by which each router on the way to another sends.
func (r *router) way(to *router) (ports []*port) {
	for ; r != to; r = r.towards[to.number].far.router {
		ports = append(ports, r.towards[to.number])
	}
	return ports
}

// nextHop pops the label at the last hop.
func (r *router) nextHop(to *router) bus.NextHop {
	p := r.towards[to.number]
	next := bus.NextHop{Interface: p.name, Address: p.far.address.Addr()}
	if p.far.router != to {
		next.Labels = []uint32{uint32(firstLabel + to.number)}
	}
	return next
}

func (r *router) interfaces() []bus.Interface {
	all := []bus.Interface{{Name: "lo", Loopback: true, Addresses: []netip.Prefix{netip.PrefixFrom(r.loopback, 32)}}}
	for _, p := range r.ports {
		all = append(all, bus.Interface{
			Name: p.name, MAC: p.mac(), MPLS: true, Addresses: []netip.Prefix{p.address},
			Neighbours: []bus.Neighbour{{Address: p.far.address.Addr(), MAC: p.far.mac(), NextHop: slices.Contains(r.towards, p)}},
		})
	}
	return all
}

func (p *port) mac() string {
	b := p.address.Addr().As4()
	return fmt.Sprintf("02:00:00:00:%02x:%02x", b[2], b[3])
}

func (r *router) carrier() map[string]bool {
	up := map[string]bool{"lo": true}
	for _, p := range r.ports {
		up[p.name] = true
	}
	return up
}

// reportTables gives the publisher the entries of the FECs that the agent was asked for. It sends those that have changed.
func (a *simulatedAgent) reportTables() {
	var f bus.Forwarding
	for _, prefix := range a.reported {
		route := bus.PrefixRoute{Prefix: prefix, Local: prefix.Addr() == a.router.loopback}
		if to := a.backbone.owners[prefix.Addr()]; to != nil && !route.Local {
			route.NextHops = []bus.NextHop{a.router.nextHop(to)}
			f.Labels = append(f.Labels, bus.LabelRoute{Label: uint32(firstLabel + to.number), NextHops: route.NextHops})
		}
		f.Routes = append(f.Routes, route)
	}
	a.publisher.SetForwarding(f)
}

// followRoute has an end of an LSP with the kernel's labels say how it sends, or how its packets
// arrive. It reports whether that has changed.
func (a *simulatedAgent) followRoute(s *bus.Session, fec simulatedFEC) bool {
	old := *s
	from, to := a.backbone.owners[fec.Sender], a.backbone.owners[fec.Endpoint]
	if s.Kind == bus.LSPIngress {
		next := from.nextHop(to)
		s.Interface, s.NextHop, s.Labels = next.Interface, next.Address, "implicit-null"
		if len(next.Labels) > 0 {
			s.Labels = fmt.Sprint(next.Labels[0])
		}
	} else {
		way := from.way(to)
		s.Interface, s.ArrivalTTL = way[len(way)-1].far.name, uint8(256-len(way))
	}
	return *s != old
}

// reconverge reports the router's new tables, and the sessions that they change.
func (a *simulatedAgent) reconverge() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.publisher.SetInterfaces(a.router.interfaces())
	a.reportTables()
	for _, s := range a.ends {
		if fec, routed := a.routed[s]; routed && a.followRoute(s, fec) {
			a.publisher.Changed(*s)
		}
	}
}

// startLink brings up a link's session once both of its ends have their config.
func (a *simulatedAgent) startLink(c simulatedConfig) {
	end := simulatedEnd{&bus.Session{
		Kind: bus.LinkEnd, Name: c.Name, State: bus.Down, Reason: bus.Starting, RemoteState: bus.Down, LastChange: time.Now(),
		Diagnostic: "none", RemoteDiagnostic: "none", LocalDiscriminator: uint32(3e9 + len(a.ends)), Interface: c.Interface,
		Timers: bus.Timers{DesiredMinTx: c.Interval, RequiredMinRx: c.Interval, Multiplier: c.Multiplier},
	}, a}
	end.appear()
	other, found := a.lonelyLinks[c.Name]
	if !found {
		a.lonelyLinks[c.Name] = end
		return
	}
	delete(a.lonelyLinks, c.Name)
	end.RemoteDiscriminator, other.RemoteDiscriminator = other.LocalDiscriminator, end.LocalDiscriminator
	end.negotiate()
	other.negotiate()
}
