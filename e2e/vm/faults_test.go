//go:build interop && linux

package vm

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// These are the backbone's scenarios in which a link, a router or its labels fail.

// mendAndExpectClosed mends the scenario's one broken circuit. Its incident must then close with
// the cause that it had, the time that the fault lasted, and the worst that it did to traffic.
func (m *monitored) mendAndExpectClosed(name string, broken time.Time, worst ...func(incident) error) {
	m.t.Helper()
	was := m.incidents()[0]
	m.mend(name)
	m.expectCalm(closed(was).and(downFor(time.Since(broken))).and(worst...))
}

// expectReroute waits until FRR has moved the traffic, and checks that the verdicts then last.
func (m *monitored) expectReroute(want ...verdict) []incident {
	m.t.Helper()
	m.await(m.converged)
	m.await(m.lspsAreUp)
	return m.expectFor(afterglow, want...)
}

// moveOff raises a circuit's cost, and lets more than a detection time pass. A move that is nearer
// than that to a cut cannot be told from a reroute.
func (m *monitored) moveOff(name string, cost int) {
	m.t.Helper()
	m.setCost(name, cost)
	m.awaitCalm()
	m.expectFor(5 * time.Second)
}

func blamesTheNewWay(m *monitored) {
	m.moveOff("pe3-p1", 100)
	moved := m.crossing("p1-p2")
	if len(moved) == 0 {
		m.t.Fatal("no LSP has moved to p1-p2")
	}

	m.cut("p1-p2")
	broken, link := time.Now(), open("link", "p1-p2").and(bothWays("p1", "p2"))
	m.expectReroute(link.and(traffic("rerouted"), rerouted(moved...), unprotected(), severity("minor")))
	m.expectSeen(link.and(traffic("lost"), severity("critical")))
	m.mendAndExpectClosed("p1-p2", broken, traffic("lost"))
}

func staysOpenThroughTheReroute(m *monitored) {
	moved := m.crossing("pe3-p1")
	m.cut("pe3-p1")
	broken, link := time.Now(), open("link", "pe3-p1").and(bothWays("pe3", "p1"))
	id := m.expectReroute(link.and(traffic("rerouted"), rerouted(moved...), unprotected("pe3"), severity("major")))[0].ID
	m.expectSeen(link.and(traffic("lost"), severity("critical")))

	for _, l := range show[linkEntry](m.t, m.deployment, "links") {
		status, incidents := "up", []string{}
		if m.circuitOf[l.Name] == "pe3-p1" {
			status, incidents = "down", []string{id}
		}
		if l.State.Status != status || l.State.Carrier != "up" || !slices.Equal(l.Incidents, incidents) {
			m.t.Errorf("show links has %+v", l)
		}
	}
	m.mendAndExpectClosed("pe3-p1", broken, traffic("lost"))
}

// seesACutThatBfddHides has FRR reroute before any of our sessions could fall.
func seesACutThatBfddHides(m *monitored) {
	c := m.circuits["pe3-p1"]
	for _, r := range []*frrRouter{c.a, c.z} {
		r.startDaemon("bfdd", "bfd\nprofile quick\nreceive-interval 400\ntransmit-interval 400\nexit\nexit\n")
		r.tell(m.igp.daemon, fmt.Sprintf("interface %s\n%s\n%[2]s profile quick", c.port(r), m.igp.bfd))
		defer r.tell(m.igp.daemon, fmt.Sprintf("interface %s\nno %s", c.port(r), m.igp.bfd))
	}
	bfddIsUp := func() error {
		var peers []struct {
			Status   string
			Interval int `json:"remote-transmit-interval"`
		}
		c.a.show("bfd peers", &peers)
		if len(peers) != 1 || peers[0].Status != "up" || peers[0].Interval != 400 {
			return fmt.Errorf("the peers of bfdd are %+v", peers)
		}
		return nil
	}
	m.expectFor(5 * time.Second)
	m.await(bfddIsUp)
	m.awaitCalm()

	moved := m.crossing(c.name)
	m.cut(c.name)
	broken := time.Now()
	m.expectReroute(open("link", c.name).and(bothWays("pe3", "p1"), traffic("rerouted"), rerouted(moved...), unprotected("pe3"), severity("major")))
	m.mendAndExpectClosed(c.name, broken)
	m.await(bfddIsUp)
}

