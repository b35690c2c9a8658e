package monitor_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// verb carries out a command. testdata/README.md describes each, under the same headings.
type verb func(p *player, a *arguments)

// timedVerbs need a simulation that has started, which intentVerbs do not.
var timedVerbs = []map[string]verb{networkVerbs, pathVerbs, agentVerbs, reportVerbs, controllerVerbs, historyVerbs, lossVerbs, checkVerbs}

var intentVerbs = map[string]verb{
	"topology": func(p *player, a *arguments) {
		for _, name := range a.words("a topology") {
			part, err := readTopology(name)
			failOn(err)
			p.candidate = yangtree.Merge(p.candidate, part)
		}
	},
	"igp": (*player).chooseIGP,
	"watch-links": func(p *player, _ *arguments) {
		if p.simulation != nil || p.candidate == nil {
			failf("`watch-links` must come after the `topology`, and before the first time")
		}
		var err error
		p.candidate, err = withInterfaces(p.candidate)
		failOn(err)
		p.wantsLinkSessions = true
	},
	"poll-tails": func(p *player, _ *arguments) {
		if p.simulation != nil {
			failf("`poll-tails` must come before the first time")
		}
		p.wantsTailPolling = true
	},
	"set": func(p *player, a *arguments) {
		kind := a.word("a kind of object")
		if lists[kind] == "" {
			failf("a %s cannot be set", kind)
		}
		var err error
		p.candidate, err = withEntry(p.candidate, lists[kind], a.word("a name"), a.text("fields"))
		failOn(err)
	},
	"delete": func(p *player, a *arguments) {
		at := yangtree.MustPath("/network/lsps")
		if !a.has("lsps") {
			at = a.object(a.word("a kind of object"))
		}
		if a.more() {
			at = below(at, a.word("a field"))
		}
		if p.candidate.At(at) == nil {
			failf("the intent has no %v", at)
		}
		var err error
		p.candidate, err = p.candidate.Put(at, nil)
		failOn(err)
	},
}

var networkVerbs = map[string]verb{
	"cut": func(p *player, a *arguments) {
		link := a.link()
		if a.has("from") {
			p.cut(link, a.hopOf(link).From)
		} else {
			p.cut(link)
		}
	},
	"heal": func(p *player, a *arguments) { p.heal(a.link()) },
	"flap": func(p *player, a *arguments) {
		link := a.link()
		p.flap(a, func() { p.cut(link) }, func() { p.heal(link) })
	},
	"carrier": func(p *player, a *arguments) {
		p.plug(a.agent().name, a.word("an interface"), a.choose("up", "down"))
	},
	"crash": func(p *player, a *arguments) { p.crash(a.node()) },
	"boot":  func(p *player, a *arguments) { p.boot(a.node()) },
}

func (p *player) flap(a *arguments, cut, heal func()) {
	var flaps struct {
		Down, Up duration
		Times    int
	}
	a.fields(&flaps)
	for i := range flaps.Times {
		start := time.Duration(i) * time.Duration(flaps.Down+flaps.Up)
		p.after(start, cut)
		p.after(start+time.Duration(flaps.Down), heal)
	}
}

// duration is a field such as 2s.
type duration time.Duration

func (d *duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	*d = duration(parsed)
	return err
}

// eachLSP makes a verb that does the same to each LSP that is named first.
func eachLSP(do func(p *player, l *lspEnds, a *arguments)) verb {
	return func(p *player, a *arguments) {
		lsps := a.lsps()
		rest := a.rest
		for _, l := range lsps {
			a.rest = rest
			do(p, l, a)
		}
	}
}

