package correlate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/network"
)

// aliveMargin allows for a heartbeat that was on its way when its agent died.
const aliveMargin = 100 * time.Millisecond

// failedLink is a link whose own session or carrier says that it is down.
type failedLink struct {
	network.Link
	// session is its own if that has failed, and else a stand-in for the lost carrier.
	session *Observation
	outage  *Outage
	// confirmed says that each agent at its ends has run since it failed.
	confirmed bool
	// missing is a router at one end that is not heard, and so may be what has failed.
	missing string
	// waits says that it is too early to tell the link from a router or an agent.
	waits bool
	// claimed are the paths that it accounts for.
	claimed []*Observation
}

func (o *Observation) isOwnSession() bool { return o.ID.Kind == network.OwnSession }

// began returns when packets stopped getting across.
func (l *failedLink) began() time.Time {
	began := l.session.began()
	if l.outage != nil && l.outage.Since.Before(began) {
		return l.outage.Since
	}
	return began
}

// hops returns the directions that are not known to work.
func (l *failedLink) hops() []network.Hop {
	o := l.session
	switch {
	case l.outage != nil || o.Failure.Confirmed.IsZero():
	case o.Failure.Direction == Forward:
		return o.Hops
	case o.Failure.Direction == Return:
		return o.Back
	}
	return slices.Concat(o.Hops, o.Back)
}

func (l *failedLink) proof() Proof {
	switch f := l.session.Failure; {
	case l.outage != nil && l.confirmed:
		return ByCarrier
	case !l.confirmed || f.Direction == Unknown:
		return ByOneEnd
	}
	return ByBothEnds
}

