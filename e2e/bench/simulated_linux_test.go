//go:build bench

package bench

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
)

// simulation is a network of agents that run no BFD. They know nothing of the intent:
// a session comes up once both of its ends have been given config that agrees.
type simulation struct {
	agents []*simulatedAgent
	// backbone is nil if they report nothing of their routers, like those of the first release.
	backbone *backbone

	mu sync.Mutex
	// lonely holds the ends whose other end has no config yet.
	lonely      map[simulatedFEC]simulatedEnd
	lonelyLinks map[string]simulatedEnd
	sessions    int
}

// simulatedAgent takes its config over gNMI and reports over NATS, with the real Publisher.
type simulatedAgent struct {
	gnmi.UnimplementedGNMIServer
	*simulation
	name, addr string
	publisher  *natsbus.Publisher
	revision   atomic.Uint64
	router     *router
	meter      simulatedMeter

	// These are under the simulation's lock.
	ends      []*bus.Session
	snapshots int
	// started has the entries of its config, and routed the ends whose labels are the kernel's.
	started  map[configKey]bool
	routed   map[*bus.Session]simulatedFEC
	reported []netip.Prefix
}

type configKey struct {
	kind bus.Kind
	name string
}

type simulatedFEC struct {
	Sender, Endpoint netip.Addr
	Tunnel           uint16 `json:"tunnel-id"`
}

// simulatedConfig is an ingress session, an egress binding or a link's end.
type simulatedConfig struct {
	Name, Labels, Interface string
	FEC                     struct {
		RSVP simulatedFEC
		LDP  netip.Prefix
	}
	Ingress    netip.Addr `json:"ingress-addr"`
	Source     netip.Addr `json:"source-addr"`
	NextHop    netip.Addr `json:"next-hop"`
	Interval   uint32     `json:"desired-min-tx-interval"`
	Multiplier uint8      `json:"local-multiplier"`
}

type reportedRoutes struct{ Prefixes []netip.Prefix }

type simulatedEnd struct {
	*bus.Session
	agent *simulatedAgent
}

// simulate runs agents on loopback until the benchmark ends.
func simulate(b *testing.B, agents int, bb *backbone, natsURL string) *simulation {
	s := &simulation{backbone: bb, lonely: map[simulatedFEC]simulatedEnd{}, lonelyLinks: map[string]simulatedEnd{}}
	var running sync.WaitGroup
	b.Cleanup(running.Wait)
	for i := range agents {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		rig.Check(b, err)
		a := &simulatedAgent{simulation: s, name: fmt.Sprint("pe", i), addr: l.Addr().String(), started: map[configKey]bool{}, routed: map[*bus.Session]simulatedFEC{}}
		config := natsbus.PublisherConfig{URL: natsURL, Node: a.name, BootID: simulatedBoot, Source: a, Log: slog.New(slog.DiscardHandler)}
		if bb != nil {
			a.router = bb.routers[i]
			config.Features = []bus.Feature{bus.LinkSessions, bus.ReportedRoutes}
		}
		a.publisher, err = natsbus.NewPublisher(config)
		rig.Check(b, err)
		a.meter.agent, a.meter.behindP0 = a, i%coreRouters == 0
		a.publisher.SendMeasurements(&a.meter)
		if bb != nil {
			a.publisher.SetInterfaces(a.router.interfaces())
			a.publisher.SetCarrier(a.router.carrier())
			a.reportTables()
		}
		server := grpc.NewServer()
		gnmi.RegisterGNMIServer(server, a)
		b.Cleanup(server.Stop)
		// Without these two, nothing converges.
		running.Go(func() { _ = server.Serve(l) })
		running.Go(func() { _ = a.publisher.Run(b.Context()) })
		s.agents = append(s.agents, a)
	}
	return s
}

const simulatedBoot = "5FQ2M7XKD3VJ6WZB4RTN2HLCYA"

