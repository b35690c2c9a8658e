package correlate

import (
	"cmp"
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Ends holds the two ends of a path's session. An end that is not managed is nil.
type Ends struct{ Ingress, Egress *bus.Session }

// Join brings the observation up to date with the two ends of a point-to-point session. If the
// path has failed, lost is the direction that its kind reads from those ends.
func (o *Observation) Join(ends Ends, lost Direction, now time.Time) {
	was, failure := o.Status, o.Failure
	o.Refusal, o.NoWayBack, o.FarEndUp = Refusal{}, "", false
	o.Mislabelled = false
	o.AnswersLost = ends.Egress != nil && ends.Egress.Reason == bus.NoAnswer
	o.followRoute(ends, now)
	if out := ends.Egress; out != nil && out.State == bus.Up {
		o.arrivalTTL = out.ArrivalTTL
	}
	switch {
	case ends.any(heldDown) && !ends.abandoned():
		o.Status, o.Failure = AdminDown, Failure{}
	case ends.any(because(bus.Overloaded)): // Nothing is watching the path.
		o.Status, o.Failure = Stale, Failure{}
	case ends.any(is(bus.Stale)):
		o.Status, o.FarEndUp = Stale, ends.any(is(bus.Up))
		if o.FarEndUp { // BFD is up only while both directions work and both ends run.
			o.Failure = Failure{}
		} else if ends.any(SessionFailed) {
			o.fail(ends, lost, was, now)
		}
	case ends.all(is(bus.Up)):
		o.Status, o.Failure, o.Refusal = Up, Failure{}, ends.refusal()
		o.Mislabelled = ends.mislabelled()
		o.RepliesMissing = ends.Ingress != nil && ends.Ingress.Verification.Result == bus.NoReply
		if o.Refusal.Refused || o.Mislabelled {
			o.Status = Misforwarding
		}
	case ends.mislabelled() && !SessionFailed(ends.Ingress) && o.Failure.Confirmed.IsZero():
		o.Status, o.Mislabelled = Misforwarding, true
	case ends.refusal().Refused:
		o.Status, o.Refusal = Misforwarding, ends.refusal()
	case (ends.any(because(bus.BootstrapFailed)) || ends.abandoned()) && o.Failure.Confirmed.IsZero():
		o.Status = BootstrapFailed
	case ends.any(SessionFailed) || o.Failed():
		o.Status = Down
		if o.lostOnlyReturn() && ends.abandonedByEgress() && !o.Pending && now.After(o.Settled) {
			o.Failure = Failure{At: now, Turned: now, Confirmed: now, Direction: Forward, Fell: true}
		}
		o.fail(ends, lost, was, now)
	default:
		o.Status = Starting
	}

	if in := ends.Ingress; (o.Status == Down || o.Status == BootstrapFailed) && in != nil && in.Reason == bus.BootstrapFailed &&
		(in.Reverse.Status == bus.ReverseNotFound || in.Reverse.Status == bus.ReverseUnsupported) {
		o.NoWayBack = in.Reverse.Detail
	}
	if was == Misforwarding && o.Status == Down { // It may only have yet to come up again.
		o.Failure.Fell, o.Settled = false, now.Add(Recovery)
	}
	if o.working() && !failure.At.IsZero() {
		o.keepFall(failure, now)
	}
	o.FollowSendError(ends, CannotSend(ends.Ingress), now)
	o.Settle(was, ends.Detection(), now)
	o.Detail = o.describe(ends)
}

// Settle keeps the history of a path whose status has been worked out.
func (o *Observation) Settle(was Status, detection time.Duration, now time.Time) {
	switch detection = cmp.Or(detection, o.Detection); {
	case o.Status == Up && was == Up:
		o.stretchSpan(detection)
	case o.Status == Up:
		o.beginSpan(now, detection)
	case was == Up:
		o.endSpan(now)
	}
	if o.Status != was {
		o.Since = now
	}
	if wasWorking := was == Up || !o.farEndUpSince.IsZero(); o.working() && !wasWorking {
		o.workingSince = now
	}
	if !o.Failed() {
		o.fellOn = nil
	}
	if !o.FarEndUp {
		o.farEndUpSince = time.Time{}
	} else if o.farEndUpSince.IsZero() {
		o.farEndUpSince = now
	}
	o.seen = o.seen || o.Status != Stale
}

// fail starts a failure, or adds to what is known of the one that lasts.
func (o *Observation) fail(ends Ends, lost Direction, was Status, now time.Time) {
	f := &o.Failure
	if !o.Failed() {
		*f = Failure{At: now, Turned: now, Direction: Unknown, Fell: was == Up || !o.farEndUpSince.IsZero() && (o.isOwnSession() || o.Routed)}
		f.seenLive = f.Fell
		f.Unrouted = ends.Lacks() != ""
		f.course = o.course()
		o.fellOn = o.routeAtFailure()
	}
	f.noteReports(ends)
	f.hadNoRoute = f.hadNoRoute || ends.Lacks() == bus.NoRoute || o.Break.Kind == network.NoRoute
	f.NoteStalls(ends, now)
	f.Lacks = cmp.Or(ends.Lacks(), f.Lacks)
	if f.Direction == Forward && !o.TwoWay && CannotSend(ends.Egress) && ends.Egress.State == bus.Down {
		lost = Forward // An egress that loses its route back does not say that the LSP delivers again.
	}
	if lost != Unknown && lost != f.Direction && f.Direction != BothWays {
		f.Direction, f.Turned = lost, now
	}
	f.Keyless, f.Mismatch = ends.any(because(bus.NoKey)), ends.any(because(bus.TypeMismatch))
	// A link's end cannot send when the router at the other end has lost power, too.
	unsent := ends.any(CannotSend) && !o.isOwnSession()
	if f.Confirmed.IsZero() && (ends.all(SessionFailed) || unsent || f.Unrouted || f.blameless()) {
		f.Confirmed = now
	}
}

func (f *Failure) noteReports(ends Ends) {
	for i, s := range [...]*bus.Session{ends.Ingress, ends.Egress} {
		if s != nil && SessionFailed(s) {
			f.reported[i] = true
			f.told = f.told || s.Reason == bus.PeerDown
		}
	}
}

// Direction reads which way a path that is not TwoWay has failed. It believes the egress first: only it knows whether the LSP delivers.
// An ingress that cannot send knows that it does not.
func (e Ends) Direction() Direction {
	if CannotSend(e.Ingress) {
		return Forward
	}
	if out := e.Egress; out != nil {
		switch {
		case out.Reason == bus.Timeout && out.State == bus.Down:
			return Forward
		case out.Reason == bus.PeerDown, out.Reason == bus.NoAnswer, out.Reason == bus.CannotSend, routeless(out):
			return Return
		}
	}
	if in := e.Ingress; in != nil {
		if routeless(in) || in.Reason == bus.PeerDown && in.RemoteDiagnostic == "control-expiry" {
			return Forward
		}
		// With a reverse path, an ingress verifies the FEC afresh once it is down.
		if e.Egress == nil && in.Reason == bus.Timeout && in.Reverse.Status != "" && in.Verification.Result == bus.Verified {
			return Return
		}
	}
	return Unknown
}

// Reverse returns what the ends say of the reverse path, the ingress first.
func (e Ends) Reverse() bus.Reverse {
	for _, s := range [...]*bus.Session{e.Ingress, e.Egress} {
		if s != nil && s.Reverse.Status != "" {
			return s.Reverse
		}
	}
	return bus.Reverse{}
}

// abandoned reports whether the ingress still goes by its peer's farewell, while
// the egress is running again and the echo requests do not reach it.
func (e Ends) abandoned() bool {
	return e.Ingress != nil && e.Ingress.Reason == bus.PeerAdminDown && e.Ingress.Verification.Result == bus.NoReply &&
		e.Egress != nil && e.Egress.Reason == bus.Absent
}

// abandonedByEgress reports whether the egress has removed its session, as it does once
// the echo requests stop arriving. With the way back lost, that is the only sign that
// the LSP has broken too.
func (e Ends) abandonedByEgress() bool {
	return e.Egress != nil && e.Egress.Reason == bus.Absent && e.Ingress != nil && SessionFailed(e.Ingress)
}

// mislabelled reports whether the ingress has found a mismatch without asking any router.
func (e Ends) mislabelled() bool {
	if e.Ingress == nil {
		return false
	}
	v := e.Ingress.Verification
	return v.Result == bus.Mismatch && v.ReturnCode == 0 && !v.Responder.IsValid()
}

func (e Ends) refusal() Refusal {
	if e.Ingress == nil || e.Ingress.Verification.Result != bus.Mismatch || e.mislabelled() {
		return Refusal{}
	}
	return Refusal{Refused: true, By: e.Ingress.Verification.Responder}
}

// Detection returns the longest time that either end needs to notice a cut, or
// zero if they do not say.
func (e Ends) Detection() time.Duration {
	var longest uint64
	for _, s := range [...]*bus.Session{e.Ingress, e.Egress} {
		if s != nil {
			longest = max(longest, s.Timers.DetectionTime, uint64(s.Timers.NegotiatedTx)*uint64(s.Timers.Multiplier))
		}
	}
	return time.Duration(longest) * time.Microsecond
}

func (e Ends) any(holds func(*bus.Session) bool) bool {
	return e.Ingress != nil && holds(e.Ingress) || e.Egress != nil && holds(e.Egress)
}

func (e Ends) all(holds func(*bus.Session) bool) bool {
	return (e.Ingress == nil || holds(e.Ingress)) && (e.Egress == nil || holds(e.Egress))
}

func is(state bus.State) func(*bus.Session) bool {
	return func(s *bus.Session) bool { return s.State == state }
}

func because(reason bus.Reason) func(*bus.Session) bool {
	return func(s *bus.Session) bool { return s.Reason == reason }
}

func heldDown(s *bus.Session) bool {
	return s.State == bus.AdminDown || s.Reason == bus.PeerAdminDown
}

// SessionFailed reports whether a session is down for a fault, and not for want of config.
func SessionFailed(s *bus.Session) bool {
	switch s.Reason {
	case bus.Timeout, bus.PeerDown, bus.NoAnswer, bus.CannotSend, bus.NoRoute, bus.NoLabel, bus.NoKey, bus.TypeMismatch, bus.ShortCircuit:
		return s.State != bus.Up
	default:
		return false
	}
}

// describe says why the path is not up, or else what its ends remark on.
func (o *Observation) describe(ends Ends) string {
	switch {
	case o.Status == Up:
		return o.remarks(ends)
	case o.Mislabelled:
		return ends.Ingress.Verification.Detail
	case o.Refusal.Refused:
		v := ends.Ingress.Verification
		return cmp.Or(v.Detail, fmt.Sprintf("%s answers with return code %d", o.Refusal.router(), v.ReturnCode))
	}
	return "ingress " + o.Ingress + ": " + DescribeEnd(ends.Ingress) + "; egress " + o.Egress + ": " + DescribeEnd(ends.Egress)
}

// remarks returns what there is to say of a path that is up.
func (o *Observation) remarks(e Ends) string {
	var verification string
	switch {
	case e.Egress != nil && e.Egress.State == bus.Up && e.Egress.Detail != "": // That is why the ingress gets no reply.
		verification = "egress " + o.Egress + ": " + e.Egress.Detail
	case e.Ingress == nil:
	case e.Ingress.Verification.Result == bus.NoReply && e.Ingress.Verification.Detail != "":
		verification = "ingress " + o.Ingress + ": " + e.Ingress.Verification.Detail
	default:
		verification = e.Ingress.Verification.Detail
	}
	reverse := e.Reverse().Detail
	if reverse == "" || verification == "" {
		return reverse + verification
	}
	return reverse + "; " + verification
}

// DescribeEnd says what state an end is in. Nil is one that is not managed.
func DescribeEnd(s *bus.Session) string {
	if s == nil {
		return "not managed"
	}
	return cmp.Or(s.Detail, string(s.Reason), string(s.State))
}
