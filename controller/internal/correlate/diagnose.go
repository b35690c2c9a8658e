package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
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

// result is the causes of all trouble at one time.
type result struct {
	Findings []*Finding
	// Kept has the paths that standing faults account for, by incident. It has no cause.
	Kept   map[string]*Finding
	Agents map[string]Agent
	// AnyCutOff says that the network keeps some agent from being heard, or has until just now.
	AnyCutOff bool
	// Undecided has the nodes whose silence it is too early to explain.
	Undecided map[string]bool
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
	rest := d.findFailedLinks(troubled)
	d.findLaterFaults(rest)
	for _, o := range rest {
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
	ledRound := d.ledRound(unexplained)
	unexplained, unexplainedReturns = d.takeUnsent(lasting(unexplained)), d.takeUnsent(unexplainedReturns)
	unexplained = d.OutsideCuts(d.consult(AfterLinks, d.leaveToAgents(unexplained)))
	d.blameAgents(troubled)
	d.blameStopped()

	// What no link, router or agent explains.
	unexplained = d.blameRouting(unexplained)
	d.blameTables(d.OutsideCuts(d.misrouted))
	unexplained = d.blameCore(slices.Concat(unexplained, ledRound))
	d.returnLost = d.takeUnsent(d.returnLost)
	d.blameSenders()
	d.Group(ReturnFault, append(unexplainedReturns, d.pathless...), reverseCause)
	d.Group(PathFault, d.consult(Unexplained, unexplained), lossCause)
	d.consult(Impaired, slices.DeleteFunc(troubled, func(o *Observation) bool { return !o.Impaired }))
	d.Group(BootstrapFault, d.consult(NeverUp, d.OutsideCuts(d.unanswered)), neverUpCause)
	d.Group(MisforwardingFault, d.refused, d.refusalCause)
	d.blameReturns()
	d.blameUnheard()
	d.addCarried()
	d.placeEntries()
	d.noteRoundTrips()
	d.explain()
	d.blameSelf()
	return result{
		Findings: d.findings, Kept: d.kept, Agents: d.agents, AnyCutOff: len(d.cutOff) > 0, Undecided: d.accounted,
		Untraced: d.untraced(), Review: d.clock.review,
	}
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
		labelFaults: map[routerPair]bool{},
		labelOwners: map[string]bool{},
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
		between:     map[routerPair][]string{},
		fallenLoops: map[string][]*Observation{},
		heardBeyond: map[headHop]heardBeyond{},
		failedSites: map[string][]*Observation{},
		keptUpBy:    map[string]provenUp{},
		ways:        map[way][]network.Hop{},
	}
}

// survey notes what has to be known of all the trouble before any of it is explained.
func (d *Diagnosis) survey(troubled []*Observation) {
	d.horizon = horizonOf(troubled, d.clock.now)
	d.noteFailedTails(troubled)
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
	d.noteLoopFalls(troubled)
	d.noteFailedSites(troubled)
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
	// laterFaults has the paths whose traces show that no standing fault accounts for them, and
	// doubted some claimed ones of which a trace might.
	laterFaults, doubted []*Observation
	// labelFaults has the ingress and egress of each path that lacks a label on a steady route.
	labelFaults map[routerPair]bool
	// labelOwners has the routers whose labels those are.
	labelOwners map[string]bool
	// inBand says that some agent is.
	inBand bool
	// cutOff has the agents whose silence the network explains, and accounted those of which it is too early to tell.
	cutOff, accounted map[string]bool
	// routers has the finding of each missing router that is more than its agent's, and absent the others.
	routers map[string]*Finding
	absent  map[string]absence

	broken, returnLost  []*Observation
	unanswered, refused []*Observation
	// unheard are the tails that receive, and whose answers are lost.
	unheard []*Observation
	// failedSites has, by head, one failed tail of each router.
	failedSites map[string][]*Observation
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

	// fallenLoops has the planned loops that have failed, by plan.
	fallenLoops map[string][]*Observation

	provenUp    map[network.Hop]provenUp
	failedPaths []*failedPath
	// certain holds each hop that is all that can explain some failure.
	certain map[network.Hop]bool
	// earliest and latest are the times of the failures.
	earliest, latest time.Time
	horizon          time.Time
	// failedTails and tailsHeard are set by noteFailedTails.
	failedTails map[string]bool
	tailsHeard  time.Time
	cuts        []*cut
	findings    []*Finding

	// These are worked out when they are first needed.
	islands          map[string]int
	distances        map[string]map[string]int
	ways             map[way][]network.Hop
	between          map[routerPair][]string
	everyLinkWatched *bool
	heardBeyond      map[headHop]heardBeyond
	keptUpBy         map[string]provenUp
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