// counts returns how many sessions have come up, and how many snapshots have been sent.
func (s *simulation) counts() (sessions, snapshots int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, a := range s.agents {
		snapshots += a.snapshots
	}
	return s.sessions, snapshots
}

func (a *simulatedAgent) ConfigRevision() uint64 { return a.revision.Load() }

func (a *simulatedAgent) Sessions() (all []bus.Session) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.snapshots++
	for _, end := range a.ends {
		all = append(all, *end)
	}
	return all
}

// Get has the agent's state. It has no config to read back, which is true only at first.
func (a *simulatedAgent) Get(_ context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	path, revision := req.GetPath()[0], a.ConfigRevision()
	switch {
	case path.GetElem()[0].GetName() == "agent":
	case revision == 0:
		return nil, status.Error(codes.NotFound, "there is no config")
	default:
		return nil, status.Error(codes.Unimplemented, "a simulated agent cannot give its config back")
	}
	state := fmt.Appendf(nil, `{"name": %q, "boot-id": %q, "config-revision": "%d"}`, a.name, simulatedBoot, revision)
	update := &gnmi.Update{Path: path, Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: state}}}
	return &gnmi.GetResponse{Notification: []*gnmi.Notification{{Update: []*gnmi.Update{update}}}}, nil
}

// Set takes new sessions, one by one or as a whole BFD instance.
func (a *simulatedAgent) Set(_ context.Context, req *gnmi.SetRequest) (*gnmi.SetResponse, error) {
	if len(req.GetReplace()) == 0 { // A controller's claim.
		return &gnmi.SetResponse{}, nil
	}
	a.mu.Lock() // One at a time, or the heartbeats would wait for a core.
	defer a.mu.Unlock()
	var instance struct {
		BFD struct {
			MPLS struct {
				Ingresses []simulatedConfig `json:"ingress-session"`
				Egresses  []simulatedConfig `json:"egress-binding"`
			} `json:"ietf-bfd-mpls:mpls"`
			Links    []simulatedConfig `json:"link"`
			Reported []reportedRoutes  `json:"reported-routes"`
		} `json:"ietf-bfd:bfd"`
	}
	bfd, mpls := &instance.BFD, &instance.BFD.MPLS
	for _, u := range req.GetReplace() {
		var into any = &instance
		switch elems := u.GetPath().GetElem(); elems[len(elems)-1].GetName() {
		case "ingress-session":
			mpls.Ingresses = append(mpls.Ingresses, simulatedConfig{})
			into = &mpls.Ingresses[len(mpls.Ingresses)-1]
		case "egress-binding":
			mpls.Egresses = append(mpls.Egresses, simulatedConfig{})
			into = &mpls.Egresses[len(mpls.Egresses)-1]
		case "link":
			bfd.Links = append(bfd.Links, simulatedConfig{})
			into = &bfd.Links[len(bfd.Links)-1]
		case "reported-routes":
			bfd.Reported = make([]reportedRoutes, 1)
			into = &bfd.Reported[0]
		}
		if err := json.Unmarshal(bytes.ReplaceAll(u.GetVal().GetJsonIetfVal(), []byte("pathpulse-bfd:"), nil), into); err != nil {
			return nil, err
		}
	}
	a.revision.Add(1)
	for _, main := range bfd.Reported {
		a.reported = main.Prefixes
		a.reportTables()
	}
	for _, c := range bfd.Links {
		a.start(bus.LinkEnd, c)
	}
	for _, c := range mpls.Ingresses {
		a.start(bus.LSPIngress, c)
	}
	for _, c := range mpls.Egresses {
		a.start(bus.LSPEgress, c)
	}
	return &gnmi.SetResponse{}, nil
}

// start ignores an entry that the agent has already.
func (a *simulatedAgent) start(kind bus.Kind, c simulatedConfig) {
	key := configKey{kind, c.Name}
	switch {
	case a.started[key]:
	case kind == bus.LinkEnd:
		a.startLink(c)
	default:
		a.startLSP(kind, c)
	}
	a.started[key] = true
}

