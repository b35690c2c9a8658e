package correlate

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// SendError is an end's report that its own router does not let its packets out.
// The zero value is none.
type SendError struct {
	Node, Detail string
	// Ended is zero while the end reports it. The error explains a path for
	// one Recovery more.
	Since, Ended time.Time
	// Late says that the path had failed before. The error may then follow from a cut,
	// as a lost route or neighbour does.
	Late bool
}

func (e SendError) String() string { return e.Node + " cannot send: " + e.Detail }

// CannotSend reports whether an end's own router does not let its packets out.
func CannotSend(s *bus.Session) bool { return s != nil && s.Reason == bus.CannotSend }

// FollowSendError notes which end cannot send, once the path's status is known.
// The ingress comes first.
func (o *Observation) FollowSendError(ends Ends, ingressCannotSend bool, now time.Time) {
	e := &o.SendError
	o.neitherCanSend = ingressCannotSend && CannotSend(ends.Egress)
	var node, detail string
	switch {
	case o.working() || o.Status == AdminDown:
		*e = SendError{}
		return
	case ingressCannotSend:
		node, detail = o.Ingress, DescribeEnd(ends.Ingress)
	case CannotSend(ends.Egress):
		node, detail = o.Egress, DescribeEnd(ends.Egress)
	case o.Status == Unreported: // It will never be seen to come up.
		*e = SendError{}
		return
	default:
		if e.Node != "" && e.Ended.IsZero() && o.Status != Stale {
			e.Ended = now
		}
		return
	}
	if e.Node == "" || e.Late && e.Node != node || !e.Ended.IsZero() && now.Sub(e.Ended) >= Recovery {
		e.Since = now
		e.Late = o.failedBefore(node, now)
	}
	e.Node, e.Detail, e.Ended = node, detail, time.Time{}
}

// failedBefore reports whether a path's fall cannot be put down to a node's new send error.
func (o *Observation) failedBefore(node string, now time.Time) bool {
	f := o.Failure
	if node == o.Egress && !o.TwoWay && f.Direction == Forward {
		return true
	}
	return f.Fell && now.Sub(f.At) > together+o.Detection
}

// senderHop returns the hop that the end with the send error sends onto, if that is known.
func (o *Observation) senderHop() (network.Hop, bool) {
	hops := o.Back
	if o.SendError.Node == o.Ingress {
		hops = o.knownHops()
	}
	if len(hops) == 0 {
		return network.Hop{}, false
	}
	return hops[0], true
}

// sendErrorStops reports whether a path has a send error that is enough to keep it down.
func (d *Diagnosis) sendErrorStops(o *Observation) bool {
	switch e := o.SendError; {
	case e.Node == "", o.Failure.blameless(), o.Failure.Unrouted:
		return false
	case !e.Ended.IsZero() && d.clock.reached(e.Ended.Add(Recovery)):
		return false
	case o.Multipoint: // A tail needs to send nothing to be up.
		return e.Node == o.Ingress && !d.feedsBranch(o)
	}
	return true
}

// beganWithSendError reports whether a send error is what a path's trouble began with.
func (d *Diagnosis) beganWithSendError(o *Observation) bool {
	return !o.SendError.Late && d.sendErrorStops(o)
}

// feedsBranch reports whether the head's packets get onto the first hop to a tail in spite of its error.
func (d *Diagnosis) feedsBranch(tail *Observation) bool {
	hop, _ := tail.senderHop()
	ended := tail.SendError.Ended
	for other := range d.evidence.Crossing(hop) {
		if other.ID.Entry() == tail.ID.Entry() && other.Status == Up && (ended.IsZero() || other.Since.Before(ended)) {
			return true
		}
	}
	return false
}

// triageUnsent takes a path whose packets do not leave, and so say nothing of its links.
func (d *Diagnosis) triageUnsent(o *Observation) {
	if hop, known := o.senderHop(); known && o.Failed() && d.outage(hop.Link, o) != nil {
		d.breakAt(o, hop)
	} else if d.clock.reached(o.SendError.Since.Add(carrierWait)) {
		d.unsent = append(d.unsent, o)
	}
}