// findFailedLinks takes the sessions of failed links out of the troubled paths, and returns the rest.
func (d *Diagnosis) findFailedLinks(troubled []*Observation) (rest []*Observation) {
	for _, o := range troubled {
		switch {
		case !o.isOwnSession() || !o.Failed() || o.Failure.blameless():
			rest = append(rest, o)
		case d.evidence.Outage(o.ID.Name) != nil, d.memory.isReportedBroken(o.ID.Name):
			d.addFailedLink(o.ID.Name, o)
		case o.workingSince.IsZero() && d.isMisdescribed(o.ID.Name):
		case d.beganWithSendError(o) && !o.Failure.Confirmed.IsZero() && !o.Echoed && !o.neitherCanSend:
			rest = append(rest, o) // Both routers run, and one does not let its packets out.
		case o.Failure.Fell && !o.Echoed, !d.carriesDespite(o):
			// Where two agents' session has fallen, a path that is still up must have been led round it.
			d.addFailedLink(o.ID.Name, o)
		case o.Failure.Fell || d.missingEnd(o) != "":
			rest = append(rest, o)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(d.evidence.Outages())) {
		if d.failedLinks[name] == nil && !d.memory.recovering[name] {
			d.addOutage(name)
		}
	}
	d.findCutOff()
	for _, l := range d.failedLinksInOrder() {
		d.weigh(l)
	}
	return rest
}

func (d *Diagnosis) isMisdescribed(link string) bool {
	return slices.ContainsFunc(d.evidence.SelfFaults()[selfcheck.Topology], func(f selfcheck.Fault) bool { return slices.Contains(f.Misdescribed, link) })
}

func (d *Diagnosis) failedLinksInOrder() []*failedLink {
	return slices.SortedFunc(maps.Values(d.failedLinks), func(a, b *failedLink) int { return cmp.Compare(a.Name, b.Name) })
}

func (d *Diagnosis) addFailedLink(name string, session *Observation) {
	link, known := d.topology.Link(name)
	if !known {
		return
	}
	l := &failedLink{Link: link, session: session, outage: d.evidence.Outage(name)}
	l.confirmed = !session.Failure.Confirmed.IsZero() || l.outage != nil && d.farEndOutlived(link, l.outage)
	d.failedLinks[name] = l
}

// farEndOutlived reports whether no agent can have gone down with a carrier: the other end has
// none, has reported the same, or has been heard since.
func (d *Diagnosis) farEndOutlived(link network.Link, outage *Outage) bool {
	_, far := link.Ends(outage.Node)
	a, managed := d.agents[far.Node]
	if !managed || a.Polled || d.lacksCarrier(far) || a.Heard.Sub(outage.Since) >= aliveMargin {
		return true
	}
	if a.isHeard() {
		d.clock.reached(d.clock.now.Add(reviewInterval)) // A heartbeat may come.
	}
	return false
}

func (d *Diagnosis) lacksCarrier(end network.End) bool {
	up, known := d.evidence.Carrier(end)
	return known && !up
}

// addOutage takes a lost carrier for a failure, unless traffic shows that the interface is not the link's.
func (d *Diagnosis) addOutage(name string) {
	link, _ := d.topology.Link(name)
	if link.Unmonitored {
		return
	}
	outage := d.evidence.Outage(name)
	session := d.evidence.Observation(network.LinkID(name))
	if session != nil && session.working() && session.workingSince.After(outage.Since) && d.memory.isBroken(name) {
		return // The report may be the last that an agent wrote before its router went down.
	}
	hop, _ := link.Leaving(outage.Node)
	standIn := &Observation{
		Path:    Path{ID: network.LinkID(name), Ingress: hop.From, Egress: hop.To, Properties: Properties{TwoWay: true}},
		Hops:    []network.Hop{hop},
		Back:    []network.Hop{hop.Reverse()},
		Status:  Down,
		Failure: Failure{At: outage.Since, Turned: outage.Since, Direction: BothWays, Fell: true, reported: [2]bool{true, false}},
		standIn: true,
	}
	if _, far := d.topology.Ends(hop); !d.lacksCarrier(far) && d.carriesDespite(standIn) {
		return
	}
	if d.farEndOutlived(link, outage) {
		standIn.Failure.Confirmed = outage.Since
	}
	d.addFailedLink(name, standIn)
}

// carriesDespite reports whether paths have got across a link, each way that its session has failed.
func (d *Diagnosis) carriesDespite(session *Observation) bool {
	works := func(hop network.Hop) bool {
		proof := d.provenUpOf(hop)
		if proof.growing {
			d.clock.reached(d.clock.now.Add(reviewInterval))
		}
		return proof.covers(session.Failure.At)
	}
	there, back := session.Hops[0], session.Back[0]
	switch {
	case session.standIn:
		return works(there) || works(back)
	case session.Failure.Direction == Forward:
		return works(there)
	case session.Failure.Direction == Return:
		return works(back)
	}
	return works(there) && works(back)
}

// weigh decides whether a failure is the link's, may be a router's, or has to wait.
func (d *Diagnosis) weigh(l *failedLink) {
	o := l.session
	f := o.Failure
	missing := cmp.Or(d.missingEnd(o), d.stoppedEnd(l))
	switch {
	case l.outage != nil && l.confirmed && (o.standIn || missing == ""):
	case missing != "" && !d.showsLife(missing, l):
		l.missing = missing
		l.waits = d.maySoonShowLife(missing, l)
	case missing != "":
	case l.outage == nil && (d.awaitsStall(o) || !f.Fell && (o.Pending && !l.confirmed && o.workingSince.IsZero() || !d.clock.reached(o.Settled))):
		l.waits = true
	case !l.confirmed && !d.showsLife(o.quietEnd(), l):
		l.waits = o.Status == Stale || !d.clock.reached(f.At.Add(confirmWait))
	}
}

// quietEnd returns the end that has not reported a failure.
func (o *Observation) quietEnd() string {
	if o.Failure.reported[0] {
		return o.Egress
	}
	return o.Ingress
}

// stoppedEnd returns the end whose agent was stopped before it could report a lost carrier, or "".
func (d *Diagnosis) stoppedEnd(l *failedLink) string {
	node := l.session.quietEnd()
	stopped := d.agents[node].Stopped
	if stopped.IsZero() || l.outage == nil || l.outage.Node == node || l.outage.Since.Add(aliveMargin).Before(stopped) {
		return ""
	}
	return node
}

// otherSessions returns the sessions of a node's other links that are up, as far as their far ends know.
func (d *Diagnosis) otherSessions(node string, l *failedLink) (up []*Observation) {
	for _, hop := range d.topology.Leaving(node) {
		if o := d.evidence.Observation(network.LinkID(hop.Link)); o != nil && hop.Link != l.Name && !o.Echoed && o.working() {
			up = append(up, o)
		}
	}
	return up
}

// hasOtherCarrier reports whether a neighbour still has a carrier from a node, on a link with no session to ask.
func (d *Diagnosis) hasOtherCarrier(node string, l *failedLink) bool {
	return slices.ContainsFunc(d.topology.Leaving(node), func(hop network.Hop) bool {
		_, far := d.topology.Ends(hop)
		up, _ := d.evidence.Carrier(far)
		session := d.evidence.Observation(network.LinkID(hop.Link))
		return up && hop.Link != l.Name && (session == nil || session.Status == AdminDown) && d.clock.reached(l.outage.Since.Add(carrierWait))
	})
}

// showsLife reports whether a node has run since one of its links failed, heard or not.
func (d *Diagnosis) showsLife(node string, l *failedLink) bool {
	if l.session.Failure.told || l.outage != nil && (d.forwards(node) || d.hasOtherCarrier(node, l)) {
		return true
	}
	failed := l.session.Failure.At
	return slices.ContainsFunc(d.otherSessions(node, l), func(o *Observation) bool {
		if o.workingSince.After(failed) { // The router may be starting, and this link the next to come up.
			return d.clock.reached(o.workingSince.Add(Recovery))
		}
		d.clock.reached(d.clock.now.Add(reviewInterval)) // A heartbeat may come.
		return d.knownUpUntil(o, network.Hop{}).After(failed.Add(o.lag(o.Detection)))
	})
}

func (d *Diagnosis) maySoonShowLife(node string, l *failedLink) bool {
	if l.outage != nil && !d.clock.reached(l.outage.Since.Add(carrierWait)) {
		return true
	}
	return len(d.otherSessions(node, l)) > 0 && !d.clock.reached(l.session.Failure.At.Add(confirmWait+Recovery))
}

// convictLinks hands the links that are at fault to the search for causes, which may still put
// several down to one router or risk group.
func (d *Diagnosis) convictLinks() {
	for _, l := range d.failedLinksInOrder() {
		// A path that both its ends report broken has not fallen for want of an agent.
		lostTraffic := slices.ContainsFunc(l.claimed, func(o *Observation) bool { return o.loses() && !o.Failure.Confirmed.IsZero() })
		if l.waits && l.missing == "" && l.session.Failure.Fell && lostTraffic && !d.awaitsStall(l.session) {
			d.hasten(l)
		}
		if len(l.claimed) == 0 && l.missing == "" && d.trafficUndecided(l) {
			l.waits = true
		}
		if l.missing == "" && !l.waits {
			d.broken = append(d.broken, l.session)
		}
	}
}

// hasten ends the wait of a link that loses traffic, once its far end has had the time to report.
// If that has not even been heard, it is taken to be missing before it counts as silent.
func (d *Diagnosis) hasten(l *failedLink) {
	o := l.session
	if !d.clock.reached(o.Failure.At.Add(max(o.lag(o.Detection), beatSpread))) {
		return
	}
	l.waits = false
	if node := o.quietEnd(); d.agents[node].Heard.Sub(o.Failure.At) < aliveMargin {
		l.missing = node
	}
}

// trafficUndecided reports whether paths across a link have yet to fall or to move. An incident
// that opened now could not say how bad it is.
func (d *Diagnosis) trafficUndecided(l *failedLink) bool {
	if d.memory.isBroken(l.Name) {
		return false
	}
	for _, hop := range l.hops() {
		for o := range d.evidence.Crossing(hop) {
			if !o.isOwnSession() && o.Status == Up && !d.clock.reached(l.session.Failure.At.Add(min(o.lag(o.Detection), confirmWait))) {
				return true
			}
		}
	}
	return false
}

// convicted returns the failed link of that name if it is known to be at fault itself, or nil.
func (d *Diagnosis) convicted(link string) *failedLink {
	if l := d.failedLinks[link]; l != nil && l.missing == "" && !l.waits {
		return l
	}
	return nil
}

func (l *failedLink) evidence() string {
	switch o := l.session; {
	case o.standIn:
		return ""
	case o.Echoed:
		return fmt.Sprintf("The echo packets of %s no longer come back over %s.", o.Ingress, l.Name)
	case o.Failure.Confirmed.IsZero():
		return fmt.Sprintf("The session on %s is down, and %s has not reported on it.", l.Name, o.quietEnd())
	}
	return fmt.Sprintf("Both ends report that the session on %s is down.", l.Name)
}

// sessionOnly is a link's session that is down while traffic gets across.
type sessionOnly struct{ link string }

func (c sessionOnly) Sentence() string {
	return fmt.Sprintf("The session on link %s is down, though paths across it are up; check for a filter on it, and that those paths take it", c.link)
}

func (c sessionOnly) Suspects() []string { return []string{c.link} }
