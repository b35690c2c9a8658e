package control

import (
	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/prober"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// Sessions in the kernel are recorded, so that the next run can adopt them. It starts
// each as it would anyway, and one that finds its record goes on from there.

type sessionName struct {
	kind bus.Kind
	name string
}

// legacy is what an earlier run left, while it is being adopted.
type legacy struct {
	// sessions are those that have not been claimed.
	sessions handover.Sessions
	byName   map[sessionName]bfd.Discriminator
}

// Adopt is the first Apply of a run that finds sessions in the kernel. It returns how
// many of them it goes on with.
func (p *Plane) Adopt(config *spec.Config, left handover.Sessions) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.legacy = legacy{handover.Sessions{}, map[sessionName]bfd.Discriminator{}}
	for local, s := range left {
		p.legacy.sessions[local], p.legacy.byName[sessionName{s.Kind, s.Name}] = s, local
	}
	p.apply(config)

	// No config asks for the others: they came of echo requests and searches.
	searchers, trees := map[string]*ingress{}, map[string]*tree{}
	for _, e := range p.ends {
		if s, ok := e.kind.(*ingress); ok && s.flow != nil {
			searchers[s.shown.name] = s
		}
	}
	for _, t := range p.trees {
		trees[t.config.Name] = t
	}
	for _, s := range p.legacy.sessions {
		switch {
		case s.Egress != nil:
			p.restoreEgress(s.Egress)
		case s.Tail != nil && trees[s.Tail.Tree] != nil:
			_ = trees[s.Tail.Tree].joinByPing(HeadID{s.Tail.Head, s.Tail.Discriminator}) // The config may no longer admit it.
		case s.Ingress.Flow > 0 && searchers[s.Ingress.FoundBy] != nil:
			searchers[s.Ingress.FoundBy].restoreFlow(s.Name, s.Ingress.Flow)
		}
	}
	for local := range p.legacy.sessions {
		p.Record(local, nil)
	}
	adopted := len(left) - len(p.legacy.sessions)
	p.legacy = legacy{}
	return adopted
}

func (p *Plane) restoreEgress(left *handover.Egress) {
	request, err := lspping.Parse(left.Request)
	if err != nil || len(request.FECs) != 1 || len(p.egress) >= p.config.Limits.MaxEgressSessions {
		return
	}
	s := &egress{
		key:     egressKey{request.FECs[0], left.From, request.Discriminator},
		arrived: left.Arrived, labels: left.Labels, ifindex: left.Ifindex, binding: p.config.Bindings[left.Binding],
	}
	vrf := p.Network.VRFOf(s.ifindex)
	s.vrf = vrf.Index
	found := p.admit(vrf, s.key.fec, s.key.ingress, s.labels)
	sameSource := !found.source().IsValid() || p.legacy.find(bus.LSPEgress, s.key.String()).Source == found.source()
	if s.reverse, err = request.Reverse.Path(p.config.Reverse.Codes); err == nil && found.allowed() && sameSource && p.egress[s.key] == nil {
		if p.startEgress(s, found); !s.up() {
			s.hold()
		}
	}
}

func (s *ingress) restoreFlow(name string, number int) {
	if name == s.shown.name+"@"+prober.Steering(number, s.given.Multipath.ByEntropy, s.given.IPv6) && s.plane.config.Ingress[name] == nil {
		s.startFlow(name, &flow{set: s.flow.set, number: number, whole: true})
	}
}

// find returns an empty record if there is none.
func (l *legacy) find(kind bus.Kind, name string) *handover.Session {
	if s := l.sessions[l.byName[sessionName{kind, name}]]; s != nil {
		return s
	}
	return new(handover.Session)
}

