package tree

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree/poller"
	"github.com/pathpulse/pathpulse/agent/internal/prober"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// head is a MultipointHead. Its echo requests are in ping.go, its records of tails in clients.go, and how
// it keeps asking them in polling.go.
type head struct {
	session.Session
	manager *Manager
	config  *Head
	// echoes wraps an echo request for each branch.
	echoes  []frame.Wrapping
	ping    treePing
	clients map[netip.Addr]*client
	// removed has the tails that were taken off its list, and until when their reports are ignored.
	removed map[netip.Addr]time.Time
	// polling is nil unless it keeps asking its tails. Requests are the latest that they may reply to.
	polling  *poller.Tree
	requests []sentRequest
	// rerouting gathers the new clients whose Finals need a detour.
	rerouting timer.Timer
	// noBranch is set while it is shown as down for want of any branch to send into.
	noBranch bool
}

func (m *Manager) applyHeads() {
	for name, s := range m.heads {
		if !s.canBecome(m.config.Heads[name]) {
			s.Release()
			s.Close()
			delete(m.heads, name)
		}
	}
	for name, wanted := range m.config.Heads {
		switch s := m.heads[name]; {
		case s == nil && m.env.Sessions.Find(wanted.Discriminator) != nil:
			// Its predecessor is still saying goodbye. This runs again when that is gone.
		case s == nil:
			m.heads[name] = m.startHead(name, wanted)
		case s.config != wanted:
			s.reconfigure(wanted)
		}
	}
	m.announce()
}

func (m *Manager) startHead(name string, config *Head) *head {
	s := &head{manager: m, config: config}
	s.Params = &config.Params
	s.Loopback = routing.RandomLoopback(false)
	if config.IPv6 { // RFC 9780 §3.1
		octets := ipudp.Dummy6.Addr().As16()
		octets[14], octets[15] = byte(rand.N(256)), byte(1+rand.N(255))
		s.Loopback = netip.AddrFrom16(octets)
	}
	s.Start(m.env.Sessions, s, session.Identity{
		Role: fsm.Head, Kind: bus.MultipointHead, Name: name, FEC: config.FEC.String(), Discriminator: config.Discriminator,
	})
	return s
}

// canBecome reports whether the session can go on with a spec, which may be nil. Tails know
// a head by its source and discriminator, for life (RFC 8562 §5.7).
func (s *head) canBecome(c *Head) bool {
	old := s.config
	return c != nil && c.FEC == old.FEC && c.Source == old.Source && c.IPv6 == old.IPv6 && c.Discriminator == old.Discriminator
}

func (s *head) reconfigure(config *Head) {
	before := s.config.Tails
	s.config, s.Params = config, &config.Params
	s.pingSoon() // A new branch may lead to a new tail.
	s.Refresh()
	s.followTails(before)
	s.followPolling()
	if !config.Notify { // It would never hear of a recovery.
		for tail := range s.clients {
			s.forgetFailure(tail)
		}
	}
}

// Gone starts any head that is waiting for this one's discriminator.
func (s *head) Gone() {
	if s.config.Discriminator != 0 && !s.manager.env.Sessions.Stopping() {
		s.manager.applyHeads()
	}
}

// Release ends all but the session itself.
func (s *head) Release() {
	s.dropClients()
	s.ping.verifyTimer.Stop()
	s.rerouting.Stop()
	s.manager.env.MissingReplies.Forget(&s.Session)
}

