// Package correlate turns the state of many paths into few incidents. It has no
// I/O and no clock, so any outage can be replayed.
//
// It works in three steps. Observation.Join joins what the two ends of a path report. Then
// diagnose, a pure function of all observations, the incidents so far and the time, finds the
// causes. It goes first by links' own sessions and carriers, then by the forwarding tables, and
// only then by which paths have failed together. A Tracker gives the causes ids that last while
// the diagnosis is refined, and closes each on evidence of repair.
package correlate

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	// Recovery is how long sessions may take to come up once nothing is in their
	// way. An ingress retries every 4 s at worst.
	Recovery = 6 * time.Second
	// reportDelay allows for one agent's report arriving later than another's.
	reportDelay = 400 * time.Millisecond
	// maxSpans bounds the history of a path that flaps.
	maxSpans = 8
)

// Path is anything that is monitored from one node to another.
type Path struct {
	ID              network.PathID
	Ingress, Egress string
	// Parent names the entry, for each of its equal-cost paths but the first.
	Parent string
	// Detection is the configured detection time.
	Detection time.Duration
	Measuring intended.Measuring
	// Polled says that no agent reports on it, so its state comes late.
	Polled bool
	// AdminDown says that the intent holds it down.
	AdminDown bool
	Properties
}

// Properties are all that a diagnosis knows of a path's kind. With none, a path carries traffic
// one way, and its egress answers by some other way.
type Properties struct {
	// TwoWay says that it carries traffic in both directions, so it needs its Back as well as its Hops.
	TwoWay bool
	// Multipoint says that its ingress sends to many egresses at once. None has to answer, and the
	// ingress's session does not fall with the path.
	Multipoint bool
	// Echoed says that only its ingress takes part, so it cannot tell which direction has failed.
	Echoed bool
	// Turn is set if its egress has no session. Planned is nil unless it is one of a plan's loops.
	Turn    Turn
	Planned *PlannedLoop
	// Routed says that its ingress takes its labels from the kernel, so it goes where the IGP leads.
	Routed bool
	// Traceable says that its ingress can run a traceroute along it.
	Traceable bool
	// RidesOn is nil unless other monitored paths carry it.
	RidesOn *Carriers
}

// Carriers are the paths beneath another, from its ingress to its egress and back. Either may be unknown.
type Carriers struct{ There, Back network.PathID }

// entry returns the id of the intent's entry that an equal-cost path belongs to.
func (p *Path) entry() network.PathID {
	return network.PathID{Kind: p.ID.Kind, Name: cmp.Or(p.Parent, p.ID.Name), Tail: p.ID.Tail}
}

// Refusal is a router's answer that it is not the egress of a path's FEC. The zero value is none.
type Refusal struct {
	Refused bool
	// By is not valid if the router is unknown.
	By netip.Addr
}

func (r Refusal) router() string {
	if r.By.IsValid() {
		return r.By.String()
	}
	return "an unknown router"
}

// Status is the state of a path, named as in the pathpulse-network module.
type Status string

// The states of a path.
const (
	Starting        Status = "starting"
	Up              Status = "up"
	Down            Status = "down"
	BootstrapFailed Status = "bootstrap-failed"
	Misforwarding   Status = "misforwarding"
	AdminDown       Status = "admin-down"
	Stale           Status = "stale"
	// Unreported is for a tail that is not ours, has never answered and has not reported a failure.
	Unreported Status = "unreported"
)

// Direction says which way a path failed.
type Direction string

// The directions.
const (
	Forward Direction = "forward"
	Return  Direction = "return"
	Unknown Direction = "unknown"
	// BothWays is only for a path that is TwoWay.
	BothWays Direction = "both"
)

// LostDirection returns the direction of a TwoWay path, given which of its ways are known to be lost.
func LostDirection(there, back bool) Direction {
	switch {
	case there && back:
		return BothWays
	case there:
		return Forward
	case back:
		return Return
	}
	return Unknown
}

// Observation is what is known of one path. All times are the controller's.
type Observation struct {
	Path
	// Routes has what each source says of the path, and Hops those of the best one, or nil.
	Routes network.Routes
	Hops   []network.Hop
	// Former are the routes that it has left, the latest first.
	Former []network.Route
	// Break is set while the forwarding tables lead it nowhere. It then keeps its last Hops.
	// BreakChanged is when one last began, moved or ended.
	Break        network.Break
	BreakChanged time.Time
	// Back holds the hops of the way back, if that is directed and in use, or those that a round
	// trip is sure to take. RoutedBack has the rest of a round trip's.
	Back       []network.Hop
	RoutedBack RoutedBack
	// Via is what people know an equal-cost path by: its links, or else its routers.
	Via string

	Status Status
	Since  time.Time
	Detail string
	// Failure lasts from the first sign of trouble until the path is up or
	// disabled, through any silence of its agents.
	Failure Failure
	Refusal Refusal
	// Mislabelled says that the ingress itself finds that its labels are not the FEC's.
	Mislabelled bool
	// AnswersLost says that the egress has a session, which the ingress does not hear.
	AnswersLost bool
	// RepliesMissing says that verification got no reply when the path was last up.
	RepliesMissing bool
	// SendError is kept until the path is up or disabled.
	SendError SendError
	// NoWayBack says why the egress refuses the reverse path, while that keeps it down.
	NoWayBack string
	// FarEndUp says that one end is stale and the other is up.
	FarEndUp bool
	// farEndUpSince is zero unless FarEndUp is set.
	farEndUpSince time.Time
	// Answers is for a path that is Multipoint.
	Answers Answers
	// Impaired says that its kind has a fault to report, whatever the state of its session.
	Impaired bool
	// Trace is the latest of a failure.
	Trace *Trace
	// LoopSeen is when a trace that was to learn its hops last went round in a circle.
	LoopSeen time.Time

	// Pending says that an end has yet to get its config. Settled is when the ends
	// have had time to come up since they got it, or since their agents started.
	Pending bool
	Settled time.Time

	spans []span
	seen  bool // it has had a status other than Stale
	// workingSince is when it last came up, as far as either end knows. It is zero if it never has.
	workingSince time.Time
	// fellOn joins the routes that it may have had when its Failure began.
	fellOn *network.Route
	// arrivalTTL is that with which its packets last reached the egress.
	arrivalTTL uint8
	// endedFall waits for TakeFall. ended is set in what that returns.
	endedFall *Observation
	ended     time.Time
	// neitherCanSend says that both ends report a SendError.
	neitherCanSend bool
	// standIn says that it is no path, and only stands for a link's lost carrier in one diagnosis.
	standIn bool
}