// startLSP has an ingress report at once, and an egress once it is bootstrapped.
func (a *simulatedAgent) startLSP(kind bus.Kind, c simulatedConfig) {
	fec := c.FEC.RSVP
	end := simulatedEnd{&bus.Session{
		Kind: kind, Name: c.Name, State: bus.Down, Reason: bus.Starting, RemoteState: bus.Down, LastChange: time.Now(),
		Diagnostic: "none", RemoteDiagnostic: "none", LocalDiscriminator: uint32(1e9 + len(a.ends)),
		LocalAddress: c.Source, SourcePort: uint16(49152 + len(a.ends)), Interface: "eth0", NextHop: c.NextHop, Labels: c.Labels,
		FEC:    fmt.Sprintf("rsvp %v to %v tunnel %d lsp 1", fec.Sender, fec.Endpoint, fec.Tunnel),
		Timers: bus.Timers{DesiredMinTx: c.Interval, RequiredMinRx: c.Interval, Multiplier: c.Multiplier},
	}, a}
	if c.FEC.LDP.IsValid() {
		fec = simulatedFEC{Sender: cmp.Or(c.Ingress, c.Source), Endpoint: c.FEC.LDP.Addr()}
		end.FEC = "ldp " + c.FEC.LDP.String()
		a.routed[end.Session] = fec
		a.followRoute(end.Session, fec)
	}
	if kind == bus.LSPIngress {
		end.appear()
	}
	other, found := a.lonely[fec]
	switch delete(a.lonely, fec); {
	case !found:
		a.lonely[fec] = end
	case kind == bus.LSPIngress:
		a.bootstrap(end, other)
	default:
		a.bootstrap(other, end)
	}
}

func (s *simulation) bootstrap(in, out simulatedEnd) {
	out.Binding, out.Name = out.Name, fmt.Sprintf("%s from %v #%08x", in.FEC, in.LocalAddress, in.LocalDiscriminator)
	out.LocalDiscriminator = uint32(2e9 + len(out.agent.ends))
	out.RemoteAddress, out.RemoteDiscriminator = in.LocalAddress, in.LocalDiscriminator
	out.appear()
	in.RemoteAddress, in.RemoteDiscriminator = out.LocalAddress, out.LocalDiscriminator
	in.Verification = bus.Verification{Result: bus.Verified, ReturnCode: 3, Responder: out.LocalAddress}
	in.negotiate()
	out.negotiate()
	s.sessions++
}

// negotiate brings an end up, with a peer that has the same timers.
func (e simulatedEnd) negotiate() {
	t := &e.Timers
	t.NegotiatedTx, t.NegotiatedRx, t.RemoteMultiplier = t.DesiredMinTx, t.RequiredMinRx, t.Multiplier
	t.DetectionTime = uint64(t.RequiredMinRx) * uint64(t.Multiplier)
	e.agent.rise(e.Session)
}

func (e simulatedEnd) appear() {
	e.agent.ends = append(e.agent.ends, e.Session)
	e.agent.publisher.Changed(*e.Session)
}

func (a *simulatedAgent) rise(s *bus.Session) {
	s.State, s.RemoteState, s.Reason, s.Detail, s.Diagnostic, s.LastChange = bus.Up, bus.Up, "", "", "none", time.Now()
	a.publisher.Changed(*s)
}

// flap has some of the agent's ends fall, and then rise again. That is two events each.
func (a *simulatedAgent) flap(ends []*bus.Session) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, s := range ends {
		s.State, s.Reason, s.Detail, s.Diagnostic, s.LastChange = bus.Down, bus.Timeout, "nothing was heard for 150ms", "control-expiry", time.Now()
		s.DownCount++
		a.publisher.Changed(*s)
	}
	for _, s := range ends {
		a.rise(s)
	}
}
