package netsim

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// slowInterval is the least interval of a session that is not Up (RFC 5880 §6.8.3).
const slowInterval = time.Second

// The diagnostics, as iana-bfd-types names them.
const (
	noDiagnostic  = "none"
	controlExpiry = "control-expiry"
	neighborDown  = "neighbor-down"
	adminDown     = "admin-down"
)

// Timers are those that a session is configured with.
type Timers struct {
	Interval   time.Duration
	Multiplier int
	// Padding is its pdu-size.
	Padding int
}

// Detection returns the detection time of a session that is Up.
func (t Timers) Detection() time.Duration { return t.Interval * time.Duration(t.Multiplier) }

// packet is a BFD control packet.
type packet struct {
	state         bus.State
	diagnostic    string
	discriminator uint32
	detection     time.Duration
	number        uint64
}

// role is what differs between the ends of links, ingresses and egresses.
type role interface {
	// carry returns the end that a packet would reach now, or nil, and how it would arrive.
	carry() (*end, arrival)
	// react follows a change of state.
	react(was bus.State)
	// describe adds to what all ends report.
	describe(*bus.Session)
}

// end is one end of a BFD session (RFC 5880 §6.8). Its packets are simulated one by one, but
// for the time in which it is steady: both ends are Up, and all packets arrive.
type end struct {
	Timers
	role  role
	agent *Agent
	net   *Network
	// toward is the router whose forwarding entries its packets take. It is nil on a link.
	toward *Router

	state      bus.State
	diagnostic string
	// cause is why it last fell, and starting says that it is too new to have failed.
	cause    bus.Reason
	starting bool
	// heard is the peer's last packet, or zero after a silence.
	heard   packet
	arrived arrival
	// remote is the peer's discriminator. An LSP's end sends nothing without it, and keeps it
	// for parting more packets after a fall.
	remote  uint32
	parting int

	transmit, detect timer
	// steadyWith is the peer, while it is steady.
	steadyWith *end
	ended      bool
	shown      bus.Session
	measuring
}

func (e *end) open(a *Agent, r role, kind bus.Kind, name string) {
	e.role, e.agent, e.net = r, a, a.net
	e.state, e.diagnostic, e.starting = bus.Down, noDiagnostic, true
	e.transmit.do, e.detect.do = e.send, e.expire
	e.net.discriminators++
	e.shown = bus.Session{Kind: kind, Name: name, LocalDiscriminator: e.net.discriminators}
	e.counted.Run, e.startAt, e.untilLoss = e.net.discriminators, e.net.elapsed, e.net.dice().ExpFloat64()
	a.ends = append(a.ends, e)
}

func (e *end) onLSP() bool { return e.toward != nil }

func (e *end) interval() time.Duration {
	if e.state == bus.Up {
		return e.Interval
	}
	return max(e.Interval, slowInterval)
}

func (e *end) send() {
	if e.onLSP() && e.remote == 0 {
		return
	}
	far, how := e.role.carry()
	if far != nil && e.isSteadyWith(far, how) {
		e.steadyWith, far.steadyWith = far, e
		e.drawnAt, far.drawnAt = e.net.elapsed, e.net.elapsed
		e.net.stop(&e.transmit, &e.detect, &far.transmit, &far.detect)
		return
	}
	e.number++
	if far != nil && !e.loses() {
		p := packet{e.state, e.diagnostic, e.shown.LocalDiscriminator, e.interval() * time.Duration(e.Multiplier), e.number}
		e.net.After(transit, func() { far.receive(p, how) })
	}
	if e.parting > 0 {
		if e.parting--; e.parting == 0 {
			e.remote = 0
		}
	}
	e.net.set(&e.transmit, e.net.jittered(e.interval()))
}

func (e *end) isSteadyWith(far *end, how arrival) bool {
	if e.state != bus.Up || far.state != bus.Up || e.heard.state != bus.Up || far.heard.state != bus.Up || far.arrived != how {
		return false
	}
	near, back := far.role.carry()
	inStep := far.lastNumber == e.number && e.lastNumber == far.number || e.net.Measured == nil
	return near == e && e.arrived == back && inStep && !e.mayFall() && !far.mayFall()
}

// wake has a steady session's packets simulated again. Each end is somewhere between two.
func (e *end) wake() {
	if e.steadyWith == nil {
		return
	}
	e.drawCounts()
	e.steadyWith.drawCounts()
	for _, sender := range [...]*end{e, e.steadyWith} {
		if receiver := sender.steadyWith; receiver != nil {
			gap := e.net.jittered(sender.Interval)
			sent := e.net.between(0, gap)
			e.net.set(&sender.transmit, gap-sent)
			e.net.set(&receiver.detect, sender.Detection()-sent)
			sender.steadyWith = nil
		}
	}
}