// Failure is a fall of a path's session. The zero value is none.
type Failure struct {
	At time.Time
	// Confirmed is when every managed end had reported it. Until then it may be
	// the other end's agent that has died.
	Confirmed time.Time
	// Direction was last revised at Turned.
	Direction Direction
	Turned    time.Time
	// Fell says that we saw the path go down, and did not find it so.
	Fell bool
	// Keyless says that an end has no key, for which no link is to blame.
	Keyless bool
	// Lacks is bus.NoRoute or bus.NoLabel while the ingress's kernel has none, and
	// Unrouted says that it began so.
	Lacks    bus.Reason
	Unrouted bool
	// Mismatch says that the ends use different types of channel.
	Mismatch bool
	// ShortCircuit says that a loop comes back before it has reached its egress.
	ShortCircuit bool
	// Witnessed says that a tail told its head, so both were running.
	Witnessed bool
	// Untold says that a tail's notifications have not reached its head, which was running.
	Untold bool
	// Unanswered says that the only sign of it is that a tail has stopped answering its head.
	Unanswered bool
	// Stalled is when it was last said that an end's own stall may be the cause, and
	// markedFalls how often each end had fallen by then.
	Stalled     time.Time
	markedFalls [2]uint32
	// reported says whether the ingress, and the egress, have reported it.
	reported [2]bool
	// told says that one end has heard of it from the other, which was therefore running.
	told bool
	// seenLive is Fell as it was at first, before any move.
	seenLive bool
	// hadNoRoute says that the path has been without a route since.
	hadNoRoute bool
	// course is the one that it had.
	course Course
}

// blameless reports whether the ends' config is at fault, and not the path.
func (f *Failure) blameless() bool { return f.Keyless || f.Mismatch || f.ShortCircuit }

// Failed reports whether the path has a Failure.
func (o *Observation) Failed() bool { return !o.Failure.At.IsZero() }

// working reports whether each end that is heard has the session up.
func (o *Observation) working() bool { return o.Status == Up || o.FarEndUp }

func (o *Observation) lostOnlyReturn() bool {
	return o.Failure.Direction == Return && !o.Failure.Keyless && !o.TwoWay || !o.Answers.LostAt.IsZero()
}

// Troubled reports whether diagnose has to look at the path.
func (o *Observation) Troubled() bool {
	return o.Failed() || o.Status == BootstrapFailed || o.Status == Misforwarding || o.FarEndUp ||
		o.Impaired || o.SendError.Node != "" || o.losesBranch() || !o.Answers.LostAt.IsZero()
}

// span is a time during which a path was up.
type span struct {
	from, until time.Time // until is zero while it lasts
	// lag is how long the path could have looked up while it was broken.
	lag time.Duration
}

// long reports whether a span that ends at end has outlasted any recovery.
func (s span) long(end time.Time) bool { return end.Sub(s.from) >= Recovery }

func (o *Observation) lag(detection time.Duration) time.Duration {
	if o.Polled {
		return detection + bus.SilentAfter
	}
	return detection + reportDelay
}

func (o *Observation) beginSpan(now time.Time, detection time.Duration) {
	s := span{from: now, lag: o.lag(detection)}
	if !o.seen {
		s.from = now.Add(-Recovery) // It was up before we looked.
	}
	o.spans = append(slices.Clip(o.spans), s)
	if len(o.spans) > maxSpans {
		o.spans = slices.Delete(o.spans, 1, 2)
	}
}

// stretchSpan keeps the lag in step with the timers, which change while up.
func (o *Observation) stretchSpan(detection time.Duration) {
	if last := len(o.spans) - 1; o.spans[last].lag != o.lag(detection) {
		o.spans = slices.Clone(o.spans)
		o.spans[last].lag = o.lag(detection)
	}
}

func (o *Observation) endSpan(now time.Time) {
	last := len(o.spans) - 1
	s := o.spans[last]
	s.until = now
	if s.long(now) {
		// The news of its end may have been lost or late, for as long as it takes to
		// miss an agent. It proves all that the earlier ones did.
		s.lag, last = s.lag+bus.SilentAfter, 0
	}
	o.spans = append(o.spans[:last:last], s)
}

// onset returns when the path's trouble began, counting brief recoveries as part
// of it.
func (o *Observation) onset() time.Time {
	if len(o.spans) > 1 {
		return o.spans[0].until
	}
	return o.Failure.At
}
