package correlate

import (
	"iter"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	// confirmWait is how long a failure that only one end reports goes unblamed:
	// long enough for the other end's agent to turn silent, if it has died.
	confirmWait = bus.SilentAfter + 500*time.Millisecond
	// returnWait is how long a lost way back waits for a cut to explain it.
	returnWait = time.Second
	// pingWait is how long it takes an ingress to find that an LSP still delivers.
	pingWait = 2 * time.Second
	// driftWait is how long a failed bootstrap waits for a heartbeat to show that
	// someone changed the router's config, which is then put right.
	driftWait = 2 * time.Second
	// together is how far apart, beyond their detection times, two failures may
	// be and still be put down to one event for that reason alone.
	together = 2 * time.Second
)

// Evidence is the intent and the observations, as a diagnosis reads them.
type Evidence interface {
	Topology() *network.Topology
	// Troubled yields the observations of which Troubled is true.
	Troubled() iter.Seq[*Observation]
	// Crossing yields the observations of all paths that cross a hop.
	Crossing(network.Hop) iter.Seq[*Observation]
	// Observation returns nil if there is no such path.
	Observation(network.PathID) *Observation
	// Agents maps each managed node to its agent.
	Agents() map[string]Agent
	// Outage returns what a router says of a link that is down, or nil.
	Outage(link string) *Outage
	// Outages has them all, by link.
	Outages() map[string]*Outage
	// Carrier returns what a router says of the interface at an end of a link.
	Carrier(network.End) (up, known bool)
	// EndingAt yields the observations of the paths that start or end at a node, but for those that the intent holds down.
	EndingAt(node string) iter.Seq[*Observation]
	// Departures returns the paths' recent moves from a time on.
	Departures(from time.Time) []Departure
	// TakeFalls returns what TakeFall has given since the last call.
	TakeFalls() []*Observation
	// LastMove returns when a next hop last changed in any router's table.
	LastMove() time.Time
	// Withdrawn returns since when no router that is heard has had a route to a node, or zero.
	Withdrawn(node string) time.Time
	// Maintenance returns that of a link or node, or nil.
	Maintenance(name string) *intended.Window
	// SelfFaults returns what pathpulse has found wrong with itself.
	SelfFaults() selfcheck.Board
	// Diagnosers returns those of every kind of path.
	Diagnosers() []Diagnoser
}

// Silence is the way in which an agent is missing.
type Silence int

// The ways.
const (
	NotSilent Silence = iota
	FellSilent
	NeverHeard
	OnlyHeartbeats
)

// String returns words that follow the agent's name.
func (s Silence) String() string {
	return [...]string{NotSilent: "is heard", FellSilent: "is silent", NeverHeard: "has not been heard", OnlyHeartbeats: "sends heartbeats but no events"}[s]
}

// Agent is what is known of a node's agent.
type Agent struct {
	// Unheard says that it is too early to tell.
	Unheard bool
	// Polled says that it is a foreign router, whose NETCONF server stands in for one.
	Polled  bool
	Silence Silence
	// Lost is when it last went missing or was found to have crashed, and Back
	// when its state was known again after that.
	Lost, Back time.Time
	// Heard is when it was last known to be alive.
	Heard time.Time
	// Traces says that it can be asked for a traceroute.
	Traces bool
	Stalls Stalls
	// Restarted is when a new boot of it was first heard, after one that did not stop cleanly.
	Restarted time.Time
	// Stopped is when it was stopped on purpose. It is zero while it runs.
	Stopped time.Time
	// InBand says that it reaches the controller through the monitored links.
	InBand bool
}

func (a Agent) isHeard() bool {
	return !a.Heard.IsZero() && !a.Unheard && !a.Polled && a.Silence == NotSilent && a.Stopped.IsZero()
}

// Outage is an interface that is down or has no carrier.
type Outage struct {
	Node, Interface string
	Since           time.Time
}

// Kind is the sort of a cause, named as in the pathpulse-network module.
type Kind string

