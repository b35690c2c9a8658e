package control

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
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// head is a MultipointHead (RFC 9780). Its echo requests are in treeping.go, and
// its records of tails in records.go.
type head struct {
	end
	config *spec.Head
	// echoes wraps an echo request for each branch.
	echoes  []frame.Wrapping
	ping    treePing
	records map[netip.Addr]*record
	// rerouting gathers the new records whose Finals need a detour.
	rerouting timer
	// stranded is set while it is shown as down for want of any branch to send into.
	stranded bool
}

func (p *Plane) applyHeads() {
	for name, s := range p.heads {
		// Tails know a head by its source and discriminator, for life
		// (RFC 8562 §5.7).
		c, old := p.config.Heads[name], s.config
		if c == nil || c.FEC != old.FEC || c.Source != old.Source || c.IPv6 != old.IPv6 || c.Discriminator != old.Discriminator {
			s.release()
			s.close()
			delete(p.heads, name)
		}
	}
	for name, config := range p.config.Heads {
		switch s := p.heads[name]; {
		case s == nil && p.ends[config.Discriminator] != nil:
			// Its predecessor is still saying goodbye. This runs again then.
		case s == nil:
			p.heads[name] = p.startHead(name, config)
		case s.config != config:
			s.config, s.params = config, &config.Params
			s.pingSoon() // A new branch may lead to a new tail.
			s.refresh()
			for tail := range s.records {
				if !config.Notify { // It would never hear of a recovery.
					s.clearRecord(tail)
				}
			}
		}
	}
	p.announce()
}

func (p *Plane) startHead(name string, config *spec.Head) *head {
	s := &head{config: config, end: end{params: &config.Params, fixed: config.Discriminator, loopback: randomLoopback(false)}}
	if config.IPv6 { // RFC 9780 §3.1
		octets := ipudp.Dummy6.Addr().As16()
		octets[14], octets[15] = byte(rand.N(256)), byte(1+rand.N(255))
		s.loopback = netip.AddrFrom16(octets)
	}
	s.start(p, s, fsm.Head, bus.Session{Kind: bus.MultipointHead, Name: name, FEC: config.FEC.String()})
	return s
}

func (s *head) destination() netip.Addr {
	switch c := s.config; {
	case c.Destination.IsValid():
		return c.Destination
	case c.Bootstrap != spec.ByBGP:
		return s.loopback
	case c.IPv6: // RFC 9026 §3.1.6.1
		return netip.IPv6Loopback()
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}

// resolve leaves out a branch that cannot be reached. The others go on.
func (s *head) resolve() (engine.Spec, error) {
	c, limits := s.config, &s.plane.config.TreeLimits
	out := engine.Spec{
		Config: fsm.Config{Notify: c.Notify, MaxTails: limits.MaxTailRecords, FinalGap: time.Second / time.Duration(limits.FinalRate)},
		Accept: engine.Accept{Via: engine.ViaMultihop | engine.ViaChannel},
		Tree:   &engine.Tree{Returns: c.Returns},
	}
	s.echoes = nil
	source, err := s.source(c.Source, s.chooseSource)
	vrf, vrfErr := s.plane.vrfNamed(c.VRF, source)
	if err = cmp.Or(vrfErr, err); err != nil {
		return out, err
	}
	from, to := netip.AddrPortFrom(source, cmp.Or(c.SourcePort, s.port)), netip.AddrPortFrom(s.destination(), bfd.PortSingleHop)
	out.Send = frame.Routed(from, netip.AddrPortFrom(netip.Addr{}, bfd.PortMultihop), vrf.Index)

	out.Tree.Detours = map[netip.Addr]frame.Wrapping{}
	for _, tail := range slices.Concat(c.Tails, slices.Collect(maps.Keys(s.records))) {
		if wrapping, diverted := s.detourTo(tail, out.Send); diverted {
			out.Tree.Detours[tail] = wrapping
		}
	}

	var problems []string
	for _, branch := range c.Branches {
		next, err := s.plane.nextHop(&branch)
		if err != nil {
			problems = append(problems, err.Error())
			continue
		}
		wrapping := frame.Labelled(from, to, branch.Push, next)
		if s.echoes = append(s.echoes, wrapping); c.Bare {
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
	if err := s.plane.followRules(&finals); err != nil {
		return frame.Wrapping{}, true
	}
	return finals, finals != usual
}

func (s *head) chooseSource() (netip.Addr, error) {
	c, network := s.config, s.plane.Network
	if root := c.FEC.Address(); root.Is6() == c.IPv6 && network.IsLocal(root) {
		return root, nil
	}
	for _, branch := range c.Branches {
		vrf, _ := s.plane.vrfOf(&branch, netip.Addr{}) // Resolving the branch tells what is amiss.
		source, err := network.Source(branch.NextHop, vrf.Index)
		if !branch.NextHop.IsValid() {
			iface, _ := network.Interface(branch.Interface)
			source, err = s.plane.addressFor(iface.Index, c.IPv6), nil
		}
		if err == nil && source.IsGlobalUnicast() && source.Is6() == c.IPv6 {
			return source, nil
		}
	}
	return netip.Addr{}, fmt.Errorf("no routable source address suits %v: set source-addr", c.FEC)
}

func (s *head) react(before engine.Report) {
	if s.report.State == before.State && before.TxInterval != 0 {
		if s.report.TailsFull && !before.TailsFull {
			s.plane.Log.Warn("a head has no room for more records of tails: raise max-tail-records", "head", s.shown.name)
		}
		return
	}
	s.dropRecords()
	s.pingSoon()
}

// release ends all but the session itself.
func (s *head) release() {
	s.dropRecords()
	s.ping.verifyTimer.stop()
	s.rerouting.stop()
}

func (s *head) describe(status *Status) {
	c := s.config
	labels := make([]string, len(c.Branches))
	for i, branch := range c.Branches {
		labels[i] = branch.Labels
	}
	status.Labels, status.SourcePort = strings.Join(labels, " "), cmp.Or(c.SourcePort, s.port)
	status.RemoteState, status.RemoteDiagnostic, status.Timers.RequiredMinRx = "", "", 0
	status.Verification = s.ping.verification
	status.Multipoint = bus.Multipoint{Active: c.Notify, LimitReached: s.report.TailsFull}
	stranded := s.up() && s.problem != nil && len(s.spec.Tree.Branches) == 0
	if stranded != s.stranded {
		s.stranded, status.LastChange = stranded, time.Now()
	}
	switch problem := s.sendProblem(); {
	case stranded: // It has no peer whose silence could bring it down.
		status.State, status.Reason, status.Detail, status.PacketPathDetail = bus.Down, bus.CannotSend, problem.Error(), ""
	case s.up() && problem != nil:
		status.Detail = problem.Error()
	case status.Reason == bus.Starting && problem == nil:
		status.Detail = "resetting the tails of any earlier run"
	}
}

// HeadID is what a tail must know of a head.
type HeadID struct {
	Source        netip.Addr
	Discriminator bfd.Discriminator
}

// announce hands BGP the heads that it bootstraps, if they have changed.
func (p *Plane) announce() {
	heads := make(map[netip.Prefix]HeadID)
	for _, s := range p.heads {
		if source := s.spec.Send.IP.Src; s.config.Bootstrap == spec.ByBGP && source.IsValid() {
			heads[s.config.Prefix] = HeadID{source, s.session.Discriminator}
		}
	}
	if !maps.Equal(heads, p.announced) {
		p.announced = heads
		p.Announce(heads)
	}
}