func seesALostCarrier(m *monitored) {
	moved := m.crossing("pe3-p2")
	m.unplug("pe3-p2")
	broken := time.Now()
	m.expectReroute(open("link", "pe3-p2").and(traffic("rerouted"), rerouted(moved...), unprotected("pe3"), severity("major")))
	m.mendAndExpectClosed("pe3-p2", broken)
}

func seesACutOfAnUnusedLink(m *monitored) {
	m.cut("pe2-p2")
	broken := time.Now()
	m.expectReroute(open("link", "pe2-p2").and(bothWays("pe2", "p2"), traffic("unaffected"), rerouted(), unprotected("pe2"), severity("major")))
	m.mendAndExpectClosed("pe2-p2", broken, traffic("unaffected"))
}

// listsIncidentsOfMembers cuts the way of the member that does not have its LSP's own name.
func listsIncidentsOfMembers(m *monitored) {
	both, further := m.bothMembers()
	name := both[further]
	moved := m.crossing(name)
	m.cut(name)
	broken := time.Now()
	id := m.expectReroute(open("link", name).and(traffic("rerouted"), rerouted(moved...), unprotected("pe1"), severity("major")))[0].ID
	if listed := show[incident](m.t, m.deployment, "incidents", "--lsp", equalCostLSP); len(listed) != 1 || listed[0].ID != id {
		m.t.Errorf("the incidents of %s are %+v", equalCostLSP, listed)
	}
	if listed := show[incident](m.t, m.deployment, "incidents", "--lsp", "core:pe2:pe3"); len(listed) != 0 {
		m.t.Errorf("an LSP that does not cross %s has the incidents %+v", name, listed)
	}
	m.mendAndExpectClosed(name, broken, traffic("lost"))
	m.awaitMembers(both)
}

// tellsTwoCutsApart cuts the way from pe2 to pe3, and a minute later the way that it has moved to.
func tellsTwoCutsApart(m *monitored) {
	m.moveOff("pe3-p1", 25)
	first := open("link", "p1-p2").and(bothWays("p1", "p2"))
	moved := m.crossing("p1-p2")
	m.cut("p1-p2")
	firstBroken := time.Now()
	settled := first.and(traffic("rerouted"), rerouted(moved...), unprotected(), severity("minor"))
	m.expectReroute(settled)
	first = first.and(cause(m.expectFor(time.Until(firstBroken.Add(time.Minute)), settled)[0].Cause))

	moved = m.crossing("pe3-p1")
	m.cut("pe3-p1")
	secondBroken := time.Now()
	second := open("link", "pe3-p1").and(bothWays("pe3", "p1"), traffic("rerouted"), rerouted(moved...), unprotected("pe3"), severity("major"))
	were := m.expectReroute(first, second)

	m.mend("p1-p2")
	firstClosed := closed(were[0]).and(downFor(time.Since(firstBroken)))
	m.expectReroute(firstClosed, open("link", "pe3-p1"))
	m.setCost("pe3-p1", 10) // Traffic then returns with the repair, and the wait below is for its labels too.
	m.mend("pe3-p1")
	m.expectCalm(firstClosed, closed(were[1]).and(downFor(time.Since(secondBroken))))
}

func seesARouterLosePower(m *monitored) {
	moved := m.crossing("pe1-p1", "pe2-p1", "pe3-p1", "p1-p2")
	m.powerOff("p1")
	m.agents["p1"].Kill()
	was := m.expectReroute(open("node", "p1").and(traffic("rerouted"), rerouted(moved...), unprotected("pe1", "pe2", "pe3"), severity("major")))[0]
	m.powerOn("p1")
	m.startAgent("p1")
	m.expectCalm(closed(was))
}

