//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// chain's links have no sessions of their own, so only a trace can tell them apart.
const chain = `network:
  nodes: [{name: a}, {name: b}, {name: c}, {name: d}]
  links:
    - {name: ab, monitored: false, a: {node: a}, z: {node: b, address: 198.51.100.1}}
    - {name: bc, monitored: false, a: {node: b}, z: {node: c}}
    - {name: cd, monitored: false, a: {node: c}, z: {node: d}, maintenance: {reason: new optics}}
  lsps:
    - {name: plumbing, from: a, to: d, labels: 100}
`

func TestHopsAreLearnedAndATraceNamesTheLink(t *testing.T) {
	u := newUser(t)
	u.up(u.write("chain.yaml", chain))
	// The lab switches only an LSP that has hops, so the other shares its label.
	const both = "- {name: vague, from: a, to: d, labels: 100, next-hop: 198.51.100.1}\n    - name: plumbing\n      monitored: false"
	u.run("apply", "--allow-removal", u.write("vague.yaml", strings.Replace(u.intent(), "- name: plumbing", both, 1)))
	u.eventually(func() error {
		if l := u.lsp("vague"); len(l.Hops) > 0 || !slices.Equal(l.State.Learned, []string{"ab", "bc", "cd"}) {
			return fmt.Errorf("got %+v", l)
		}
		return nil
	})
	u.mentions(u.run("show", "coverage"), "ab, bc, cd")
	u.mentions(u.run("what-if", "bc"), "vague")

	u.run("lab", "cut", "bc")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"bc"}, LSPs: []string{"vague"}})
	open := u.incidents()[0]
	u.mentions(u.run("show", "incident", open.ID), "It gets as far as b, and c does not answer", "as traceroute last found them")
	if len(open.SilencedBy) > 0 {
		t.Errorf("got %+v", open)
	}
	u.run("lab", "heal")
	u.awaitHealthy(2)

	u.run("lab", "cut", "cd")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"cd"}, LSPs: []string{"vague"}})
	if open := u.incidents()[0]; !slices.Equal(open.SilencedBy, []string{"cd"}) || u.lsp("vague").State.Status != "down" {
		t.Errorf("got %+v", open)
	}
}

func TestDeadRouterIsOneIncident(t *testing.T) {
	u := newUser(t)
	u.up()
	var links, crossing []string
	for _, link := range u.status().Links {
		if link.A == "p1" || link.Z == "p1" {
			links, crossing = append(links, link.Name), append(crossing, u.lspsOver(link.Name)...)
		}
	}
	// The controller takes these for one failure only if they come together, and
	// "lab stop" would wait for the agent's exit.
	pid := u.node("p1").PID
	if pid <= 1 {
		t.Fatalf("the agent's process id is %d", pid)
	}
	u.check(syscall.Kill(pid, syscall.SIGKILL))
	var jobs []*job
	for _, link := range links {
		jobs = append(jobs, u.start("lab", "cut", link))
	}
	for _, j := range jobs {
		if <-j.exited; !j.cmd.ProcessState.Success() {
			t.Fatalf("pathpulse %q: %s", j.cmd.Args[1:], j)
		}
	}
	slices.Sort(crossing)
	u.awaitIncident(incident{Kind: "node", Suspects: []string{"p1"}, LSPs: slices.Compact(crossing)})
}