func (s *head) destination() netip.Addr {
	switch c := s.config; {
	case c.Destination.IsValid():
		return c.Destination
	case c.Bootstrap != ByBGP:
		return s.Loopback
	case c.IPv6: // RFC 9026 §3.1.6.1
		return netip.IPv6Loopback()
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}

// Resolve leaves out a branch that cannot be reached. The others go on.
func (s *head) Resolve() (engine.Spec, error) {
	c, limits, routes := s.config, &s.manager.config.Limits, s.manager.env.Routes
	if c.Bootstrap == ByBGP {
		s.manager.announceSoon()
	}
	out := engine.Spec{
		Config: fsm.Config{Notify: c.Notify, MaxTails: limits.MaxTailRecords, FinalGap: time.Second / time.Duration(limits.FinalRate)},
		Accept: engine.Accept{Via: engine.ViaMultihop | engine.ViaChannel},
		Tree:   &engine.Tree{Returns: c.Returns},
	}
	if c.pollsTails() {
		out.Config.AnswerSpread = limits.Polling.Spread(len(c.Tails))
		out.Tree.Polled = c.polledAddresses()
	}
	s.echoes = nil
	source, sourceErr := s.PickSource(c.Source, s.chooseSource)
	vrf, vrfErr := routes.VRFNamed(c.VRF, source)
	if err := cmp.Or(vrfErr, sourceErr); err != nil {
		return out, err
	}
	from, to := netip.AddrPortFrom(source, cmp.Or(c.SourcePort, s.Port())), netip.AddrPortFrom(s.destination(), bfd.PortSingleHop)
	out.Send = frame.Routed(from, netip.AddrPortFrom(netip.Addr{}, bfd.PortMultihop), vrf.Index)

	out.Tree.Detours = map[netip.Addr]frame.Wrapping{}
	for _, tail := range slices.Concat(c.Tails, slices.Collect(maps.Keys(c.OtherAddresses)), slices.Collect(maps.Keys(s.clients))) {
		if wrapping, diverted := s.detourTo(tail, out.Send); diverted {
			out.Tree.Detours[tail] = wrapping
		}
	}

	var problems []string
	for _, branch := range c.Branches {
		next, err := routes.NextHop(&branch)
		if err != nil {
			problems = append(problems, err.Error())
			continue
		}
		wrapping := frame.Labelled(from, to, branch.Push, next)
		s.echoes = append(s.echoes, wrapping)
		if c.Bare {
			wrapping = frame.Channelled(mpls.ChannelMultipointBFD, source, branch.Push, next)
		}
		out.Tree.Branches = append(out.Tree.Branches, wrapping)
	}
	if problems != nil {
		return out, errors.New(strings.Join(problems, "; "))
	}
	return out, nil
}

// detourTo returns the wrapping of the Finals for a tail, if a policy rule that the kernel
// cannot apply sends them another way, or nowhere.
func (s *head) detourTo(tail netip.Addr, finals frame.Wrapping) (_ frame.Wrapping, diverted bool) {
	if !finals.Usable() || tail.Is4() != finals.IP.Src.Is4() {
		return finals, false
	}
	finals.IP.Dst = tail
	usual := finals
	if err := s.manager.env.Routes.FollowRules(&finals); err != nil {
		return frame.Wrapping{}, true
	}
	return finals, finals != usual
}

func (s *head) chooseSource() (netip.Addr, error) {
	c, routes := s.config, s.manager.env.Routes
	if root := c.FEC.Address(); root.Is6() == c.IPv6 && routes.IsLocal(root) {
		return root, nil
	}
	for _, branch := range c.Branches {
		vrf, _ := routes.VRFOfPath(&branch, netip.Addr{}) // Resolving the branch tells what is amiss.
		source, err := routes.Source(branch.NextHop, vrf.Index)
		if !branch.NextHop.IsValid() {
			iface, _ := routes.Interface(branch.Interface)
			source, err = routes.InterfaceAddress(iface.Index, c.IPv6), nil
		}
		if err == nil && source.IsGlobalUnicast() && source.Is6() == c.IPv6 {
			return source, nil
		}
	}
	return netip.Addr{}, fmt.Errorf("no routable source address suits %v: set source-addr", c.FEC)
}

func (s *head) React(before engine.Report) {
	r := s.Report()
	isFirst := before.TxInterval == 0
	switch {
	case isFirst || r.State != before.State:
		s.dropClients()
		s.pingSoon()
		s.followPolling()
	case r.TxInterval != before.TxInterval:
		s.followPolling()
	case r.TailsFull && !before.TailsFull:
		s.manager.env.Log.Warn("a head has no room for more records of tails: raise max-tail-records", "head", s.Name())
	}
}

func (s *head) Describe(out *status.Status) {
	c := s.config
	labels := make([]string, len(c.Branches))
	for i, branch := range c.Branches {
		labels[i] = branch.Labels
	}
	out.Labels, out.SourcePort = strings.Join(labels, " "), cmp.Or(c.SourcePort, s.Port())
	out.RemoteState, out.RemoteDiagnostic, out.Timers.RequiredMinRx = "", "", 0
	out.Verification = s.ping.verification
	out.Multipoint = bus.Multipoint{Active: c.Notify, LimitReached: s.Report().TailsFull}
	noBranch := s.Up() && s.Problem() != nil && len(s.Spec().Tree.Branches) == 0
	if noBranch != s.noBranch {
		s.noBranch = noBranch
		out.LastChange = time.Now()
	}
	switch problem := s.SendProblem(); {
	case noBranch: // It has no peer whose silence could bring it down.
		out.State, out.Reason, out.Detail = bus.Down, bus.CannotSend, problem.Error()
		out.PacketPathDetail = ""
	case s.Up() && problem != nil:
		out.Detail = problem.Error()
	case out.Reason == bus.Starting && problem == nil:
		out.Detail = "resetting the tails of any earlier run"
	}
}

// aim sends a probe into every branch that can be reached.
func (s *head) aim() (prober.Target, error) {
	c, routes := s.config, s.manager.env.Routes
	t := prober.Target{FECs: []lspping.FEC{c.FEC}, Source: s.Spec().Send.IP.Src, Destination: s.destination(), Tree: true, Tails: c.Tails}
	for _, branch := range c.Branches {
		if next, err := routes.NextHop(&branch); err == nil {
			t.Branches = append(t.Branches, prober.Branch{Push: branch.Push, Next: next, Mapping: routes.Mapping(&branch, nil)})
		}
	}
	if len(t.Branches) == 0 || !t.Source.IsValid() {
		return t, cmp.Or(s.Problem(), errors.New("the head cannot send"))
	}
	return t, nil
}