// seesARouterShutDown stops the agent first, as a router's own shutdown does.
func seesARouterShutDown(m *monitored) {
	m.stopAgent("pe3")
	m.expectFor(2 * time.Second)
	m.powerOff("pe3")
	was := m.expectFor(2*afterglow, open("node", "pe3").and(traffic("lost"), unprotected(), severity("critical")))[0]
	m.powerOn("pe3")
	m.startAgent("pe3")
	m.expectCalm(closed(was).and(traffic("lost")))
}

// blamesTheRouterOfADeletedLabel takes an entry out of p1's kernel behind FRR's back.
func blamesTheRouterOfADeletedLabel(m *monitored) {
	routers := m.network.routers
	p1, label := routers["p1"], routers["pe2"].nextHops(routers["pe3"])[0].label
	entry := strings.TrimSpace(p1.sh("ip -M route show %d", label))
	m.note("delete %s on p1", entry)
	p1.sh("ip -M route del %d", label)
	hit := has("core:pe2:pe3 among the LSPs", true, func(i incident) bool { return slices.Contains(i.LSPs, "core:pe2:pe3") })
	was := m.expectFor(afterglow, open("routing", "p1").and(hit, severity("major")))[0]
	p1.sh("ip -M route replace %s", entry)
	m.expectCalm(closed(was))
}

// blamesTheRouterThatWithdrawsLabels restarts the LDP sessions of p1, or turns its segment routing off and on.
func blamesTheRouterThatWithdrawsLabels(m *monitored) {
	p1 := m.network.routers["p1"]
	atP1 := verdict{kind("routing"), suspects("p1")}
	m.note("withdraw the labels of p1")
	if m.igp.fec == "ldp" {
		// Left alone, the sessions are back before any path could fall. So new ones are held off.
		const release = "nft delete table ip hold"
		defer p1.try(release) //nolint:errcheck // It is gone unless the scenario has failed.
		p1.sh(`nft add table ip hold
			for hook in input output; do
				nft "add chain ip hold hold-$hook { type filter hook $hook priority 0; }"
				nft add rule ip hold hold-$hook tcp dport 646 tcp flags syn drop
			done
			vtysh -d ldpd -c 'clear mpls ldp neighbor'`)
		m.expect(open("routing", "p1").and(severity("major")))
		p1.sh(release)
	} else {
		p1.tell("isisd", "router isis core\nno segment-routing on")
		m.expectFor(afterglow, open("routing", "p1").and(severity("major")))
		p1.tell("isisd", "router isis core\nsegment-routing on")
	}
	m.expectCalm(atP1.and(status("closed")))
}

func suspectsTheAccessLink(m *monitored) {
	m.await(func() error {
		links := read[linkEntry](m.t, m.deployment, "links")
		if !slices.ContainsFunc(links, func(l linkEntry) bool {
			return m.circuitAt(l.A, l.Z) == m.circuits["pe3-p1"] && l.State.WatchedBy == "echo"
		}) {
			return fmt.Errorf("pe3 does not watch its link to p1: %+v", links)
		}
		return m.linksAreUp()
	})
	m.cut("pe3-p1")
	broken := time.Now()
	m.expectReroute(verdict{status("open"), neverClosed, kind("link"), amongSuspects("pe3-p1"), traffic("rerouted")})
	m.mendAndExpectClosed("pe3-p1", broken, traffic("lost"))
}

// blamesTheLinkThatCarriesManagement silences the agents of p1 and pe2 until the IGP has rerouted.
func blamesTheLinkThatCarriesManagement(m *monitored) {
	m.await(m.routesAreStill)
	moved := m.crossing("pe1-p1")
	m.cut("pe1-p1")
	broken := time.Now()
	m.expectReroute(open("link", "pe1-p1").and(traffic("rerouted"), rerouted(moved...), unprotected("pe1"), severity("major")))
	m.await(func() error { return m.agentsAreReady(m.t) })
	m.mendAndExpectClosed("pe1-p1", broken, traffic("lost"))
}