var pathVerbs = map[string]verb{
	"route":         eachLSP(func(_ *player, l *lspEnds, a *arguments) { l.Hops = a.route(l.Ingress, l.Egress) }),
	"route-replies": eachLSP(func(_ *player, l *lspEnds, a *arguments) { l.back = a.route(l.Egress, l.Ingress) }),
	"label":         eachLSP(func(p *player, l *lspEnds, a *arguments) { p.relabel(l, a.word("a label")) }),
	"lose":          eachLSP(loseRouteOrLabel),
	"regain":        eachLSP(func(p *player, l *lspEnds, a *arguments) { p.regain(l, a.word("a label")) }),
	"add-path":      eachLSP(func(p *player, l *lspEnds, a *arguments) { p.addPath(l, a.word("a name")) }),
	"remove-path":   eachLSP(func(p *player, l *lspEnds, _ *arguments) { p.removePath(l) }),
	"blackhole": eachLSP(func(_ *player, l *lspEnds, a *arguments) {
		l.blackhole = true
		if a.has("at") {
			l.droppedBy = a.node()
		}
	}),
	"drop-replies": eachLSP(func(_ *player, l *lspEnds, _ *arguments) { l.deaf = true }),
	"refuse-fec": eachLSP(func(_ *player, l *lspEnds, a *arguments) {
		var err error
		l.refuser, err = netip.ParseAddr(a.word("an address"))
		failOn(err)
	}),
	"mend": eachLSP(func(_ *player, l *lspEnds, _ *arguments) {
		l.blackhole, l.deaf = false, false
		l.droppedBy, l.refuser = "", netip.Addr{}
	}),
	"slow-to-detect":   eachLSP(func(_ *player, l *lspEnds, a *arguments) { l.Detection += a.duration() }),
	"slow-to-recover":  eachLSP(func(_ *player, l *lspEnds, a *arguments) { l.retry = a.duration() }),
	"blackhole-branch": func(_ *player, a *arguments) { a.tree().blackhole = a.link() },
	"route-tail": func(_ *player, a *arguments) {
		t, node := a.tree(), a.node()
		t.reroute(node, a.route(t.Head, node))
	},
	"pop-branch": func(_ *player, a *arguments) {
		t, from := a.tree(), a.node()
		link := a.link()
		for _, hop := range t.leaving(from) {
			if hop.Link == link {
				t.popped = hop
			}
		}
	},
	"mend-branch": func(_ *player, a *arguments) {
		t := a.tree()
		t.blackhole, t.popped = "", network.Hop{}
	},
	"tail-answers": setAnswers,
}

func setAnswers(_ *player, a *arguments) {
	t, node := a.tree(), a.node()
	if t.tails[node] == nil {
		t.tails[node] = new(tail)
	}
	t.tails[node].answers = a.word("bfd, lsp-ping or nothing")
}

func loseRouteOrLabel(p *player, l *lspEnds, a *arguments) {
	if a.choose("route", "label") {
		p.lose(l, bus.NoRoute)
	} else {
		p.lose(l, bus.NoLabel)
	}
}

// eachAgent makes a verb that does the same to each of a list of agents.
func eachAgent(do func(p *player, node string)) verb {
	return func(p *player, a *arguments) {
		for _, node := range a.agents() {
			do(p, node)
		}
	}
}

var agentVerbs = map[string]verb{
	"kill-agent":   eachAgent(func(p *player, node string) { p.kill(node) }),
	"stop-agent":   eachAgent(func(p *player, node string) { p.stop(node) }),
	"start-agent":  eachAgent(func(p *player, node string) { p.start(node) }),
	"hang-agent":   eachAgent(func(p *player, node string) { p.hung[node] = p.hang(node) }),
	"resume-agent": eachAgent(func(p *player, node string) { p.resume(node, p.hung[node]) }),
	"isolate":      eachAgent(func(p *player, node string) { p.isolate(node, true) }),
	"rejoin":       eachAgent(func(p *player, node string) { p.isolate(node, false) }),
	"stall":        eachAgent(func(p *player, node string) { p.stall(node) }),
	"end-stall":    func(p *player, a *arguments) { p.endStall(a.agent().name, a.duration()) },
	"load": func(_ *player, a *arguments) {
		agent := a.agent()
		agent.load = nil
		if !a.has("none") {
			a.fields(&agent.load)
		}
	},
	"next-heartbeat": func(p *player, a *arguments) { a.agent().nextBeat = p.now.Add(a.duration()) },
	"traces":         func(p *player, a *arguments) { p.noTraces = a.choose("fail", "work") },
	"ignore-traces":  eachAgent(func(p *player, node string) { p.ignoresTraces[node] = true }),
	"answer-traces": func(p *player, a *arguments) {
		for a.more() {
			p.ignoresTraces[a.node()] = false
		}
	},
	"pushes": func(p *player, a *arguments) { p.unreachable[a.agent().name] = a.choose("hang", "work") },
	"refuse-push": func(p *player, a *arguments) {
		node := a.agent().name
		p.monitor.Synced(node, syncstate.Status{Revision: p.revision, Err: errors.New(a.text("an error"))}, p.now)
	},
	"poll": func(p *player, a *arguments) {
		node := a.node()
		delete(p.agents, node)
		p.polls[node] = p.every(sec, func() { p.poll(node) })
	},
	"stop-polls": func(p *player, a *arguments) {
		polls := p.polls[a.node()]
		if polls == nil {
			failf("it is not polled")
		}
		polls.done = true
	},
	"vanish": eachLSP(func(p *player, l *lspEnds, _ *arguments) { p.vanished[l.Name] = true }),
}

// poll has a foreign router answer with the sessions of the LSPs that start at it.
func (p *player) poll(node string) {
	var sessions []bus.Session
	for _, l := range p.lspsAt(node) {
		if l.Ingress != node {
			continue
		}
		session := *l.in
		if p.vanished[l.Name] {
			session.State, session.Reason = bus.Down, bus.Absent
		}
		sessions = append(sessions, session)
	}
	p.monitor.Synced(node, syncstate.Status{Revision: p.revision}, p.now)
	p.monitor.Polled(node, sessions, p.now)
	p.due = p.now
}

