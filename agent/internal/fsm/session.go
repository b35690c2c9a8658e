// Package fsm is the BFD state machine (RFC 5880 §6), shared by every kind of
// session. It has no I/O, no clock and no goroutines: the caller hands it
// packets and the time, and asks what to send and when to call again.
package fsm

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// Time is an instant on a monotonic clock with any origin.
type Time int64

// Never is later than any instant.
const Never Time = math.MaxInt64

// Add returns the instant d after t.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns the time from u to t.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// Role is the part that a session end plays in starting and ending its session.
type Role uint8

const (
	// Active sends from the start, as both ends of an IP session do (RFC 5881 §3).
	Active Role = iota
	// Ingress waits for the egress's first packet (RFC 5884 §6).
	Ingress
	// Egress waits for Bootstrap to name the ingress's discriminator.
	Egress
	// Head sends along a tree and hears only notifications (RFC 8562).
	Head
	// Tail listens to the head that Bootstrap names.
	Tail
	// Echo has no peer, and hears its own packets (RFC 9747).
	Echo
	// Initiator hears a reflector's answers to its own packets (RFC 7880).
	Initiator
)

// hearsItself reports whether all that the role hears comes of its own packets, a round trip later.
func (r Role) hearsItself() bool { return r == Echo || r == Initiator }

// Config is what the operator chooses. It may change at any time.
type Config struct {
	DesiredMinTx  time.Duration
	RequiredMinRx time.Duration
	DetectMult    uint8
	AdminDown     bool
	// Keys is nil where authentication is not in use.
	Keys *Keys
	// WhileUp is the diagnostic to send while Up: the state of what the path
	// leads on to (RFC 5880 §6.8.17).
	WhileUp bfd.Diagnostic
	// Reflector is the discriminator that an initiator sends to.
	Reflector bfd.Discriminator

	// Notify makes a head ask to be told of failures, and a tail tell it:
	// ReportTailDown, and the opposite of SilentTail (RFC 8563 §6.3.1).
	Notify bool
	// MaxTails bounds a head's records, and FinalGap paces its answers.
	MaxTails int
	FinalGap time.Duration
	// AnswerSpread, if set, is a head's Required Min RX, and leaves it to the caller when it polls.
	AnswerSpread time.Duration
}

// Cause says why a session is not Up. Unlike the diagnostic, it is not
// overwritten by failed attempts to come back.
type Cause uint8

// The causes. NoCause is for a session that is Up, or has not been yet.
const (
	NoCause Cause = iota
	TimedOut
	PeerDown
	PeerAdminDown
	Disabled
)

// Status is what can be observed of a session. The remote fields and the
// receive timers are zero while the peer is not heard.
type Status struct {
	State, RemoteState           bfd.State
	Diagnostic, RemoteDiagnostic bfd.Diagnostic
	Cause                        Cause
	Heard                        bool
	RemoteDetectMult             uint8
	RemoteAuth                   bfd.AuthType
	RemoteDiscriminator          bfd.Discriminator
	TxInterval, RxInterval       time.Duration
	DetectionTime                time.Duration

	Notification Notification
	// TailsFull is set while a head has no room for another record.
	TailsFull bool
}

// Slack returns how late a session that is Up may be, in sending or in reading, before either
// end times out. With a multiplier of 1 that is only what the jitter leaves (RFC 5880 §6.8.7).
func (s *Status) Slack(detectMult uint8) time.Duration {
	sending := Slack(s.TxInterval, detectMult)
	if !s.Heard {
		return sending
	}
	return min(sending, Slack(s.RxInterval, s.RemoteDetectMult))
}

// Slack returns how late a packet may be at an interval.
func Slack(interval time.Duration, detectMult uint8) time.Duration {
	return max(time.Duration(max(detectMult, 1)-1)*interval, interval/10)
}

// peer is what the last accepted packet said.
type peer struct {
	state         bfd.State
	diagnostic    bfd.Diagnostic
	demand        bool
	detectMult    uint8
	desiredMinTx  time.Duration
	requiredMinRx time.Duration
}

// unheard is the peer before its first packet and after a silence (RFC 5880
// §6.8.1, §6.8.18).
var unheard = peer{state: bfd.Down, requiredMinRx: time.Microsecond}

// Session is one end of a BFD session.
type Session struct {
	role   Role
	config Config
	random *rand.Rand

	state         bfd.State
	diagnostic    bfd.Diagnostic
	cause         Cause
	local, remote bfd.Discriminator
	peer          peer

	timers timers
	auth   authenticator

	lastTx   Time
	nextTx   Time
	detectAt Time
	// interval is the transmit interval that nextTx was drawn for.
	interval time.Duration
	// roundTrip is that of the packet which last sped it up, if it hears itself.
	roundTrip time.Duration
	// spedUpUntil is when the packets of a shorter interval must have begun to come back. No deadline is earlier.
	spedUpUntil Time

	// urgent asks for a packet now, because the state has changed.
	urgent bool
	// announced is set once a packet has told of the state.
	announced bool
	// owesFinal asks for a packet now, because the peer has polled.
	owesFinal bool
	// parting counts the packets left to send to a peer that is then forgotten.
	parting uint8
	closing bool

	// One of these is set for a multipoint session.
	head *head
	tail *tail
}

