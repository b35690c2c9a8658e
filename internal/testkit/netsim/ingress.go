package netsim

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// These are the agent's own figures for bootstrapping.
const (
	quickRetry, slowRetry = time.Second, 4 * time.Second
	quickRetries          = 8
	// startAttempts is how many requests a new session gets before it has failed.
	startAttempts = 5
	// replyTries is how many requests in a row must go unanswered for that to be the verdict.
	replyTries = 3
)

// lsp is an entry of an ingress's config. It has a session for each next hop of its route.
type lsp struct {
	LSPConfig
	agent  *Agent
	egress *Router
	// sessions starts with the one that has the LSP's name, which exists even without a route.
	sessions []*ingress
	// members are the next hops that further sessions have had. Each keeps its number.
	members []*port
}

// followRoute gives each next hop a session. Only the first ever moves, which keeps it Up.
func (l *lsp) followRoute() {
	nextHops := l.agent.router.table[l.egress.index].routed
	first := l.firstNextHop(nextHops)
	if len(l.sessions) == 0 {
		l.startSession(l.Name, first)
	}
	l.sessions[0].moveTo(first)
	for _, s := range slices.Clone(l.sessions[1:]) {
		if slices.Contains(nextHops, s.out) {
			s.moveTo(s.out) // Its label may have changed.
			continue
		}
		l.agent.close(&s.end)
		l.sessions = slices.DeleteFunc(l.sessions, func(other *ingress) bool { return other == s })
	}
	for _, out := range nextHops {
		if l.sessionOn(out) != nil {
			continue
		}
		if !slices.Contains(l.members, out) {
			l.members = append(l.members, out)
		}
		l.startSession(network.MemberName(l.Name, strconv.Itoa(2+slices.Index(l.members, out))), out)
	}
}

// firstNextHop returns the one for the first session, or nil if there is none. It runs beside
// another session only if it must.
func (l *lsp) firstNextHop(nextHops []*port) *port {
	isOwn := func(p *port) bool { return len(l.sessions) > 0 && l.sessions[0].out == p }
	further := func(p *port) *ingress {
		for i, s := range l.sessions {
			if i > 0 && s.out == p {
				return s
			}
		}
		return nil
	}
	for _, suits := range []func(*port) bool{
		func(p *port) bool { return isOwn(p) && further(p) == nil },
		func(p *port) bool { return !slices.Contains(l.members, p) },
		isOwn,
		func(p *port) bool { return further(p) != nil && further(p).state == bus.Up },
		func(p *port) bool { return further(p) != nil },
		func(*port) bool { return true },
	} {
		if i := slices.IndexFunc(nextHops, suits); i >= 0 {
			return nextHops[i]
		}
	}
	return nil
}

func (l *lsp) sessionOn(out *port) *ingress {
	if i := slices.IndexFunc(l.sessions, func(s *ingress) bool { return s.out == out }); i >= 0 {
		return l.sessions[i]
	}
	return nil
}

func (l *lsp) startSession(name string, out *port) {
	s := &ingress{lsp: l, out: out, labels: l.labelsBy(out)}
	s.Timers, s.toward, s.ping.do = l.Timers, l.egress, s.sendRequest
	s.open(l.agent, s, bus.LSPIngress, name)
	l.sessions = append(l.sessions, s)
	s.publish()
	s.net.set(&s.ping, transit)
}

func (l *lsp) session(name string) *ingress {
	if i := slices.IndexFunc(l.sessions, func(s *ingress) bool { return s.shown.Name == name }); i >= 0 {
		return l.sessions[i]
	}
	return nil
}

func (l *lsp) labelsBy(out *port) string {
	if out == nil {
		return ""
	}
	return labelText(out.labelsOut(l.egress))
}

func labelText(labels []uint32) string {
	if len(labels) == 0 {
		return ""
	}
	return fmt.Sprint(labels[0])
}

// ingress is the end that sends into an LSP (RFC 5884).
type ingress struct {
	end
	lsp *lsp
	// out is nil while there is no route.
	out    *port
	labels string
	// far is the session that its echo requests last made.
	far *egress

	ping timer
	// attempts counts the requests since it was last Up, and unanswered those in a row with no reply.
	attempts, unanswered int
	verification         bus.Verification
	// delivered says that the egress is known to have been reached by the present next hop.
	delivered bool
}