// inherit makes a session that is starting the one of its name that was left, if any.
func (e *end) inherit(s *Status) *engine.Memo {
	p := e.plane
	if len(p.legacy.sessions) == 0 {
		return nil
	}
	left := p.legacy.find(s.Kind, s.Name)
	m := &engine.Memo{
		Sequence: left.Sequence,
		Heard:    frame.In{Data: left.Heard.Data, Labelled: left.Heard.Labelled, Routed: left.Heard.Routed, Ifindex: left.Heard.Ifindex},
	}
	_, err := m.Sent.Parse(left.Sent)
	local := m.Sent.MyDiscriminator
	if err != nil || left.FEC != s.FEC || left.Port < bfd.FirstSourcePort || e.params.AdminDown ||
		e.fixed != 0 && e.fixed != local || p.ends[local] != nil || left.Loopback.Is4() != e.loopback.Is4() {
		return nil
	}
	k, isIngress := e.kind.(*ingress)
	if isIngress && k.config.Source.IsValid() && k.config.Source != left.Source {
		return nil // Only a new session may have another source (RFC 5884 §7).
	}
	delete(p.legacy.sessions, local)

	e.port, e.own, e.loopback, e.recorded = p.ports.claim(left.Port), left.Source, left.Loopback, true
	r := &e.report
	r.State, r.RemoteState, r.RemoteDiscriminator, r.Obstacle = bfd.Up, bfd.Up, m.Sent.YourDiscriminator, 0
	s.Created, s.LastUp, s.LastDown, s.LastChange = left.Created, left.LastUp, left.LastDown, left.LastUp
	s.DownCount, s.AdminDownCount = left.DownCount, left.AdminDownCount
	if isIngress {
		k.resumeReverse(left.Ingress.Reverse)
	}
	return m
}

// resumeReverse asks again for the path that was in use, or withdraws it if the config has none.
func (s *ingress) resumeReverse(place int) {
	switch r, paths := &s.reverse, len(s.config.Reverse); {
	case paths == 0:
		r.withdrawing = place > 0
	case place > paths:
		r.status = bus.ReverseRequested
	default:
		r.status, r.choice = bus.ReverseRequested, max(place-1, 0)
	}
}

// keepRecord follows a session's move into or out of the kernel.
func (e *end) keepRecord(change *engine.Change) {
	switch {
	case change.Memo != nil:
		e.recorded = true
		e.plane.Record(change.Discriminator, e.record(change.Memo))
	case e.recorded && change.Report.Obstacle != 0:
		e.recorded = false
		e.plane.Record(change.Discriminator, nil)
	}
}

func (e *end) record(m *engine.Memo) *handover.Session {
	s := e.shown.load(new(Status))
	r := &handover.Session{
		Kind: s.Kind, Name: s.Name, FEC: s.FEC, Port: e.port, Source: e.own, Loopback: e.loopback,
		Sent: m.Sent.Append(nil), Sequence: m.Sequence,
		Heard:   handover.Frame{Data: m.Heard.Data, Labelled: m.Heard.Labelled, Routed: m.Heard.Routed, Ifindex: m.Heard.Ifindex},
		Created: s.Created, LastUp: s.LastUp, LastDown: s.LastDown, DownCount: s.DownCount, AdminDownCount: s.AdminDownCount,
	}
	switch k := e.kind.(type) {
	case *ingress:
		if len(k.config.Reverse) > 0 {
			r.Ingress.Reverse = k.reverse.choice + 1
		}
		if k.flow != nil && k.flow.number > 0 {
			r.Ingress.FoundBy, r.Ingress.Flow = k.flow.set.first.shown.name, k.flow.number
		}
	case *egress:
		request := lspping.Message{
			Header: lspping.Header{Type: lspping.Request}, FECs: []lspping.FEC{k.key.fec},
			Discriminator: k.key.remote, Reverse: k.reverse.SubTLVs(e.plane.config.Reverse.Codes),
		}
		r.Egress = &handover.Egress{Request: request.Append(nil), From: k.key.ingress, Ifindex: k.ifindex, Labels: k.labels, Arrived: k.arrived, Binding: s.Binding}
	case *tail:
		r.Tail = &handover.Tail{Tree: s.Binding, Head: k.head.Source, Discriminator: k.head.Discriminator}
	}
	return r
}