// reviewSessions wakes the steady sessions whose packets now fare otherwise. If only the entries
// towards some routers have changed, moved has those.
func (n *Network) reviewSessions(moved []bool) {
	for _, r := range n.Routers {
		if r.Agent == nil {
			continue
		}
		for _, e := range r.Agent.ends {
			if e.steadyWith == nil || moved != nil && (!e.onLSP() || !moved[e.toward.index]) {
				continue
			}
			if far, how := e.role.carry(); far != e.steadyWith || how != far.arrived || e.mayFall() {
				e.wake()
			}
		}
	}
}

// receive is RFC 5880 §6.8.6.
func (e *end) receive(p packet, how arrival) {
	if e.ended {
		return
	}
	e.wake()
	e.countPacket(p)
	e.heard, e.arrived, e.remote, e.parting = p, how, p.discriminator, 0
	e.net.set(&e.detect, p.detection)
	switch {
	case p.state == bus.AdminDown && e.state == bus.Down:
		e.cause = bus.PeerAdminDown
	case p.state == bus.AdminDown, p.state == bus.Down && e.state == bus.Up && p.diagnostic == adminDown:
		e.fall(neighborDown, bus.PeerAdminDown)
	case p.state == bus.Down && e.state == bus.Down:
		if e.cause == bus.PeerAdminDown && p.diagnostic != adminDown {
			e.cause = ""
		}
		e.enter(bus.Init, e.diagnostic, e.cause)
	case p.state == bus.Down && e.state == bus.Up:
		e.fall(neighborDown, bus.PeerDown)
	case p.state == bus.Init && e.state != bus.Up, p.state == bus.Up && e.state == bus.Init:
		e.starting = false
		e.enter(bus.Up, noDiagnostic, "")
	}
	e.publish()
}

// expire is RFC 5880 §6.8.4.
func (e *end) expire() {
	e.heard = packet{}
	if e.state == bus.Init || e.state == bus.Up {
		e.fall(controlExpiry, bus.Timeout)
	}
	if e.parting == 0 {
		e.remote = 0
	}
	e.publish()
}

// isOrphan reports whether it is an egress whose ingress has removed its session, and so belongs to no path.
func (e *end) isOrphan() bool {
	out, isEgress := e.role.(*egress)
	return isEgress && out.far.ended && out.far.agent.running
}

func (e *end) fall(diagnostic string, cause bus.Reason) {
	if e.state == bus.Up {
		e.shown.DownCount++
	} else if cause != bus.PeerAdminDown {
		cause = e.cause
	}
	if e.onLSP() {
		e.parting = e.Multiplier
		if e.state == bus.Up && cause != bus.PeerAdminDown && !e.isOrphan() {
			e.net.noteFailure()
		}
	}
	e.enter(bus.Down, diagnostic, cause)
}

func (e *end) enter(state bus.State, diagnostic string, cause bus.Reason) {
	was := e.state
	e.state, e.diagnostic, e.cause = state, diagnostic, cause
	e.net.set(&e.transmit, 0)
	e.role.react(was)
}

// sayGoodbye tells the peer that the end is being removed (RFC 7726 §2.3).
func (e *end) sayGoodbye() {
	e.wake()
	e.state, e.diagnostic, e.cause = bus.AdminDown, adminDown, bus.Disabled
	if e.shown.Kind == bus.LSPIngress {
		e.state = bus.Down
	}
	e.send()
}

// halt ends it without a word.
func (e *end) halt() {
	e.wake()
	e.ended = true
	e.net.stop(&e.transmit, &e.detect)
}

// publish reports the end, if anything about it has changed.
func (e *end) publish() {
	if e.ended {
		return
	}
	s := e.shown
	s.State, s.Diagnostic, s.Reason = e.state, e.diagnostic, e.reason()
	s.RemoteState, s.RemoteDiagnostic, s.RemoteDiscriminator = bus.Down, noDiagnostic, e.remote
	if e.heard.state != "" {
		s.RemoteState, s.RemoteDiagnostic = e.heard.state, e.heard.diagnostic
	}
	interval := uint32(e.Interval.Microseconds())
	s.Timers = bus.Timers{
		DesiredMinTx: interval, RequiredMinRx: interval, Multiplier: uint8(e.Multiplier),
		DetectionTime: uint64(e.heard.detection.Microseconds()),
	}
	e.role.describe(&s)
	if s.State != e.shown.State {
		s.LastChange = e.net.Now()
	}
	if s != e.shown {
		e.shown = s
		e.agent.emit(bus.Event{Type: bus.Changed, Session: new(s)})
	}
}

func (e *end) reason() bus.Reason {
	switch {
	case e.state == bus.Up:
		return ""
	case e.cause != "":
		return e.cause
	case e.starting:
		return bus.Starting
	}
	return bus.NoAnswer
}

// failsToSend reports whether a problem with sending would take the place of a reason.
func failsToSend(reason bus.Reason) bool {
	return reason == bus.Timeout || reason == bus.PeerDown || reason == bus.NoAnswer
}
