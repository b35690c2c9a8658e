package monitor_test

import (
	"errors"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
)

var edgeRouters = []string{"pe1", "pe2", "pe3", "pe4"}

func (s *script) report(topic selfcheck.Topic, faults ...selfcheck.Fault) {
	s.monitor.SetFaults(topic, faults)
	s.due = s.now
	s.wait(step)
}

// spreadBeats puts the agents' heartbeats as far out of step as they can be.
func (s *script) spreadBeats() {
	for i, name := range edgeRouters {
		s.agents[name].nextBeat = s.now.Add(step + time.Duration(i)*320*ms)
	}
	s.wait(2 * sec)
}

func TestEachFaultOfOurOwnIsOneIncident(t *testing.T) {
	s := steady(t)
	noc, chat := selfcheck.Fault{Subject: "noc", Cause: "Webhook noc fails"}, selfcheck.Fault{Subject: "chat", Cause: "Webhook chat fails"}
	s.report(selfcheck.Webhook, noc)
	s.report(selfcheck.Webhook, noc, chat)
	s.expect("A1 monitor []: ", "A2 monitor []: ")
	s.expectLeaves("/network/incidents[id=A2]", "summary", "Webhook chat fails.", "topic", "webhook", "severity", "major")

	recorded := len(s.records)
	chat.Evidence = []string{"It has failed once more."}
	s.report(selfcheck.Webhook, noc, chat)
	if len(s.records) != recorded {
		s.fail("new evidence alone was reported")
	}
	s.report(selfcheck.Webhook, chat)
	s.expect("A2 monitor []: ")
	s.report(selfcheck.Webhook, noc, chat)
	s.expectLeaves("/network/incidents[id=A1]", "status", "open", "flaps", "1")
	s.report(selfcheck.Webhook)
	s.expectOver(2)
}

func TestAFaultOfOurOwnClosesOnlyWhenItIsKnownToBeOver(t *testing.T) {
	s := steady(t, "{name: pe1,", "{name: pe1, maintenance: {},")
	s.report(selfcheck.Certificate, selfcheck.Fault{Subject: "pe2", Unknown: true})
	s.expectNone()
	s.report(selfcheck.Certificate, selfcheck.Fault{Subject: "pe1", Cause: "It expires", Suspects: []string{"pe1"}})
	s.restartController()
	s.wait(time.Minute)
	s.expect("A1 monitor [pe1]: ")
	s.report(selfcheck.Certificate, selfcheck.Fault{Subject: "pe1", Unknown: true})
	s.expect("A1 monitor [pe1]: ")
	if by := s.incidents["A1"].SilencedBy; by != nil {
		s.fail("it is silenced by %v", by)
	}
	s.report(selfcheck.Certificate)
	s.expectOver(1)
}

func TestAControllerThatIsCutOffBlamesNoAgent(t *testing.T) {
	s := steady(t)
	s.spreadBeats()
	for _, name := range edgeRouters {
		s.isolate(name, true)
	}
	s.wait(15 * sec)
	s.expect("A1 monitor [pe1 pe2 pe3 pe4]: ")
	s.expectSummary("A1", "hears none of its 4 agents")
	s.expectLeaves("/network/incidents[id=A1]", "severity", "critical", "topic", "bus")
	for _, name := range edgeRouters {
		s.isolate(name, false)
		s.wait(3 * sec)
	}
	s.expectOver(1)
	if len(s.records) != 2 {
		s.fail("%d changes were reported, want the opening and the closing", len(s.records))
	}
}

func TestAnAgentThatStaysAwayAfterTheOthersIsNamed(t *testing.T) {
	s := steady(t)
	for _, name := range edgeRouters[1:] {
		s.isolate(name, true)
	}
	s.wait(10 * sec)
	s.expect("A1 monitor [pe2 pe3 pe4]: ")
	s.expectSummary("A1", "lost 3 agents at once")
	s.isolate("pe2", false)
	s.isolate("pe3", false)
	s.wait(20 * sec)
	s.expect("A2 agent [pe4]: ")
}

func TestLostAgentsStayOneIncidentThroughARestart(t *testing.T) {
	s := steady(t)
	for _, name := range edgeRouters {
		s.isolate(name, true)
	}
	s.wait(10 * sec)
	s.restartController()
	s.expectUnchanged(time.Minute)
	s.expect("A1 monitor [pe1 pe2 pe3 pe4]: ")
}

func TestAgentsLostOneByOneKeepTheirIncidentsThroughARestart(t *testing.T) {
	s := steady(t)
	for _, name := range edgeRouters[1:] {
		s.isolate(name, true)
		s.wait(10 * sec)
	}
	s.restartController()
	s.wait(time.Minute)
	s.expect("A1 agent [pe2]: ", "A2 agent [pe3]: ", "A3 agent [pe4]: ")
}

func TestASilenceThatOurOwnFaultExplainsOpensNothingMore(t *testing.T) {
	s := steady(t)
	s.report(selfcheck.Certificate, selfcheck.Fault{Cause: "It has expired", Silences: []string{"pe3"}})
	s.isolate("pe3", true)
	s.wait(time.Minute)
	s.expect("A1 monitor []: ")
}

func TestEveryIncidentHasItsSeverity(t *testing.T) {
	s := steady(t)
	s.isolate("pe4", true)
	s.wait(10 * sec)
	s.cut("pe1-p1")
	s.wait(5 * sec)
	s.expectLeaves("/network/incidents[id=A1]", "kind", "agent", "severity", "minor")
	s.expectLeaves("/network/incidents[id=A2]", "kind", "link", "severity", "critical")
}

func TestARouterThatIsHeardAndTakesNoConfigIsNamed(t *testing.T) {
	s := steady(t)
	refuse := func() {
		s.monitor.Synced("pe2", reconcile.Status{Revision: s.revision, Err: errors.New("no space left on device")}, s.now)
	}
	s.unreachable["pe2"] = true
	refuse()
	s.wait(25 * sec)
	s.expectNone()
	s.wait(10 * sec)
	s.expect("A1 monitor [pe2]: ")
	if evidence := s.incidents["A1"].Evidence; len(evidence) != 1 || evidence[0] != "pe2: no space left on device." {
		s.fail("the evidence is %q", evidence)
	}
	s.restartController()
	s.wait(2 * sec)
	refuse()
	s.expectUnchanged(time.Minute)
	s.expectLeaves("/network/incidents[id=A1]", "status", "open", "flaps", "0")
	s.unreachable["pe2"] = false
	s.wait(2 * sec)
	s.expectOver(1)
}