var reportVerbs = map[string]verb{
	"script-ends": eachLSP(func(p *player, l *lspEnds, _ *arguments) { delete(p.lsps, l.Name) }),
	"freeze":      eachLSP(func(_ *player, l *lspEnds, _ *arguments) { l.frozen = true }),
	"report": func(p *player, a *arguments) {
		node, kind, name := a.node(), bus.Kind(a.word("a kind")), a.word("a name")
		session := bus.Session{Kind: kind, Name: name}
		if simulated := p.session(node, kind, name); simulated != nil {
			session = *simulated
		} else if kind == bus.LSPEgress {
			session = bus.Session{Kind: kind, Name: "#" + name, Binding: name, RemoteDiscriminator: 999}
		}
		a.fields(&session)
		p.emit(node, bus.Event{Type: bus.Changed, Session: &session})
	},
	"amend": func(p *player, a *arguments) {
		node := a.node()
		session := p.session(node, bus.Kind(a.word("a kind")), a.word("a name"))
		if session == nil {
			failf("%s has no such session", node)
		}
		a.fields(session)
		p.emit(node, bus.Event{Type: bus.Changed, Session: new(*session)})
	},
	"numbers": func(p *player, a *arguments) {
		node := a.node()
		end := bus.Measurement{Kind: bus.Kind(a.word("a kind")), Name: a.word("a name")}
		if simulated := p.session(node, end.Kind, end.Name); simulated != nil {
			end.Name = simulated.Name
		}
		a.fields(&end)
		p.sendNumbers(node, end)
	},
	"heartbeat": func(p *player, a *arguments) {
		agent := a.agent()
		e := bus.Event{Type: bus.Heartbeat, Node: agent.name, BootID: fmt.Sprint(agent.boots), Load: agent.load, Carrier: agent.carrier}
		current := !a.has("with-events-missing")
		beats := 1
		if a.has("for") {
			beats = int(a.duration() / sec)
		}
		for i := range beats {
			p.after(time.Duration(i)*sec, func() { p.deliver(e, current) })
		}
	},
	"say-stopping": func(p *player, a *arguments) { p.deliver(bus.Event{Type: bus.Stopping, Node: a.node()}, true) },
}

var controllerVerbs = map[string]verb{
	"commit":             func(p *player, _ *arguments) { failOn(p.commit(p.candidate)) },
	"restart-controller": func(p *player, _ *arguments) { p.restartController() },
	"pause-controller": func(p *player, a *arguments) {
		p.now = p.now.Add(a.duration())
		if p.behind {
			p.monitor.Behind(p.now)
		}
		p.monitor.Tick(p.now)
	},
	"backlog":  func(p *player, a *arguments) { p.behind = a.choose("begins", "ends") },
	"stand-by": func(p *player, _ *arguments) { p.monitor.StandBy() },
	"lead":     func(p *player, a *arguments) { p.monitor.Lead(a.word("a prefix"), p.stored(), p.now) },
	"own-faults": func(p *player, a *arguments) {
		topic := selfcheck.Topic(a.word("a topic"))
		var faults []selfcheck.Fault
		decodeYAML(a.text("a list"), &faults)
		p.monitor.SetFaults(topic, faults)
		p.due = p.now
	},
}

// kept returns the history, which a script must have asked for.
func (p *player) kept() *history {
	if p.history == nil {
		failf("`keep-history` must come first")
	}
	return p.history
}

var historyVerbs = map[string]verb{
	"keep-history":     func(p *player, a *arguments) { p.history = keepHistory(p.simulation, a.choose("released", "current")) },
	"stop-controller":  func(p *player, _ *arguments) { p.kept().stopController() },
	"start-controller": func(p *player, _ *arguments) { p.kept().startController() },
	"disconnect":       eachAgent(func(p *player, node string) { p.kept().cutOff[node] = true }),
	"reconnect": func(p *player, a *arguments) {
		h, apart := p.kept(), a.duration()
		if !a.has("apart") {
			failf("the line lacks the word apart")
		}
		for i, node := range a.agents() {
			p.after(time.Duration(i)*apart, func() { h.reconnect(node) })
		}
	},
	"deliver-old-falls": eachAgent(func(p *player, node string) {
		if !slices.ContainsFunc(p.kept().spools[node], func(e spooled) bool { return up(e.Session) }) {
			failf("%s has spooled no recovery", node)
		}
		p.kept().deliverOldFalls(node)
	}),
	"step-clock": func(p *player, a *arguments) {
		node := a.agent().name
		p.kept().skew[node] += a.duration()
	},
	"checkpoint": func(p *player, _ *arguments) { p.kept().diagnosed = p.now },
	"replay-all": func(p *player, _ *arguments) { p.kept().replayAll() },
}
