// Package netsim is a network that moves, in virtual time, for testing a controller's diagnosis.
//
// Its routers run an IGP and LDP or segment routing, and each installs its tables at its own
// time. Packets go hop by hop by those tables. Its agents take the config that a controller
// compiles, and report what real ones do, over a connection that may cross the same network.
//
// It has IPv4, point-to-point links, and LSPs that take their labels from the kernel.
package netsim

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// DefaultMetric is that of a link which is given no other.
const DefaultMetric = 10

// Controller is told what reaches the controller's host.
type Controller interface {
	// Store is called for each event that goes into the history.
	Store(e *bus.Event)
	// Event is called as natsbus.Hub.Follow would call it.
	Event(e *bus.Event, current bool)
	// Synced is called when an agent has the config of a revision.
	Synced(node string, revision uint64)
}

// Network is routers, links and agents. Its methods are not safe for concurrent use.
type Network struct {
	clock
	// SegmentRouting takes the place of LDP. It must be set before Start.
	SegmentRouting bool
	// Convergence returns how long a router takes to follow the change that is being made.
	Convergence func(*Router) time.Duration
	// LabelDelay is how long LDP's labels follow the routes, on a link that comes back.
	LabelDelay time.Duration
	// Home is the router that the controller hangs off. If it is nil, management is out of band.
	Home *Router
	// Log, if set, is told when a router's tables change, and when an agent's connection does.
	Log func(format string, args ...any)
	// Failing, if set, is told when an end of an LSP's session falls, unless its peer was removed or
	// stopped, and each time that its ingress repeats a bootstrap once it is no longer shown as starting.
	Failing func()

	// Measured, if set, is given the agents' numbers. Probes adds delay and size to their counts.
	Measured func(*bus.Measurements)
	Probes   bool
	// Background is the share of packets that every link loses, and Dice draws which.
	Background float64
	Dice       *rand.Rand

	Routers []*Router
	Links   []*Link

	controller Controller
	started    bool
	byLoopback map[netip.Addr]*Router
	// changes counts those of links and tables, and so dates what is worked out from them.
	changes        uint64
	discriminators uint32
	// trail, if set, collects the ports that a packet leaves by.
	trail *[]*port
}

// Router is one that forwards.
type Router struct {
	Name string
	// Agent is nil if it has none.
	Agent *Agent
	// AnswersPing says that it answers LSP Ping without an agent, as vendors' routers do.
	AnswersPing bool

	net      *Network
	index    int
	loopback netip.Addr
	ports    []*port
	// off says that it has no power, and dark that its neighbours have no carrier for that reason.
	off, dark bool
	// known is its link-state database, by link, and table its forwarding entries, by destination.
	known []linkState
	table []entry
}

// Link joins two routers.
type Link struct {
	Name string
	// Drops counts the times that it has been found to drop the packets of an LSP's session.
	Drops int
	// Lost counts the sessions' packets that it has lost at random.
	Lost int
	// Losing, if set, is told when each of those was lost. Light loss is told up to a second late, and out of order.
	Losing func(at time.Time)
	// MTU is what its interfaces say that they take. Zero stands for DefaultMTU.
	MTU uint32

	net       *Network
	index     int
	ends      [2]port
	metric    int
	unplugged bool
}

// port is one end of a link.
type port struct {
	link    *Link
	router  *Router
	far     *port
	name    string
	address netip.Addr
	// cut says that what it sends is lost.
	cut bool
	Impairment
	// labelsFrom is when its router has LDP's labels from the far one.
	labelsFrom time.Duration
}

// New returns the network that an intent describes, with the addresses and interfaces that it
// lacks made up. If random is nil, no timer has any jitter.
func New(intent *yangtree.Node, c Controller, start time.Time, random *rand.Rand) *Network {
	n := &Network{clock: clock{start: start, random: random}, controller: c, byLoopback: map[netip.Addr]*Router{}}
	n.Convergence = func(*Router) time.Duration { return time.Second }
	for node := range intent.Child("network").Child("nodes").Entries() {
		n.addRouter(node)
	}
	for entry := range intent.Child("network").Child("links").Entries() {
		n.addLink(network.ReadLink(entry))
	}
	for _, r := range n.Routers {
		r.known = make([]linkState, len(n.Links))
		r.table = make([]entry, len(n.Routers))
	}
	return n
}

func (n *Network) addRouter(node *yangtree.Node) {
	r := &Router{Name: node.Child("name").Value(), net: n, index: len(n.Routers)}
	r.loopback = netip.AddrFrom4([4]byte{10, 255, byte(r.index >> 8), byte(r.index)})
	if addresses := network.ReadAddresses(node); len(addresses) > 0 {
		r.loopback = addresses[0]
	}
	if node.Child("agent") != nil {
		r.Agent = newAgent(r)
	}
	n.Routers = append(n.Routers, r)
	n.byLoopback[r.loopback] = r
}

func (n *Network) addLink(given network.Link) {
	l := &Link{Name: given.Name, net: n, index: len(n.Links), metric: DefaultMetric}
	for i, end := range [...]network.End{given.A, given.Z} {
		r := n.Router(end.Node)
		l.ends[i] = port{
			link: l, router: r, far: &l.ends[1-i],
			name:    cmp.Or(end.Interface, fmt.Sprint("sim", len(r.ports))),
			address: cmp.Or(end.Address, netip.AddrFrom4([4]byte{10, byte(l.index >> 8), byte(l.index), byte(1 + i)})),
		}
		r.ports = append(r.ports, &l.ends[i])
	}
	n.Links = append(n.Links, l)
}

// Start gives each router its converged tables, and starts the agents.
func (n *Network) Start() {
	states := n.linkStates(n.Links)
	for _, r := range n.Routers {
		r.learn(n.Links, states)
	}
	n.started = true
	for _, r := range n.Routers {
		if r.Agent != nil {
			r.Agent.Start()
		}
	}
}

// Router returns the one with a name, or nil.
func (n *Network) Router(name string) *Router {
	for _, r := range n.Routers {
		if r.Name == name {
			return r
		}
	}
	return nil
}

// Link returns the one with a name, or nil.
func (n *Network) Link(name string) *Link {
	for _, l := range n.Links {
		if l.Name == name {
			return l
		}
	}
	return nil
}

// Links returns those that end at the router.
func (r *Router) Links() (links []*Link) {
	for _, p := range r.ports {
		links = append(links, p.link)
	}
	return links
}

// Ends returns the routers that the link joins.
func (l *Link) Ends() [2]*Router { return [2]*Router{l.ends[0].router, l.ends[1].router} }

// Metric returns the link's cost in the IGP.
func (l *Link) Metric() int { return l.metric }

func (n *Network) logf(format string, args ...any) {
	if n.Log != nil {
		n.Log(format, args...)
	}
}

func (n *Network) noteFailure() {
	if n.Failing != nil {
		n.Failing()
	}
}

func (p *port) hasCarrier() bool { return !p.link.unplugged && !p.far.router.dark }

// delivers reports whether what the port sends is taken by the far router.
func (p *port) delivers() bool {
	return !p.cut && !p.link.unplugged && !p.router.off && !p.far.router.off
}
