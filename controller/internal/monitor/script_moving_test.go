package monitor_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/tools/txtar"

	"github.com/pathpulse/pathpulse/internal/testkit/netsim"
)

// igp is how a script wants its network to move.
type igp struct {
	segmentRouting bool
	// convergence is by router. That of "" is for all others.
	convergence map[string]time.Duration
	// settings are the commands that came before the first time.
	settings []string
}

func (p *player) chooseIGP(a *arguments) {
	if p.simulation != nil {
		failf("`igp` must come before the first time")
	}
	if p.igp == nil {
		p.igp = &igp{convergence: map[string]time.Duration{"": 3 * sec}}
	}
	p.igp.segmentRouting = a.choose("sr", "ldp")
	if a.more() {
		p.igp.convergence[""] = a.duration()
	}
}

func (p *player) startMoving() {
	m := newMoving(p.t, p.candidate, nil)
	m.SegmentRouting = p.igp.segmentRouting
	m.Convergence = func(r *netsim.Router) time.Duration { return cmp.Or(p.igp.convergence[r.Name], p.igp.convergence[""]) }
	p.simulation = m.s
	for _, command := range p.igp.settings {
		p.do(command)
	}
	failOn(m.start())
}

// movingVerb returns what a verb means in a network that moves, or nil.
func (p *player) movingVerb(name string) verb {
	if p.simulation == nil && settingVerbs[name] != nil {
		return func(p *player, a *arguments) {
			p.igp.settings = append(p.igp.settings, name+" "+a.text("its arguments"))
		}
	}
	for _, verbs := range []map[string]verb{settingVerbs, movingVerbs, checkVerbs} {
		if verbs[name] != nil {
			return verbs[name]
		}
	}
	if slices.Contains([]string{"commit", "stand-by", "lead", "own-faults"}, name) {
		return controllerVerbs[name]
	}
	return nil
}

// settingVerbs may also come before the first time, and then hold from the start.
var settingVerbs = map[string]verb{
	"metric": func(_ *player, a *arguments) {
		link, metric := a.movingLink(), a.number()
		if metric < 1 {
			failf("a metric is at least 1")
		}
		link.SetMetric(metric)
	},
	"converge": func(p *player, a *arguments) {
		within := a.duration()
		if !a.has("at") {
			p.igp.convergence[""] = within
			return
		}
		for _, r := range a.routers() {
			p.igp.convergence[r.Name] = within
		}
	},
	"label-delay":     func(p *player, a *arguments) { p.moving.LabelDelay = a.duration() },
	"in-band":         func(p *player, a *arguments) { p.moving.Home = a.router() },
	"answer-lsp-ping": eachRouter(func(r *netsim.Router) { r.AnswersPing = true }),
	"released-agent": func(p *player, a *arguments) {
		if p.revision > 0 {
			failf("`released-agent` must come before the first time")
		}
		eachMovingAgent(func(agent *netsim.Agent) { agent.Released = true })(p, a)
	},
}

var movingVerbs = map[string]verb{
	"cut": func(p *player, a *arguments) {
		link := a.movingLink()
		if a.has("from") {
			link.Cut(p.moving.Router(a.hopOf(link.Name).From))
		} else {
			link.Cut()
		}
	},
	"heal":   func(_ *player, a *arguments) { a.movingLink().Heal() },
	"unplug": func(_ *player, a *arguments) { a.movingLink().Unplug() },
	"plug":   func(_ *player, a *arguments) { a.movingLink().Plug() },
	"flap": func(p *player, a *arguments) {
		link := a.movingLink()
		p.flap(a, func() { link.Cut() }, link.Heal)
	},
	"crash": func(_ *player, a *arguments) { a.router().Crash(a.has("with-carriers")) },
	"boot":  func(_ *player, a *arguments) { a.router().Boot() },
	"clear-ldp": func(p *player, a *arguments) {
		if p.moving.SegmentRouting {
			failf("the network has no LDP")
		}
		r, lasting := a.router(), 5*sec
		if a.has("for") {
			lasting = a.duration()
		}
		r.ClearLDP(lasting)
	},
	"delete-label":       func(_ *player, a *arguments) { a.router().DeleteLabel(a.router()) },
	"restore-label":      func(_ *player, a *arguments) { a.router().RestoreLabel(a.router()) },
	"kill-agent":         eachMovingAgent((*netsim.Agent).Kill),
	"stop-agent":         eachMovingAgent((*netsim.Agent).Stop),
	"start-agent":        eachMovingAgent((*netsim.Agent).Start),
	"isolate":            eachMovingAgent(func(agent *netsim.Agent) { agent.Isolate(true) }),
	"rejoin":             eachMovingAgent(func(agent *netsim.Agent) { agent.Isolate(false) }),
	"restart-controller": func(p *player, _ *arguments) { p.moving.restartController() },
}

func eachRouter(do func(*netsim.Router)) verb {
	return func(_ *player, a *arguments) {
		for _, r := range a.routers() {
			do(r)
		}
	}
}

func eachMovingAgent(do func(*netsim.Agent)) verb {
	return func(p *player, a *arguments) {
		all := a.rest == "all"
		eachRouter(func(r *netsim.Router) {
			if r.Agent != nil {
				do(r.Agent)
			} else if !all {
				failf("%s has no agent", r.Name)
			}
		})(p, a)
	}
}

func (a *arguments) movingLink() *netsim.Link {
	name := a.word("a link")
	link := a.p.moving.Link(name)
	if link == nil {
		failf("there is no link %q", name)
	}
	return link
}

func (a *arguments) router() *netsim.Router {
	name := a.word("a node")
	r := a.p.moving.Router(name)
	if r == nil {
		failf("there is no node %q", name)
	}
	return r
}

// routers takes a list of nodes, or "all".
func (a *arguments) routers() []*netsim.Router {
	if a.has("all") {
		return a.p.moving.Routers
	}
	routers := []*netsim.Router{a.router()}
	for a.more() {
		routers = append(routers, a.router())
	}
	return routers
}

// The verbs must do to the sessions what they say, whatever the diagnosis makes of that.
func TestTheSimulatedNetworksDoAsTheyAreTold(t *testing.T) {
	t.Parallel()
	const file = "testdata/worlds/verbs.txt"
	archive := must(txtar.ParseFile(file))
	for i, sc := range must(scriptsOf(file, archive)) {
		t.Run(archive.Files[i].Name, func(t *testing.T) {
			for _, variant := range sc.variants() {
				if _, err := sc.play(t, variant); err != nil {
					t.Error(fmt.Errorf("%w %v", err, variant))
				}
			}
		})
	}
}