// New returns a session that is Down, or AdminDown if so configured. The
// discriminator must be nonzero and unique on this system.
func New(now Time, role Role, local bfd.Discriminator, config Config, random *rand.Rand) Session {
	s := Session{
		role: role, random: random, local: local,
		state: bfd.Down, peer: unheard,
		auth:   authenticator{sendSequence: random.Uint32()},
		lastTx: now, detectAt: Never, urgent: true,
	}
	switch role {
	case Head:
		s.head = &head{upAt: Never}
	case Tail:
		s.tail = &tail{finalAt: Never}
	default:
	}
	s.Configure(config)
	s.timers.polling = false // The first values are no change.
	return s
}

// Configure changes the timers, keys and administrative state.
func (s *Session) Configure(config Config) {
	if s.closing {
		return
	}
	if config.Keys != s.config.Keys {
		s.auth.rekey()
	}
	if s.state == bfd.Up && config.WhileUp != s.config.WhileUp {
		// In Demand mode no periodic packet would repeat it (RFC 5880 §6.8.17).
		s.urgent, s.timers.polling = true, s.timers.polling || s.peerDemands()
	}
	s.config = config
	before, oldInterval := s.detectionTime(), s.interval
	switch held := s.state == bfd.AdminDown; { // RFC 5880 §6.8.16
	case config.AdminDown && !held:
		s.enter(bfd.AdminDown, bfd.AdministrativelyDown, Disabled)
	case !config.AdminDown && held:
		s.enter(bfd.Down, bfd.NoDiagnostic, NoCause)
	}
	s.retime()
	// A peer that is told to slow down does so at once (§6.8.3). An echo that speeds up keeps the
	// deadline of its last slow packet.
	if longer := s.detectionTime() - before; s.detectAt != Never && (longer > 0 || !s.role.hearsItself()) {
		s.detectAt = s.detectAt.Add(longer)
	}
	if s.role.hearsItself() && s.state == bfd.Up && s.detectionTime() < before {
		s.allowForSlowPackets(oldInterval)
	}
}

// Bootstrap gives an egress or a tail its peer's discriminator. An egress answers
// at once (RFC 5884 §6). A repeat changes nothing while the peer is heard.
func (s *Session) Bootstrap(remote bfd.Discriminator) {
	if s.state == bfd.Init || s.state == bfd.Up || s.closing {
		return
	}
	s.remote, s.parting, s.urgent = remote, 0, true
}

// Hurry makes a session that has something to say say it now.
func (s *Session) Hurry() { s.urgent = true }

// Close starts telling the peer that the session is being removed. Closed
// reports when that is done.
func (s *Session) Close() {
	state := bfd.AdminDown
	if s.role == Ingress {
		state = bfd.Down // RFC 7726 §2.3
	}
	s.enter(state, bfd.AdministrativelyDown, Disabled)
	s.retime()
	s.closing, s.parting = true, s.config.DetectMult
	if s.role.hearsItself() {
		s.parting = 0 // It has nobody to tell.
	}
}

// Closed reports whether a closing session has nothing more to say.
func (s *Session) Closed() bool {
	return s.closing && (s.parting == 0 || s.remote == 0 && s.head == nil || s.Deadline() == Never)
}

// Deadline returns the instant by which Expire and Next must be called again.
func (s *Session) Deadline() Time {
	if s.head != nil {
		return min(s.sendAt(), s.head.upAt, s.finalDue())
	}
	return min(s.detectAt, s.sendAt())
}

// says returns the diagnostic to send. That of a change of state comes first
// (RFC 6310 §6.1.3).
func (s *Session) says() bfd.Diagnostic {
	if s.state == bfd.Up && s.announced {
		return s.config.WhileUp
	}
	return s.diagnostic
}

// State returns the session's state.
func (s *Session) State() bfd.State { return s.state }

// Heard reports whether a packet has come within the detection time.
func (s *Session) Heard() bool { return s.detectAt != Never }

// Keys returns those of its config.
func (s *Session) Keys() *Keys { return s.config.Keys }

// Status returns what can be observed of the session.
func (s *Session) Status() Status {
	status := Status{
		State: s.state, Diagnostic: s.says(), Cause: s.cause,
		RemoteState: s.peer.state, RemoteDiagnostic: s.peer.diagnostic,
		RemoteDiscriminator: s.remote, TxInterval: s.interval,
	}
	if status.Heard = s.Heard(); status.Heard {
		status.RemoteDetectMult, status.RemoteAuth = s.peer.detectMult, s.auth.received
		status.RxInterval, status.DetectionTime = s.rxInterval(), s.detectionTime()
	}
	if s.head != nil {
		status.TailsFull = len(s.head.tails) >= s.config.MaxTails
	}
	if s.tail != nil {
		status.Notification = s.tail.notification
	}
	return status
}

func (s *Session) enter(state bfd.State, diagnostic bfd.Diagnostic, cause Cause) {
	if state == bfd.Up {
		s.timers.abandonPoll()
	}
	if s.head != nil {
		*s.head = head{upAt: Never} // Its records end with its state (RFC 8563 §6.12).
	}
	if s.tail != nil {
		*s.tail = tail{finalAt: Never}
	}
	s.state, s.diagnostic, s.cause, s.urgent, s.announced = state, diagnostic, cause, true, false
}

// fall takes a session from Init or Up to Down.
func (s *Session) fall(diagnostic bfd.Diagnostic, cause Cause) {
	if s.state != bfd.Up && cause != PeerAdminDown {
		cause = s.cause
	}
	s.enter(bfd.Down, diagnostic, cause)
	if s.role == Ingress || s.role == Egress {
		// Along an LSP only the discriminator finds the session, so the
		// news must still carry it. RFC 7726 §2.3 says this of the egress.
		// The ingress does the same, so that the egress can tell a broken
		// way back from a broken LSP.
		s.parting = s.config.DetectMult
	}
}
