package control

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// reverseState is an ingress's side of RFC 9612: asking for a reverse path,
// checking that it still holds, and moving on to the next where it does not.
type reverseState struct {
	// choice is the path that is asked for, from the request numbered since on.
	choice int
	since  uint32
	// seen is set once the egress's packets have come along the path.
	seen bool
	// status is the egress's answer. It is empty before any path was asked for.
	status bus.ReverseStatus
	// misses counts the paths in a row that were not found.
	misses int

	// asked is the number of the last request that named the path, and trial that
	// of the last one that tried the preferred path.
	asked, trial uint32
	// withdrawing is set until the egress has heard that there is no path any more.
	withdrawing bool
	// doubted makes the next request check the path.
	doubted bool
	// plain is set for an egress that does not know the Reply Path TLV.
	plain bool
}

// unsettled reports whether there is something to ask, even of a session that is Up.
func (r *reverseState) unsettled() bool {
	return r.withdrawing || r.doubted || r.status == bus.ReverseRequested || r.status == bus.ReverseNotFound
}

func (r *reverseState) accepted() bool {
	return r.status == bus.ReverseInUse || r.status == bus.ReverseMismatch
}

// fell follows a failure, which a change of the path's FEC could be behind
// (RFC 9612 §3.3). An earlier refusal no longer counts.
func (r *reverseState) fell() {
	if r.doubted, r.misses = r.accepted(), 0; !r.accepted() && r.status != "" {
		r.status = bus.ReverseRequested
	}
}

// redirect follows a change of config, and reports whether the egress must be told.
func (s *ingress) redirect(old *spec.Ingress) bool {
	if reflect.DeepEqual(old.Reverse, s.config.Reverse) && old.RoutedFallback == s.config.RoutedFallback {
		return false
	}
	s.reverse = reverseState{since: s.ping.sequence + 1, withdrawing: len(s.config.Reverse) == 0}
	if !s.reverse.withdrawing {
		s.reverse.status = bus.ReverseRequested
	}
	return true
}

// addReverse completes a request. Each that has a discriminator must name the
// path again, or the egress would drop it (RFC 9612 §3.1).
func (s *ingress) addReverse(m *lspping.Message) {
	r, paths := &s.reverse, s.config.Reverse
	switch {
	case r.withdrawing && s.up():
		m.Discriminator, m.Reverse = s.session.Discriminator, lspping.SubTLVs{}
		return
	case len(paths) == 0, r.status == bus.ReverseUnsupported && (s.up() || s.config.RoutedFallback):
		r.doubted = false
		return
	case r.status == "":
		r.status = bus.ReverseRequested
	case (r.status == bus.ReverseNotFound || r.status == bus.ReverseUnsupported) && len(paths) > 1:
		r.choice, r.since, r.seen = (r.choice+1)%len(paths), m.Sequence, false
	}

	path := paths[r.choice].SubTLVs(s.plane.config.Reverse.Codes)
	if m.ReplyMode = lspping.ReplyUDP; !s.up() || !r.accepted() {
		m.Discriminator, m.Reverse, r.asked = s.session.Discriminator, path, m.Sequence
	}
	if !r.plain && r.accepted() && (r.doubted || s.up()) {
		m.ReplyMode, m.ReplyPath = lspping.ReplySpecifiedPath, &lspping.ReplyPath{Path: path}
	}
	r.doubted = false
}

// tryPreferred asks for a reply along the first path while another is in use, and
// reports whether it did. The egress stays on that other one.
func (s *ingress) tryPreferred() bool {
	r, codes := &s.reverse, s.plane.config.Reverse.Codes
	if !r.accepted() || r.choice == 0 || r.plain || s.problem != nil {
		return false
	}
	m := s.newRequest(lspping.ReplySpecifiedPath)
	m.ReplyPath, r.trial = &lspping.ReplyPath{Path: s.config.Reverse[0].SubTLVs(codes)}, m.Sequence
	if !s.up() { // It is a bootstrap too (RFC 5884 §6.1).
		m.Discriminator, m.Reverse = s.session.Discriminator, s.config.Reverse[r.choice].SubTLVs(codes)
	}
	s.plane.sendRequest(s.spec.Send, &m)
	return true
}

// takeTrialReply goes back to the first path if a reply has come along it.
func (s *ingress) takeTrialReply(reply *lspping.Message) bool {
	if s.reverse.trial == 0 || reply.Sequence != s.reverse.trial {
		return false
	}
	if s.reverse.trial = 0; reply.Code == lspping.Egress && reply.ReplyPath != nil && reply.ReplyPath.Code == lspping.PathUsed {
		s.reverse = reverseState{since: s.ping.sequence + 1, status: bus.ReverseRequested}
		s.pingSoon()
		s.publish()
	}
	return true
}