func (s *ingress) flow() uint32 { return s.shown.LocalDiscriminator }

func (s *ingress) moveTo(out *port) {
	labels := s.lsp.labelsBy(out)
	if out == s.out && labels == s.labels {
		return
	}
	s.attempts = min(s.attempts, startAttempts)
	if s.out == nil {
		s.attempts = 0
	}
	s.out, s.labels, s.unanswered, s.delivered = out, labels, 0, false
	s.wayAt = 0
	if s.state != bus.Up {
		s.verification = bus.Verification{}
	}
	s.publish()
	s.net.set(&s.ping, transit)
}

// sendRequest bootstraps a session that is not Up, and verifies one that has moved.
func (s *ingress) sendRequest() {
	if s.ended {
		return
	}
	defer s.publish()
	bootstraps := s.state != bus.Up
	if bootstraps {
		s.countAttempt()
	}
	if !s.net.sendLabelled(s.out, s.toward, s.flow(), fullTTL).isAt(s.toward) || !s.toward.answersPing() || s.loses() {
		return
	}
	if bootstraps && s.toward.Agent != nil {
		s.toward.Agent.bootstrap(s)
	}
	asksForReply := !bootstraps || s.attempts > 1
	if asksForReply && s.net.routes(s.toward, s.agent.router, s.flow()) {
		s.verification = bus.Verification{Result: bus.Verified, ReturnCode: uint8(lspping.Egress), Responder: s.toward.loopback}
		s.unanswered, s.delivered = 0, true
	}
}

func (s *ingress) countAttempt() {
	if s.unanswered >= replyTries {
		s.verification, s.unanswered = bus.Verification{Result: bus.NoReply}, 0
	}
	if s.attempts > 0 && s.out != nil {
		s.unanswered++
	}
	if s.attempts > 0 && !s.starting {
		s.net.noteFailure()
	}
	s.attempts++
	s.starting = s.starting && s.attempts < startAttempts
	retry := quickRetry
	if s.attempts > quickRetries {
		retry = slowRetry
	}
	s.net.set(&s.ping, s.net.jittered(retry))
}

func (s *ingress) carry() (*end, arrival) {
	how := s.net.sendLabelled(s.out, s.toward, s.flow(), fullTTL)
	if !how.isAt(s.toward) || s.far == nil || s.far.ended {
		return nil, arrival{}
	}
	return &s.far.end, how
}

func (s *ingress) react(was bus.State) {
	switch {
	case s.state == bus.Up:
		s.net.stop(&s.ping)
		s.attempts, s.unanswered, s.delivered = 0, 0, true
		if s.verification.Result != bus.Verified {
			s.verification = bus.Verification{Result: bus.Verified, Responder: s.toward.loopback}
		}
	case was == bus.Up:
		s.attempts, s.unanswered = 0, 0
		s.net.set(&s.ping, transit)
	}
}

func (s *ingress) describe(out *bus.Session) {
	out.FEC, out.LocalAddress, out.Verification = s.lsp.FEC, s.agent.router.loopback, s.verification
	out.Labels, out.Interface, out.NextHop = s.labels, "", netip.Addr{}
	if s.out != nil {
		out.Interface, out.NextHop = s.out.name, s.out.far.address
	}
	if s.remote != 0 {
		out.RemoteAddress = s.toward.loopback
	}
	if out.Name != s.lsp.Name {
		out.Binding = s.lsp.Name
	}
	// The kernel does not tell a missing label from an implicit null.
	mayLackLabel := s.out != nil && s.labels == "" && !s.delivered
	switch {
	case !failsToSend(out.Reason):
	case s.out == nil:
		out.Reason, out.Verification = bus.NoRoute, bus.Verification{}
	case mayLackLabel:
		out.Reason, out.Verification = bus.NoLabel, bus.Verification{}
	case out.Reason == bus.NoAnswer:
		out.Reason = bus.BootstrapFailed
	}
}