// The kinds of cause.
const (
	LinkFault          Kind = "link"
	NodeFault          Kind = "node"
	RiskGroupFault     Kind = "risk-group"
	PathFault          Kind = "path"
	ReturnFault        Kind = "return-path"
	BootstrapFault     Kind = "bootstrap"
	MisforwardingFault Kind = "misforwarding"
	AgentFault         Kind = "agent"
	BranchFault        Kind = "branch"
	PseudowireFault    Kind = "pseudowire"
	CircuitFault       Kind = "attachment-circuit"
	RoutingFault       Kind = "routing"
	MonitorFault       Kind = "monitor"
)

// ofLinks reports whether the cause takes down every path that crosses it.
func (k Kind) ofLinks() bool { return k == LinkFault || k == NodeFault || k == RiskGroupFault }

// Finding is one cause and the paths that it explains.
type Finding struct {
	Kind     Kind
	Suspects []string
	// Cause says what broke. It leaves out the impact, which a Tracker sums up
	// over the life of the incident.
	Cause string
	// Paths are down, and ReturnLost have lost only the way back.
	Paths, ReturnLost []*Observation
	Evidence          []string
	// About is set for a MonitorFault.
	About selfcheck.Key

	// sites has, for each place where the cause may be, the links and nodes whose maintenance would account for it.
	sites [][]string
	// dead says that the suspects are routers that fell silent too.
	dead bool
	// peersUpSince is set if an agent is silent and its peers' sessions are up. It is when the last came up.
	peersUpSince time.Time

	// proof, broken, router and byRoutes are as in a Fault.
	proof    Proof
	broken   []BrokenHop
	router   string
	byRoutes bool
	// began is when packets were first lost, and failed when that was first reported.
	began, failed time.Time
	// ended is set if it is a link whose session is up again.
	ended time.Time
	// forwards says that the router of a missing agent carries traffic, and stopped that the agent was stopped.
	forwards, stopped bool
	// guessed says that it rests only on routes that may be out of date.
	guessed bool
	// converging says that it stands for all that is lost with no link to blame, wherever that moves.
	converging bool
}

// result is the causes of all trouble at one time.
type result struct {
	Findings []*Finding
	// Kept has the paths that standing faults account for, by incident. It has no cause.
	Kept   map[string]*Finding
	Agents map[string]Agent
	// AnyCutOff says that the network keeps some agent from being heard, or has until just now.
	AnyCutOff bool
	// Review is when time alone may change the findings. It is zero if never.
	Review time.Time
	// Untraced are failed LSPs that a traceroute would tell something about.
	Untraced []*Observation
}

// diagnose explains the trouble in a network by as few causes as it can.
func diagnose(n Evidence, m memory, now time.Time) result {
	d := newDiagnosis(n, m, now)
	troubled := slices.SortedFunc(n.Troubled(), func(a, b *Observation) int { return a.ID.Compare(b.ID) })
	d.survey(troubled)

	// What links say of themselves.
	for _, o := range d.findFailedLinks(troubled) {
		if !d.claim(o) {
			d.triage(o)
		}
	}
	for _, fall := range m.falls {
		d.triageFall(fall)
	}
	d.convictLinks()
	d.blameRouters()

	// What follows from the paths that have failed together.
	d.suspectSharedLinks()
	unexplained, unexplainedReturns := d.blameLinks()
	d.addClaimed()
	d.placeAfterRepair()
	unexplained, unexplainedReturns = d.takeUnsent(lasting(unexplained)), d.takeUnsent(unexplainedReturns)
	unexplained = d.OutsideCuts(d.consult(AfterLinks, d.leaveToAgents(unexplained)))
	d.blameAgents(troubled)
	d.blameStopped()

	// What no link, router or agent explains.
	unexplained = d.blameRouting(unexplained)
	d.blameTables(d.OutsideCuts(d.misrouted))
	unexplained = d.blameCore(unexplained)
	d.returnLost = d.takeUnsent(d.returnLost)
	d.blameSenders()
	d.Group(ReturnFault, append(unexplainedReturns, d.pathless...), reverseCause)
	d.Group(PathFault, d.consult(Unexplained, unexplained), lossCause)
	d.consult(Impaired, slices.DeleteFunc(troubled, func(o *Observation) bool { return !o.Impaired }))
	d.Group(BootstrapFault, d.consult(NeverUp, d.OutsideCuts(d.unanswered)), neverUpCause)
	d.Group(MisforwardingFault, d.refused, d.refusalCause)
	d.blameReturns()
	d.addCarried()
	d.placeEntries()
	d.explain()
	d.blameSelf()
	return result{Findings: d.findings, Kept: d.kept, Agents: d.agents, AnyCutOff: len(d.cutOff) > 0, Untraced: d.untraced(), Review: d.clock.review}
}

