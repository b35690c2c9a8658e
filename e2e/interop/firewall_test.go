//go:build interop && linux

package interop

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// wellKnownPorts is what an operator who has not read the manual would write.
const wellKnownPorts = `table inet pathpulse {
  chain input {
    type filter hook input priority filter; policy drop;
    iif lo accept
    iifname "mgmt" accept
    ct state established,related accept
    meta l4proto ipv6-icmp accept
    udp dport { 3503, 3784, 4784 } accept
  }
}
`

const replyRemedy = "firewall admits UDP from port 3503"

// documentedRules returns the manual's rule sets.
func documentedRules(t *testing.T) (onRouter, onController string) {
	t.Helper()
	blocks := regexp.MustCompile("(?s)```nft\n(.*?)```").FindAllStringSubmatch(readFile(t, "../../docs/firewall.md"), -1)
	if len(blocks) != 2 {
		t.Fatalf("the page has %d rule sets, want 2", len(blocks))
	}
	for _, block := range blocks {
		if !strings.Contains(block[1], "policy drop") {
			t.Fatalf("a rule set does not drop by default:\n%s", block[1])
		}
	}
	return blocks[0][1], blocks[1][1]
}

func (r router) loadRules(t *testing.T, rules string) {
	t.Helper()
	_, err := r.Run(r.Command(rig.Tool(t, "nft", "nftables"), "-f", r.WriteFile("rules.nft", "flush ruleset\n"+rules)))
	rig.Check(t, err)
}

func (l *runningLab) loadRules(node, rules string) {
	l.t.Helper()
	l.run("lab", "exec", node, "--", rig.Tool(l.t, "nft", "nftables"), "-f", l.host.WriteFile("rules.nft", "flush ruleset\n"+rules))
}

// awaitOutput waits until what a command prints has some words just n times.
func (l *runningLab) awaitOutput(words string, n int, args ...string) {
	l.t.Helper()
	l.Await(func() error {
		if out := l.run(args...); strings.Count(out, words) != n {
			return fmt.Errorf("%q should have %q %d times:\n%s", args, words, n, out)
		}
		return nil
	})
}

// awaitVerifiedAndUp waits for n sessions that are up, with a reply at each ingress and head.
func awaitVerifiedAndUp(p *rig.Process, n int, sessions func() []rig.Session) {
	p.Await(func() error {
		all := sessions()
		if len(all) != n {
			return fmt.Errorf("there are %d sessions, not %d: %+v", len(all), n, all)
		}
		for _, s := range all {
			verifies := s.Kind == "lsp-ingress" || s.Kind == "multipoint-head"
			if s.State != "up" || verifies && !hasVerdict("verified", codeEgress)(s) {
				return fmt.Errorf("the session is still %+v", s)
			}
		}
		return nil
	})
}

// Each side's own packets would open a stateful firewall to some of the other's, so
// this leaves out the rule for established connections.
func TestTheDocumentedRulesAdmitEveryKindOfSession(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	rules, _ := documentedRules(t)
	rules = strings.Replace(rules, "ct state established,related accept", "", 1)
	for _, f := range families {
		inParallel(t, f.String(), func(t *testing.T) {
			p := newPair(t)
			var agents []agent
			for near, far := range map[router]router{p.a: p.z, p.z: p.a} {
				near.loadRules(t, rules)
				c := everyKind(near, far, f)
				tunnelled := lsp{name: "tunnelled", family: f, rsvp: true, labels: []string{"200"}}
				c.ingress = append(c.ingress, tunnelled.ingress(near, far, timers, "mpls-in-udp: true"))
				c.bindings = append(c.bindings, tunnelled.binding(far, near, timers, "mpls-in-udp: true"))
				for i, transport := range []string{"mpls", "l2tp-ip", "l2tp-udp"} {
					v := vccv{number: i + 3, transport: transport, cc: 1, cv: 0x04, controlWord: true, family: f}
					c.pseudowires = append(c.pseudowires, v.entry(near, far))
				}
				agents = append(agents, startAgent(t, near, c))
			}
			for _, a := range agents {
				awaitVerifiedAndUp(a.Process, kinds+5, a.Sessions)
			}
		})
	}
}

const firewalled = `network:
  profiles: [{name: default, interval: 300ms, multiplier: 5}]
  nodes: [{name: a}, {name: b}, {name: c}]
  links:
    - {name: ab, a: {node: a}, z: {node: b}}
    - {name: bc, a: {node: b}, z: {node: c}}
  lsps:
    - {name: a-b, from: a, to: b}
    - {name: a-c, from: a, to: c}
    - {name: c-a, from: c, to: a}
  trees:
    - {name: tv, head: a, fec: {mldp: {lsp-id: 1}}, links: [ab, bc], tails: [{node: b}, {node: c}]}
`

func TestDroppedEchoRepliesAreReportedUntilTheDocumentedRulesAreLoaded(t *testing.T) {
	rig.Once(t)
	onRouter, onController := documentedRules(t)
	l := startLab(t, firewalled, "--packet-path", "sockets")
	page := openBrowser(t, l.host, awaitWebURL(l.Process))

	// All start afresh behind their firewalls, so that no connection is older than the rules.
	rules := map[string]string{"controller": onController, "a": wellKnownPorts, "b": onRouter, "c": onRouter}
	for node := range rules {
		l.run("lab", "stop", node)
		l.loadRules(node, rules[node])
	}
	for node := range rules {
		l.run("lab", "start", node)
	}
	page.shows("#verdict", "Verification gets no reply")
	l.awaitOutput(replyRemedy, 3, "show", "sessions")
	l.awaitOutput(replyRemedy, 2, "show", "lsps")
	l.awaitOutput(replyRemedy, 2, "show", "tails", "--list")
	l.awaitOutput(replyRemedy, 1, "show", "tails")
	l.awaitOutput("Nothing is amiss", 0, "show", "session", "a-c", "--node", "a")
	page.search()
	page.press("a-c ingress")
	page.shows("#rows", replyRemedy)
	for _, args := range [][]string{{"ping", "a-c", "-c", "1"}, {"ping", "tv", "-c", "1"}, {"trace", "a-c", "-m", "2"}} {
		_, err := l.try(args...)
		exit, failed := errors.AsType[*rig.ExitError](err)
		if !failed || !strings.Contains(exit.Stderr, replyRemedy) {
			t.Errorf("%q should fail with the remedy: %v", args, err)
		}
	}

	l.loadRules("a", onRouter)
	awaitVerifiedAndUp(l.Process, 13, l.sessions) // Four are the ends of the links.
	page.shows("#verdict", "All paths up")
	l.awaitOutput(replyRemedy, 0, "show", "lsps")
	l.run("ping", "a-c", "-c", "1")
	l.run("ping", "tv", "-c", "1")
	l.awaitOutput("label switched", 1, "trace", "a-c")
}
