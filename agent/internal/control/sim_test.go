package control

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/frametest"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/kind/all"
	"github.com/pathpulse/pathpulse/agent/internal/kind/ip"
	"github.com/pathpulse/pathpulse/agent/internal/kind/link"
	"github.com/pathpulse/pathpulse/agent/internal/kind/loop"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/kind/pseudowire"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/agent/internal/kind/sbfd"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree/poller"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

const (
	ms        = time.Millisecond
	replyPort = 40000
	lease     = 10 * time.Second
)

var addr = netip.MustParseAddr

// sim is whole agents, but for their sockets, in virtual time. Router n has the
// addresses 192.0.2.n and 2001:db8::n. A frame for a next hop arrives at the
// router with that address, which switches it if its config has the label in transit.
type sim struct {
	*testing.T
	path    bus.PacketPath
	mu      sync.Mutex
	routers map[byte]*router
	// copies has the routers without an agent that pass each packet on to several others.
	copies   map[byte][]byte
	switches map[byte]map[mpls.Label]*spec.Transit
	packets  []packet
	// machines has those of the routers that do not have ample CPUs.
	machines map[byte]capacity.Machine
	// lose picks the packets that never arrive.
	lose func(*packet) bool
	// hold, if set, says how late a packet arrives. It sees the last hop.
	hold func(*packet) time.Duration
	// returning, if set, changes a loop's packet as it comes back.
	returning func(*packet)
	// labelTTL is that with which the packet left.
	labelTTL uint8
}

// packet is a frame that a router sent.
type packet struct {
	from, to byte
	at       time.Time
	exit     frame.Exit
	labels   []mpls.Entry
	channel  mpls.Channel
	ip       ipudp.Header
	payload  []byte
	// frame is all of it, for a test to deliver later.
	frame frame.Out
}

func (p *packet) labelled() bool { return p.exit.EtherType != 0 }

func (p *packet) isEcho() bool { return p.ip.DstPort == lspping.Port || p.ip.SrcPort == lspping.Port }

// port is the one that says which sockets take the packet.
func (p *packet) port() uint16 {
	if p.ip.SrcPort == bfd.PortSeamless {
		return bfd.PortSeamless
	}
	return p.ip.DstPort
}

func (p *packet) isBFD() bool { return !p.isEcho() }

func (p *packet) bfd() (b bfd.Packet) {
	if _, err := b.Parse(p.payload); err != nil {
		panic(err)
	}
	return b
}

func (p *packet) echo() lspping.Message {
	m, err := lspping.Parse(p.payload)
	if err != nil {
		panic(err)
	}
	return m
}

// simulate runs a test on each packet path.
func simulate(t *testing.T, test func(*sim)) {
	for _, path := range []bus.PacketPath{bus.Sockets, bus.Kernel} {
		t.Run(string(path), func(t *testing.T) { simulateOn(t, path, test) })
	}
}

func simulateOn(t *testing.T, path bus.PacketPath, test func(*sim)) {
	synctest.Test(t, func(t *testing.T) {
		s := &sim{T: t, path: path, routers: make(map[byte]*router), switches: make(map[byte]map[mpls.Label]*spec.Transit)}
		defer func() {
			for _, r := range slices.Collect(maps.Values(s.routers)) {
				r.stop()
			}
		}()
		test(s)
	})
}

// pass lets virtual time pass.
func (s *sim) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (s *sim) cut(lose func(*packet) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lose = lose
}

// sent returns the packets that a router sent since the last forget.
func (s *sim) sent(from byte, keep func(*packet) bool) (out []packet) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.packets {
		if p.from == from && keep(&p) {
			out = append(out, p)
		}
	}
	return out
}

func (s *sim) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.packets = nil
}

