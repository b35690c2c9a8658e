package lsp

import (
	"cmp"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp/bootstrap"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp/reverse"
	"github.com/pathpulse/pathpulse/agent/internal/prober"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// ingress is the end of a session that sends into the LSP. Its echo requests are in ping.go.
type ingress struct {
	session.Session
	all *ingresses
	// entry names its entry of the config, which may have further sessions.
	entry string
	// given is the entry with the session's path, and config that with any steering added.
	given, config *Ingress
	ping          bootstrap.Machine
	reverse       reverse.Machine
	// flow is set for each session of an entry that has multipath.
	flow *flow
	// signalling is where its labels come from, if they are the kernel's.
	signalling frame.Signalling
	// queued is set while it waits for the pacer.
	queued bool
}

func (s *ingress) start(name string) {
	s.config = s.flow.steer(s.given)
	s.Params = &s.config.Params
	s.Loopback = routing.RandomLoopback(s.config.IPv6)
	s.reverse = reverse.New(s.reverseConfig())
	s.Start(s.all.env.Sessions, s, session.Identity{Role: fsm.Ingress, Kind: bus.LSPIngress, Name: name, FEC: s.config.FEC.String()})
	if name != s.entry {
		s.all.further[name] = s
	}
}

// end closes the session, and those on the equal-cost paths that it found.
func (s *ingress) end() {
	s.endMultipath()
	s.Close()
	s.all.env.Gauges.Forget(&s.Session)
	s.all.env.MissingReplies.Forget(&s.Session)
	if s.all.further[s.Name()] == s {
		delete(s.all.further, s.Name())
	}
}

// canBecome reports whether the session can go on with a spec, which may be nil. The egress
// knows a session by its FEC and source, which therefore cannot change (RFC 5884 §7, RFC 7726 §2.4).
func (s *ingress) canBecome(c *Ingress) bool {
	return c != nil && c.FEC == s.config.FEC && c.Source == s.config.Source && c.IPv6 == s.config.IPv6
}

// reconfigure gives this one session a changed entry.
func (s *ingress) reconfigure(given *Ingress) {
	old := s.config
	lackedLabel := s.mayLackLabel()
	s.given = given
	s.config = s.flow.steer(given)
	s.Params = &s.config.Params

	redirected := s.reverse.Configure(s.reverseConfig(), s.reverseSession())
	hasMoved := moved(old, s.config)
	if hasMoved {
		s.ping.Moved(s.Up())
		if lackedLabel { // The next hop's refusal of unlabelled packets says nothing of the LSP.
			s.ping.ClearVerification()
		}
		if s.flow != nil {
			s.flow.route = nil
		}
	}
	s.Refresh()
	s.all.env.Gauges.Follow(&s.Session, s.config.Probing)
	if redirected || hasMoved || old.VerifyInterval != s.config.VerifyInterval {
		s.pingSoon()
	}
}

// moved reports whether packets enter the network another way.
func moved(old, config *Ingress) bool {
	return old.Labels != config.Labels || old.NextHop != config.NextHop || old.Interface != config.Interface || old.InUDP != config.InUDP
}

func (s *ingress) destination() netip.Addr { return cmp.Or(s.config.Destination, s.Loopback) }

func (s *ingress) Save(record *handover.Session) {
	record.Ingress.Reverse = s.reverse.Place()
	if r := s.all.routes[s.entry]; r != nil {
		record.Ingress.Member = r.members.Record(s.entry, s.Name())
	}
	if s.flow != nil && s.flow.number > 0 {
		record.Ingress.FoundBy, record.Ingress.Flow = s.flow.set.first.Name(), s.flow.number
	}
}

func (s *ingress) Resume(left *handover.Session) bool {
	if s.config.Source.IsValid() && s.config.Source != left.Source {
		return false // Only a new session may have another source (RFC 5884 §7).
	}
	s.reverse.Resume(left.Ingress.Reverse)
	return true
}

func (s *ingress) Resolve() (engine.Spec, error) {
	c, routes := s.config, s.all.env.Routes
	// The egress should answer a routed packet to port 4784. Some use 3784.
	out := engine.Spec{Accept: engine.Accept{Via: engine.ViaMultihop | engine.ViaSingleHop | engine.ViaLSP, PinPeer: true}}
	_, next, err := routes.Enter(&c.LSP)
	if err != nil {
		return out, err
	}
	s.signalling = s.findSignalling()
	source, err := s.PinSource(c.Source, func() (netip.Addr, error) { return routes.SourceForLSP(&c.LSP, next) })
	if err != nil {
		return out, err
	}
	out.Send = frame.Labelled(netip.AddrPortFrom(source, s.Port()), netip.AddrPortFrom(s.destination(), bfd.PortSingleHop), c.Push, next)
	if s.Problem() != nil { // The way is open again.
		s.ping.Unblocked()
		s.pingSoon()
	}
	return out, nil
}

// findSignalling returns where the labels come from, for a session that takes them from the kernel.
func (s *ingress) findSignalling() frame.Signalling {
	c, routes := s.config, s.all.env.Routes
	if c.Table == 0 {
		return frame.UnknownSignalling
	}
	table, _, _ := routes.TableFor(&c.LSP) // The session's path has come from there.
	prefix, _ := lspping.PrefixOf(c.FEC)
	return routes.Signalling(table, prefix, frame.Hop{Labels: c.Push.Labels, Interface: c.Interface, Gateway: c.NextHop})
}

func (s *ingress) React(before engine.Report) {
	was, is := before.State, s.Report().State
	switch {
	case before.TxInterval == 0: // This is the first report, so the engine will know the egress's answer.
		if s.Up() {
			s.cameUp() // It was adopted.
		}
		if !s.Up() || s.reverse.Unsettled() {
			s.pingSoon()
		}
		s.searchSoon(firstSearch)
	case is == was:
		if s.Up() && before.Via != s.Report().Via {
			s.arrivalChanged()
		}
	case is == bfd.Up:
		s.cameUp()
		s.searchIfUnsure()
	case is == bfd.AdminDown:
		s.StopTimer()
	case was == bfd.Up || was == bfd.AdminDown:
		s.Starting = was == bfd.AdminDown
		s.restartBootstrap()
		s.searchSoon(searchAfterFall)
	}
	s.all.env.Gauges.Follow(&s.Session, s.config.Probing)
}

// aim follows the session's own packets, so that a probe is balanced as they are.
func (s *ingress) aim() (prober.Target, error) {
	l := s.config.LSP
	l.Destination = s.destination()
	t, err := s.all.env.Probes.Target(&l, s.Spec().Send.IP.Src)
	t.ByEntropy = s.given.Multipath.ByEntropy
	return t, err
}