// breakAt counts a path as broken, with one hop as the only candidate.
func (d *Diagnosis) breakAt(o *Observation, hop network.Hop) {
	d.broken = append(d.broken, o)
	d.stoppedAt[o] = hop
}

// suspectSharedLinks leaves it to a link to explain that neither of its routers can send onto it.
func (d *Diagnosis) suspectSharedLinks() {
	blocked := map[network.Hop]bool{}
	for _, o := range d.unsent {
		if hop, known := o.senderHop(); known {
			blocked[hop] = true
		}
	}
	d.unsent = slices.DeleteFunc(d.unsent, func(o *Observation) bool {
		hop, known := o.senderHop()
		shared := known && o.Failed() && blocked[hop.Reverse()]
		if shared {
			d.breakAt(o, hop)
		}
		return shared
	})
}

// takeUnsent moves the paths that a send error explains, if no link does, and returns the rest.
func (d *Diagnosis) takeUnsent(unexplained []*Observation) []*Observation {
	return slices.DeleteFunc(unexplained, func(o *Observation) bool {
		// An egress's error does not explain that the LSP itself is broken.
		taken := o.Failure.Lacks == "" && d.sendErrorStops(o) && (!o.onlyAnswersUnsent() || o.lostOnlyReturn())
		if taken {
			d.unsent = append(d.unsent, o)
		}
		return taken
	})
}

// blameSenders makes one finding for each router that cannot send, unless other paths
// have found a cut that explains that.
func (d *Diagnosis) blameSenders() {
	byNode := map[string][]*Observation{}
	for _, o := range d.unsent {
		if c := d.cutAtSender(o); c != nil {
			c.finding.add(o, o.onlyAnswersUnsent())
		} else {
			byNode[o.SendError.Node] = append(byNode[o.SendError.Node], o)
		}
	}
	for _, node := range slices.Sorted(maps.Keys(byNode)) {
		f := &Finding{Kind: ReturnFault, Suspects: []string{node}}
		details := map[string]bool{}
		for _, o := range byNode[node] {
			f.add(o, o.onlyAnswersUnsent())
			details[o.SendError.Detail] = true
		}
		if len(f.Paths) > 0 {
			f.Kind = PathFault
		}
		sorted := slices.Sorted(maps.Keys(details))
		f.Cause = SendError{Node: node, Detail: sorted[0]}.String()
		if others := len(sorted) - 1; others > 0 {
			f.Cause += fmt.Sprintf(" (and %s)", count(others, "other error"))
		}
		d.findings = append(d.findings, f)
	}
}

// onlyAnswersUnsent reports whether the end that cannot send is an LSP's egress.
func (o *Observation) onlyAnswersUnsent() bool {
	return o.SendError.Node != o.Ingress && !o.TwoWay
}

// cutAtSender returns the cut of the link that a path's packets cannot get onto, or nil.
// An egress that answers by IP routing may have lost its route to any cut.
func (d *Diagnosis) cutAtSender(o *Observation) *cut {
	hop, known := o.senderHop()
	if !known && o.onlyAnswersUnsent() && o.Failed() {
		return d.cutAround(o)
	}
	for _, c := range d.cuts {
		if slices.Contains(c.links, hop.Link) {
			return c
		}
	}
	return nil
}

// sendEvidence quotes the send errors of a finding's paths that its cause does not.
func sendEvidence(f *Finding) []string {
	quoted := map[string]bool{}
	for o := range f.members() {
		if e := o.SendError; e.Node != "" && e.Ended.IsZero() && e.String() != f.Cause {
			quoted[e.String()+"."] = true
		}
	}
	facts := slices.Sorted(maps.Keys(quoted))
	return facts[:min(len(facts), namesShown)]
}