func (s *sim) carry(from *router, out frame.Out) error {
	if out.Exit.From == shortcut {
		out.Exit = frame.Exit{Ifindex: out.Exit.Ifindex}
	}
	p := packet{from: from.id, at: time.Now(), exit: out.Exit, frame: out}
	if out.Exit.To != "" {
		p.to = out.Exit.To[len(out.Exit.To)-1]
	}
	rest := out.Data
	for more := out.Exit.EtherType == mpls.EtherType; more; rest = rest[mpls.EntrySize:] {
		p.labels = append(p.labels, mpls.ReadEntry(rest))
		more = !mpls.ReadEntry(rest).Bottom
	}
	var err error
	if p.payload = rest; rest[0]>>4 == 1 {
		p.channel, p.payload, err = mpls.ParseACH(rest)
	}
	if p.channel == 0 || p.channel == mpls.ChannelIPv4 || p.channel == mpls.ChannelIPv6 {
		p.payload, err = p.ip.Parse(p.payload)
	}
	if err != nil {
		s.Errorf("router %d sent a bad packet: %v", from.id, err)
	}
	if !p.labelled() {
		p.to = p.ip.Dst.As16()[15]
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if from.killed {
		return nil
	}
	s.packets = append(s.packets, p)
	if out.Exit.To == frame.Broadcast {
		s.flood(p, out)
		return nil
	}
	s.travel(p, out, rest)
	return nil
}

// travel takes a packet as far as it gets. Rest is what is beneath its labels.
func (s *sim) travel(p packet, out frame.Out, rest []byte) {
	for s.lose == nil || !s.lose(&p) {
		if tails := s.copies[p.to]; tails != nil {
			for _, p.to = range tails {
				s.travel(p, out, rest)
			}
			break
		}
		if s.forward(&p) {
			continue
		}
		if p.ip.DstPort == bfd.PortEcho {
			s.turnRound(p)
			break
		}
		if to := s.routers[p.to]; to != nil && s.hold != nil {
			time.AfterFunc(s.hold(&p), func() { to.deliver(p.reframe(out, rest), p.port()) })
		} else if to != nil {
			to.deliver(p.reframe(out, rest), p.port())
		}
		break
	}
}

// flood takes a broadcast to each other router, since all share each Ethernet.
func (s *sim) flood(p packet, out frame.Out) {
	for id, to := range s.routers {
		if p.to = id; id != p.from && (s.lose == nil || !s.lose(&p)) {
			to.deliver(out, 0)
		}
	}
}

// forward moves a packet on by one hop, if its router switches its label.
func (s *sim) forward(p *packet) bool {
	if len(p.labels) == 0 || p.labels[0].TTL <= 1 || s.switches[p.to][p.labels[0].Label] == nil {
		return false
	}
	flow := int(p.ip.Dst.As16()[15])
	if i := slices.IndexFunc(p.labels, func(e mpls.Entry) bool { return e.Label == mpls.EntropyIndicator }); i >= 0 {
		flow = int(p.labels[i+1].Label)
	}
	ways := s.switches[p.to][p.labels[0].Label].Downstreams
	next := ways[flow%len(ways)]
	var pushed []mpls.Entry
	for _, label := range next.Push.Labels {
		pushed = append(pushed, mpls.Entry{Label: label, TTL: p.labels[0].TTL - 1})
	}
	p.from, p.to, p.labels = p.to, next.NextHop.As16()[15], append(pushed, p.labels[1:]...)
	return true
}

// reframe puts the labels that a packet has by now on what was beneath them.
func (p *packet) reframe(out frame.Out, beneath []byte) frame.Out {
	if out.Data = nil; len(p.labels) == 0 && p.labelled() {
		out.Exit.EtherType = p.ip.EtherType()
	}
	for i, entry := range p.labels {
		entry.Bottom = i == len(p.labels)-1
		out.Data = entry.Append(out.Data)
	}
	out.Data = append(out.Data, beneath...)
	return out
}

// rewire gives a router's data plane a label table.
func (s *sim) rewire(id byte, table map[mpls.Label]*spec.Transit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.switches[id] = table
}

// router is one agent.
type router struct {
	*Plane
	config    *setup
	sim       *sim
	id        byte
	bfd, echo *frametest.Port
	network   *network
	host      host
	system    system
	stop      func()
	killed    bool
	faults    atomic.Pointer[faults]
	// kernel is nil on the socket path, and left is what the next run could adopt.
	kernel     *frametest.Kernel
	left       handover.Sessions
	restarting bool
	// history is every change that was observed. It is guarded by Plane.mu.
	history []change
	// bgp is what it announces.
	bgp map[netip.Prefix]tree.HeadID
}

type change struct {
	name string
	// state is empty for a removal.
	state bus.State
}

func (s *sim) start(id byte, config *setup) *router { return s.adopt(id, config, nil) }

func (s *sim) adopt(id byte, config *setup, left handover.Sessions, edits ...func(*network)) *router {
	r := &router{left: handover.Sessions{}, sim: s, id: id, network: &network{id: id, changed: make(chan struct{})}}
	edited(r.network, edits)
	r.faults.Store(new(faults))
	r.host.set(s.machines[id])
	r.bfd, r.echo = frametest.NewPort(r.sendByStack), frametest.NewPort(r.sendByStack)
	drops := new(drop.Counters)
	r.Plane = New(Options{
		Node: fmt.Sprint("r", id), Kinds: all.Kinds(), Engine: engine.New(r.bfd, drops), Network: r.network, Host: &r.host, Echo: r.echo, ReplyPort: replyPort,
		Filter: func(*frame.Local) error { return nil }, Observe: r.observe, Restarting: func() bool { return r.restarting }, Record: r.record,
		GaugeHost: &r.system, Drops: drops, Log: slog.New(slog.DiscardHandler),
	})
	ManagerOf[*tree.Manager](r.Plane).OnAnnounce(func(heads map[netip.Prefix]tree.HeadID) { r.bgp = heads })
	if s.path == bus.Kernel {
		r.kernel = frametest.NewKernel(lease, r.transmit)
		r.Engine.UseKernel(r.kernel)
	}
	s.mu.Lock()
	s.routers[id], s.switches[id] = r, config.Transit
	s.mu.Unlock()
	maps.Copy(r.left, left)
	r.config = config
	r.Adopt(config.build(), left)

	var running sync.WaitGroup
	ctx, cancel := context.WithCancel(context.Background())
	engineCtx, stopEngine := context.WithCancel(context.Background())
	running.Go(func() { r.Engine.Run(engineCtx) })
	running.Go(func() { r.Run(ctx); stopEngine() })
	r.stop = func() { cancel(); running.Wait() }
	return r
}

func (r *router) Apply(config *setup) {
	r.config = config
	r.Plane.Apply(config.build())
}

func (r *router) Learn(prefix netip.Prefix, heads []tree.HeadID) {
	ManagerOf[*tree.Manager](r.Plane).Learn(prefix, heads)
}

// faults are those of a router's own stack and interfaces.
type faults struct {
	// deaf drops what the kernel's program has not taken.
	deaf bool
	// replies fails echo replies alone.
	replies error
	// firewall fails what is sent through the stack, and queue all that is sent to queueTo, or to anyone.
	firewall, queue error
	queueTo         frame.Address
}

func (r *router) sendByStack(out frame.Out) error {
	if err := r.faults.Load().firewall; err != nil {
		return err
	}
	var ip ipudp.Header
	if _, err := ip.Parse(out.Data); err == nil && ip.SrcPort == lspping.Port && r.faults.Load().replies != nil {
		return r.faults.Load().replies
	}
	if r.kernel != nil && r.kernel.Witnesses(out) {
		return nil
	}
	return r.transmit(out)
}

func (r *router) transmit(out frame.Out) error {
	if f := r.faults.Load(); f.queue != nil && (f.queueTo == "" || f.queueTo == out.Exit.To) {
		return f.queue
	}
	return r.sim.carry(r, out)
}

// kill stops an agent without a word to its peers.
func (r *router) kill() {
	r.sim.mu.Lock()
	r.killed = true
	delete(r.sim.routers, r.id)
	r.sim.mu.Unlock()
	r.sim.Cleanup(r.stop)
}

func (r *router) deliver(out frame.Out, port uint16) {
	multicast := out.Exit.EtherType == mpls.MulticastEtherType
	in := frame.In{
		Data: out.Data, Labelled: out.Exit.EtherType == mpls.EtherType || multicast, Multicast: multicast, Routed: out.Exit.EtherType == 0,
		Ifindex: max(out.Exit.Ifindex, 1),
	}
	if r.kernel != nil && r.kernel.Takes(in) || r.faults.Load().deaf {
		return
	}
	if port == bfd.PortSingleHop || port == bfd.PortMultihop || port == bfd.PortSeamless || port == bfd.PortEcho || port == 0 {
		r.bfd.Deliver(in)
	} else {
		r.echo.Deliver(in)
	}
}

// inject delivers a packet that the test made.
func (r *router) inject(w frame.Wrapping, payload []byte) {
	r.deliver(frame.Out{Data: w.Append(nil, payload), Exit: w.Exit}, w.IP.DstPort)
	r.sim.pass(5 * ms)
}

func (r *router) record(local bfd.Discriminator, s *handover.Session) {
	if r.left[local] = s; s == nil {
		delete(r.left, local)
	}
}

func (r *router) observe(before, after *status.Status) {
	if after == nil {
		r.history = append(r.history, change{name: before.Name})
	} else {
		r.history = append(r.history, change{after.Name, after.State})
	}
}

// changes returns what was observed since the last call.
func (r *router) changes() []change {
	r.mu.Lock()
	defer r.mu.Unlock()
	history := r.history
	r.history = nil
	return history
}

func (r *router) sessions() []status.Sample {
	return r.Samples(func(*status.Status) bool { return true })
}

func (r *router) wantCount(n int) {
	r.sim.Helper()
	if all := r.sessions(); len(all) != n {
		r.sim.Fatalf("router %d has %d sessions, want %d: %+v", r.id, len(all), n, all)
	}
}

// only returns the router's one session.
func (r *router) only() status.Sample {
	r.sim.Helper()
	r.wantCount(1)
	return r.sessions()[0]
}

func (r *router) named(name string) status.Sample {
	r.sim.Helper()
	found := r.Samples(func(s *status.Status) bool { return s.Name == name })
	if len(found) != 1 {
		r.sim.Fatalf("router %d has %d sessions named %q", r.id, len(found), name)
	}
	return found[0]
}

// wantUp checks that there are n sessions, all Up, which fell the given number of times.
func (r *router) wantUp(n int, falls uint32) {
	r.sim.Helper()
	r.wantCount(n)
	for _, s := range r.sessions() {
		if s.State != bus.Up || s.DownCount != falls {
			r.sim.Fatalf("router %d: %s is %s (%s: %s) after %d falls, want up after %d", r.id, s.Name, s.State, s.Reason, s.Detail, s.DownCount, falls)
		}
	}
}

func (r *router) wantReason(want bus.Reason) status.Sample {
	r.sim.Helper()
	s := r.only()
	if s.State == bus.Up || s.Reason != want {
		r.sim.Fatalf("router %d: the session is %s (%s: %s), want %s", r.id, s.State, s.Reason, s.Detail, want)
	}
	return s
}

func (r *router) wantDrops(reason drop.Reason, n uint64) {
	r.sim.Helper()
	if got := r.Drops.Of(reason); got != n {
		r.sim.Fatalf("router %d counts %d drops for %v, want %d; all: %v", r.id, got, reason, n, maps.Collect(r.Drops.All()))
	}
}

var fast = spec.Params{DesiredMinTx: 100 * ms, RequiredMinRx: 100 * ms, Multiplier: 3}

// setup is a config with the sections of all kinds side by side.
type setup struct {
	spec.Config
	IP                map[string]*ip.Spec
	Ingress           map[string]*lsp.Ingress
	Bindings          map[string]*lsp.Binding
	Returns           map[string]*spec.LSP
	OwnPrefixes       *spec.Params
	Heads             map[string]*tree.Head
	Tails             map[string]*tree.Tail
	TreeLimits        tree.Limits
	Pseudowires       map[string]*pseudowire.Spec
	Links             map[string]*link.Spec
	Initiators, Loops map[string]*roundtrip.Spec
	SBFD              *sbfd.Reflector
}

func (s *setup) build() *spec.Config {
	c := s.Config
	spec.SetSection(&c, &ip.Config{Sessions: s.IP})
	spec.SetSection(&c, &lsp.Config{Ingress: s.Ingress, Bindings: s.Bindings, Returns: s.Returns, OwnPrefixes: s.OwnPrefixes})
	spec.SetSection(&c, &tree.Config{Heads: s.Heads, Tails: s.Tails, Limits: s.TreeLimits})
	spec.SetSection(&c, &pseudowire.Config{Pseudowires: s.Pseudowires})
	spec.SetSection(&c, &link.Config{Links: s.Links})
	spec.SetSection(&c, &sbfd.Config{Initiators: s.Initiators, Reflector: s.SBFD})
	spec.SetSection(&c, &loop.Config{Loops: s.Loops})
	return &c
}

// config returns a config with the default limits and whatever the options add.
func config(options ...func(*setup)) *setup {
	c := &setup{
		Config: spec.Config{
			KeyChains: map[string]*spec.KeyChain{}, Transit: map[mpls.Label]*spec.Transit{},
			Reverse: spec.ReverseSettings{MaxSubTLVs: 128, Codes: lspping.CodePoints{Labels: 31740, Segments: 31741}},
			Limits:  spec.Limits{IngressEchoRate: 1000, EgressEchoRate: 5000, MaxEgressSessions: 65536, EgressHoldTime: 15 * time.Second},
		},
		IP: map[string]*ip.Spec{}, Links: map[string]*link.Spec{},
		Initiators: map[string]*roundtrip.Spec{}, Loops: map[string]*roundtrip.Spec{},
		Ingress: map[string]*lsp.Ingress{}, Bindings: map[string]*lsp.Binding{},
		Heads: map[string]*tree.Head{}, Tails: map[string]*tree.Tail{},
		Pseudowires: map[string]*pseudowire.Spec{}, Returns: map[string]*spec.LSP{},
		TreeLimits: tree.Limits{MaxTailSessions: 4096, MaxTailRecords: 16384, FinalRate: 10000, RecordLifetime: time.Hour, Polling: poller.Limits{PingRate: 200, AnswerRate: 10000}},
	}
	for _, option := range options {
		option(c)
	}
	return c
}

func edited[T any](v *T, edits []func(*T)) *T {
	for _, edit := range edits {
		edit(v)
	}
	return v
}