func newDiagnosis(n Evidence, m memory, now time.Time) *Diagnosis {
	return &Diagnosis{
		evidence:    n,
		topology:    n.Topology(),
		agents:      n.Agents(),
		memory:      m,
		clock:       clock{now: now},
		failedLinks: map[string]*failedLink{},
		kept:        map[string]*Finding{},
		labelFaults: map[[2]string]bool{},
		cutOff:      map[string]bool{},
		accounted:   map[string]bool{},
		absent:      map[string]absence{},
		routers:     map[string]*Finding{},
		ofAgent:     map[string][]*Observation{},
		stoppedAt:   map[*Observation]network.Hop{},
		losing:      map[network.PathID]bool{},
		provenUp:    map[network.Hop]provenUp{},
		certain:     map[network.Hop]bool{},
		distances:   map[string]map[string]int{},
		ways:        map[way][]network.Hop{},
	}
}

// survey notes what has to be known of all the trouble before any of it is explained.
func (d *Diagnosis) survey(troubled []*Observation) {
	d.horizon = horizonOf(troubled, d.clock.now)
	d.troubled = len(troubled)
	for _, o := range troubled {
		if o.Parent != "" && o.loses() {
			d.losing[o.entry()] = true
		}
		if o.Failed() {
			d.noteFailureTime(o.Failure.At)
		}
	}
	for _, fall := range d.memory.falls {
		d.noteFailureTime(fall.Failure.At)
	}
	for _, outage := range d.evidence.Outages() {
		d.noteFailureTime(outage.Since)
	}
	for _, a := range d.agents {
		d.inBand = d.inBand || a.InBand
	}
	d.noteLabelFaults(troubled)
}

func (d *Diagnosis) noteFailureTime(at time.Time) {
	d.latest = latest(d.latest, at)
	if d.earliest.IsZero() || at.Before(d.earliest) {
		d.earliest = at
	}
}

// clock remembers the earliest time that was asked about and has yet to come.
type clock struct{ now, review time.Time }

func (c *clock) reached(t time.Time) bool {
	if !c.now.Before(t) {
		return true
	}
	if c.review.IsZero() || t.Before(c.review) {
		c.review = t
	}
	return false
}

// Diagnosis is the work on one diagnosis.
type Diagnosis struct {
	evidence Evidence
	topology *network.Topology
	agents   map[string]Agent
	clock    clock
	// troubled counts the paths that are.
	troubled int

	memory memory

	failedLinks map[string]*failedLink
	kept        map[string]*Finding
	// afterRepair has the paths that a repair accounts for, unless they have failed with others that it does not.
	afterRepair []displacedPath
	// labelFaults has the ingress and egress of each path that lacks a label on a steady route.
	labelFaults map[[2]string]bool
	// inBand says that some agent is.
	inBand bool
	// cutOff has the agents whose silence the network explains, and accounted those of which it is too early to tell.
	cutOff, accounted map[string]bool
	// routers has the finding of each missing router that is more than its agent's, and absent the others.
	routers map[string]*Finding
	absent  map[string]absence

	broken, returnLost  []*Observation
	unanswered, refused []*Observation
	// pathless are those whose reverse path the egress refuses.
	pathless []*Observation
	// unrouted are those that lack a route or a label, with no lost carrier to explain it.
	unrouted []*Observation
	// misrouted are those that the forwarding tables explain.
	misrouted []*Observation
	ofAgent   map[string][]*Observation
	// unsent are those of which an end cannot send. Where a link may be why, the path
	// is among the broken instead, and stoppedAt has that hop.
	unsent    []*Observation
	stoppedAt map[*Observation]network.Hop

	// carried are the paths whose carriers fail, and losing the carriers of
	// which a further equal-cost path does.
	carried []*Observation
	losing  map[network.PathID]bool

	provenUp    map[network.Hop]provenUp
	failedPaths []*failedPath
	// certain holds each hop that is all that can explain some failure.
	certain map[network.Hop]bool
	// earliest and latest are the times of the failures.
	earliest, latest time.Time
	horizon          time.Time
	cuts             []*cut
	findings         []*Finding

	// These are worked out when they are first needed.
	islands          map[string]int
	distances        map[string]map[string]int
	ways             map[way][]network.Hop
	everyLinkWatched *bool
}