// takeReverseReply reports whether another request should follow at once.
func (s *ingress) takeReverseReply(reply *lspping.Message, a *frame.Arrival) (again bool) {
	r := &s.reverse
	if int32(reply.Sequence-r.since) < 0 {
		return s.up() && r.unsettled()
	}
	if r.withdrawing = false; r.status == "" {
		return false
	}
	errored := func(t lspping.TLVType) bool {
		return slices.ContainsFunc(reply.Errored, func(e lspping.TLV) bool { return e.Type == t })
	}
	switch code := reply.Code; {
	case reply.ReplyMode == lspping.ReplySpecifiedPath && (code == lspping.Malformed || code == lspping.NotUnderstood): // RFC 7110 §5.4
		again, r.plain = !r.plain, true
		s.ping.verification = bus.Verification{}
	case errored(lspping.TLVReversePath), code == lspping.MulticastReverse, code == lspping.NotUnderstood && len(reply.Errored) == 0:
		if r.misses++; r.misses < len(s.config.Reverse) { // It may understand the next.
			r.status = bus.ReverseNotFound
			return true
		}
		again = r.status != bus.ReverseUnsupported && (s.up() || s.config.RoutedFallback)
		r.status = bus.ReverseUnsupported
	case code == lspping.ReverseNotFound, code == lspping.Egress && reply.ReplyPath != nil && reply.ReplyPath.Code != lspping.PathUsed:
		r.misses++
		r.status, again = bus.ReverseNotFound, r.misses < len(s.config.Reverse)
	case code == lspping.Egress && (r.status != bus.ReverseUnsupported || reply.Sequence == r.asked):
		s.noteAccepted(reply, a)
	}
	return again
}

func (s *ingress) noteAccepted(reply *lspping.Message, a *frame.Arrival) {
	r, path := &s.reverse, &s.config.Reverse[s.reverse.choice]
	if !r.accepted() && r.choice > 0 { // RFC 9612 §3.3 wants the operator told.
		s.plane.Log.Warn("the egress lacks the preferred reverse path, and takes another", "name", s.shown.name, "path", path.String())
	}
	r.status, r.misses, r.seen = bus.ReverseInUse, 0, r.seen || s.report.Via == engine.ViaLSP
	if reply.ReplyPath == nil || len(path.FECs) == 0 {
		return
	}
	// The reply is validated as a request for the reverse LSP would be (RFC 7110 §5.4).
	asked := path.FECs[len(path.FECs)-1]
	came, _ := reply.ReplyPath.Path.Path(s.plane.config.Reverse.Codes)
	if len(came.FECs) == 0 {
		return
	}
	fec := came.FECs[len(came.FECs)-1]
	vrf := s.plane.Network.VRFOf(s.spec.Send.Exit.Ifindex)
	if !slices.Contains(lspping.Spellings(asked), fec) && lspping.TunnelOf(fec) != asked || s.plane.admit(vrf, fec, a.IP.Src, a.Labels()).code == lspping.WrongLabel {
		r.status = bus.ReverseMismatch
	}
}

// followEgress asks why the egress's packets have begun to come another way.
func (s *ingress) followEgress() {
	r, labelled := &s.reverse, s.report.Via == engine.ViaLSP
	if r.accepted() && labelled {
		r.seen = true
	} else if r.accepted() || r.status == bus.ReverseNotFound && labelled && len(s.config.Reverse) == 1 {
		r.doubted = true
		s.pingSoon()
	}
}

// refusesReverse reports whether the session is kept down for want of its path.
func (s *ingress) refusesReverse() bool {
	r := &s.reverse
	return r.status == bus.ReverseNotFound && r.misses >= len(s.config.Reverse) && s.report.State == bfd.Down ||
		r.status == bus.ReverseUnsupported && !s.config.RoutedFallback
}

func (s *ingress) describeReverse() bus.Reverse {
	if len(s.config.Reverse) == 0 {
		return bus.Reverse{}
	}
	r, path := &s.reverse, &s.config.Reverse[s.reverse.choice]
	out := bus.Reverse{Path: path.String(), Status: cmp.Or(r.status, bus.ReverseRequested)}
	routed := s.report.Via != engine.ViaLSP
	switch {
	case r.status == bus.ReverseUnsupported:
		out.Detail = "the egress does not understand the BFD Reverse Path TLV, or what is in it"
	case r.status == bus.ReverseNotFound:
		if out.Detail = "the egress has no reverse path " + out.Path; routed && s.up() {
			out.Status, out.Detail = bus.ReverseRouted, out.Detail+", and answers by IP routing"
		}
	case r.status == bus.ReverseMismatch:
		out.Detail = "replies on the reverse path arrive as another FEC"
	case r.accepted() && routed && len(path.Segments) == 0 && r.seen:
		out.Status, out.Detail = bus.ReverseRouted, "the egress has left the reverse path, and answers by IP routing"
	case r.accepted() && routed && len(path.Segments) == 0:
		out.Status = bus.ReverseRequested
	case r.accepted() && r.choice > 0:
		out.Detail = fmt.Sprintf("the egress lacked the preferred path, %v", &s.config.Reverse[0])
	}
	return out
}