// triage sorts a path by what could explain it, or leaves it out if it is too
// early to tell.
func (d *Diagnosis) triage(o *Observation) {
	missing := d.missingEnd(o)
	if missing != "" && !d.cutOff[missing] {
		d.ofAgent[missing] = append(d.ofAgent[missing], o)
		return
	}
	f := o.Failure
	switch {
	case d.awaitsStall(o):
	case o.NoWayBack != "":
		if !o.Pending && d.clock.reached(o.Settled) {
			d.pathless = append(d.pathless, o)
		}
	case o.Status == BootstrapFailed || o.Status == Misforwarding:
		switch {
		case o.Pending || !d.clock.reached(o.Settled):
		case o.Status == BootstrapFailed && !d.clock.reached(o.Since.Add(driftWait)):
		case o.Break != network.Break{} && d.tablesExplain(o):
			d.misrouted = append(d.misrouted, o)
		case o.Status == Misforwarding:
			d.refused = append(d.refused, o)
		case d.sendErrorStops(o):
			d.triageUnsent(o)
		default:
			d.unanswered = append(d.unanswered, o)
		}
	case !o.Failed():
		if d.sendErrorStops(o) && !o.Pending && d.clock.reached(o.Settled) {
			d.triageUnsent(o) // It is a tail that has yet to hear its head, or that nobody reports on.
		}
	case !f.Fell && !d.clock.reached(o.Settled):
	case f.Confirmed.IsZero() && d.awaitsOtherEnd(o, missing):
	case d.tablesExplain(o):
		// A link may yet report, unless a label is missing where nothing has moved.
		if d.labelFaults[[2]string{o.Ingress, o.Egress}] && d.clock.reached(f.At.Add(carrierWait)) || d.clock.reached(f.At.Add(max(carrierWait, o.lag(o.Detection)))) {
			d.misrouted = append(d.misrouted, o)
		}
	case f.Unrouted:
		d.triageUnrouted(o)
	case o.RidesOn != nil:
		d.triageCarried(o)
	case d.beganWithSendError(o):
		d.triageUnsent(o)
	case !o.TwoWay && f.Direction == Unknown && len(o.Back) > 0 && !d.clock.reached(f.At.Add(pingWait)):
	case o.lostOnlyReturn() && len(o.Back) == 0:
		d.returnLost = append(d.returnLost, o)
	case o.Route().Gapped && !d.clock.reached(f.At.Add(o.lag(o.Detection))):
		// Its access links would be the only suspects, until other paths have had the time to clear them.
	default:
		d.broken = append(d.broken, o)
	}
}

// awaitsOtherEnd reports whether a failure that only one end has reported may be the death of the other's agent.
func (d *Diagnosis) awaitsOtherEnd(o *Observation, missing string) bool {
	// In band, a cut silences that agent just the same, so there is nothing to wait for but its report.
	if d.agents[o.quietEnd()].InBand && o.followsIGP() && !d.allWatched(o) {
		return !d.clock.reached(o.Failure.At.Add(o.lag(o.Detection)))
	}
	return o.Status == Stale && missing == "" || !d.clock.reached(o.Failure.At.Add(confirmWait))
}

// OutsideCuts adds the paths that cross a cut to its finding, and returns the rest.
func (d *Diagnosis) OutsideCuts(paths []*Observation) []*Observation {
	return slices.DeleteFunc(paths, func(o *Observation) bool {
		i := slices.IndexFunc(d.cuts, func(c *cut) bool { return c.crossedBy(o) })
		if i >= 0 {
			d.cuts[i].finding.Paths = append(d.cuts[i].finding.Paths, o)
		}
		return i >= 0
	})
}

func (f *Finding) add(o *Observation, returnOnly bool) {
	switch {
	case o.standIn:
	case returnOnly:
		f.ReturnLost = append(f.ReturnLost, o)
	default:
		f.Paths = append(f.Paths, o)
	}
}
