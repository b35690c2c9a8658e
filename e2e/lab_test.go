//go:build linux

package e2e

import (
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// line is the smallest lab with a transit router. The lab fills in the rest.
const line = `network:
  nodes: [{name: a}, {name: b}, {name: c}]
  links:
    - {name: ab, a: {node: a}, z: {node: b}}
    - {name: bc, a: {node: b}, z: {node: c}}
  lsps:
    - {name: ac, from: a, to: c}
`

func TestDemoWithoutATerminal(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	u.up(u.write("line.yaml", line))
	before := u.sessions()
	u.mentions(u.run("lab", "demo"), "lab cut p1-p2", "pe1-pe3, pe2-pe4, pe3-pe1, pe4-pe2", "closed",
		"lab impair p2-p3", "Link p2-p3 loses", "from p2 to p3", "Every step passed.")
	u.checkUntouched(before) // The user's own lab ran beside it.
}

func TestDetachedLabComesAndGoes(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	u.mentions(u.refused("lab", "status"), "no lab is running")
	u.run("lab", "up", "--detach")
	sessions := u.allSessions()
	if len(sessions) != demoSessions+2*len(u.status().Links) || slices.ContainsFunc(sessions, func(s session) bool { return s.State != "up" }) {
		t.Errorf("lab up returned before every session was up: %+v", sessions)
	}
	u.mentions(u.refused("lab", "up"), "already running", "lab down")
	u.mentions(u.refused("lab", "cut", "p1-p9"), `no link "p1-p9"`)
	u.mentions(u.refused("lab", "cut", "p1-p2", "--from", "p3"), `"p3" is neither`)
	u.mentions(u.refused("lab", "stop", "p9"), `no node "p9"`)
	u.mentions(u.refused("lab", "heal", ""), "usage")

	status := u.status()
	for _, node := range status.Nodes {
		command, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", node.PID))
		u.check(err)
		u.mentions(string(command), "--name="+node.Name+"\x00")
		if path := os.Getenv("PATHPULSE_TEST_PACKET_PATH"); path != "" && path != "auto" {
			u.mentions(string(command), "--packet-path="+path+"\x00")
		}
	}
	u.run("lab", "exec", "p1", "--", "sh", "-c", "sleep 1000 >/dev/null 2>&1 &")
	u.mentions(u.run("lab", "down"), "removed")
	u.checkNothingLeft()
	if _, err := os.Stat(fmt.Sprintf("/proc/%d/ns/net", status.PID)); err == nil {
		t.Error("the lab's network namespace is left")
	}
	u.mentions(u.run("lab", "down"), "No lab is running")
}

func TestForegroundLabEndsWithItsCommand(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	file := u.write("line.yaml", line)
	if code := u.up(file).signal(os.Interrupt); code != 0 {
		t.Errorf("Ctrl-C gave exit status %d", code)
	}
	u.checkNothingLeft()
	u.up(file).signal(os.Kill)
	u.awaitNoProcesses()
}

func TestKilledLabIsCleanedUp(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	file := u.write("line.yaml", line)
	for range 2 { // The second starts on the files of the first.
		u.run("lab", "up", file, "--detach")
		supervisor := u.status().PID
		if supervisor <= 1 {
			t.Fatalf("the supervisor's process id is %d", supervisor)
		}
		u.check(syscall.Kill(supervisor, syscall.SIGKILL))
		u.awaitNoProcesses()
		u.mentions(u.refused("lab", "status"), "no lab is running")
	}
}

func (u *user) awaitNoProcesses() {
	u.Helper()
	u.eventually(func() error {
		if left := u.processes(); len(left) > 0 {
			return fmt.Errorf("processes are left: %q", left)
		}
		return nil
	})
}

func TestRefusedLabLeavesNothing(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	// The lab refuses the first itself, and only the controller the second.
	u.mentions(u.refused("lab", "up", u.write("hops.yaml", line+"    - {name: ca, from: c, to: a, hops: [ab]}\n")),
		`"ca"`, `"ab"`, "(hops.yaml:8)")
	u.mentions(u.refused("lab", "up", u.write("timer.yaml", line+"  profiles:\n    - {name: default, interval: 0ms}\n")),
		`"default"`, "interval", "(timer.yaml:9)")
	u.checkNothingLeft()
}

func TestAgentsGetTheLabsPacketPathAndLease(t *testing.T) {
	u := newUser(t)
	u.mentions(u.refused("lab", "up", "--packet-path", "ebpf"), "use auto, kernel or sockets")
	u.mentions(u.refused("lab", "up", "--lease", "1s"), "from 2s to 10m")
	u.up(u.write("line.yaml", line), "--packet-path", "sockets", "--lease", "3s")
	for _, node := range u.status().Nodes {
		command, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", node.PID))
		u.check(err)
		u.mentions(string(command), "--packet-path=sockets\x00", "--lease=3s\x00")
	}
}

func TestExec(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	u.up(u.write("line.yaml", line))
	inside := func(script string) []string { return []string{"lab", "exec", "b", "--", "sh", "-c", script} }

	cmd := u.command(t.Context(), inside(`cat; cat here; echo "$GREETING" >&2; exit 7`)...)
	u.write("here", "directory ")
	cmd.Stdin, cmd.Env = strings.NewReader("input "), append(cmd.Env, "GREETING=environment\xff")
	if out, _ := cmd.CombinedOutput(); string(out) != "input directory environment\xff\n" || cmd.ProcessState.ExitCode() != 7 {
		t.Errorf("got %q and %s", out, cmd.ProcessState)
	}

	trapping := u.start(inside(`trap "exit 9" TERM; echo ready; while :; do sleep 1; done`)...)
	trapping.await("ready")
	if code := trapping.signal(syscall.SIGTERM); code != 9 {
		t.Errorf("the trap of SIGTERM gave exit status %d", code)
	}
	u.mentions(u.refused("lab", "exec", "b", "--", "no-such-program"), "no-such-program", "not found")
	u.mentions(u.run(inside("cat /proc/net/dev")...), "eth0:", "eth1:", "mgmt:")
	u.mentions(u.run("lab", "exec", "b", "--", executable, "show", "sessions"), "lsp-ingress")
	u.mentions(u.run("lab", "exec", "b", "--", executable, "lab", "status"), "whole")
}

// The test reads the routing tables: sending a packet would be the very leak.
func TestNoRouteOut(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	u.up(u.write("line.yaml", line))
	for _, node := range []string{"a", "b", "controller"} {
		for row := range strings.Lines(u.run("lab", "exec", node, "--", "tail", "-n", "+2", "/proc/net/route")) {
			hex, err := strconv.ParseUint(strings.Fields(row)[1], 16, 32)
			u.check(err)
			dst := net.IP(binary.NativeEndian.AppendUint32(nil, uint32(hex))).String()
			if !hasPrefix(dst, "192.0.2.", "198.18.", "198.19.") {
				t.Errorf("%s has a route to %s", node, dst)
			}
		}
		for row := range strings.Lines(u.run("lab", "exec", node, "--", "cat", "/proc/net/ipv6_route")) {
			if !hasPrefix(row, "20010db8", "fe80", "ff00") && !strings.HasSuffix(row, " lo\n") {
				t.Errorf("%s has the route %s", node, row)
			}
		}
	}
	for _, process := range append(u.status().Nodes, u.status().Controller) {
		if !hasPrefix(process.GNMI, "127.0.0.1:") {
			t.Errorf("the lab listens on %s", process.GNMI)
		}
	}
}

func hasPrefix(text string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(text, p) })
}

func TestRootless(t *testing.T) {
	rig.Once(t)
	if os.Geteuid() != 0 {
		t.Skip("every other test runs without root already")
	}
	u := newUser(t)
	u.becomeNobody()
	u.up("--packet-path", "auto") // A user namespace cannot have the kernel's.
	if id := u.run("lab", "exec", "p1", "--", "id", "-u"); id != fmt.Sprintln(nobody) {
		t.Errorf("the lab runs as user %s", id)
	}
	u.run("lab", "cut", "p2-p3")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"p2-p3"}, LSPs: u.lspsOver("p2-p3")})
	u.run("lab", "heal")
	u.awaitHealthy(demoSessions)
}

func TestForbiddenNamespacesComeWithARemedy(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	// A user who has no id in their own user namespace may not make another.
	cmd := u.command(t.Context(), "lab", "up", "--detach")
	cmd.SysProcAttr.Cloneflags = syscall.CLONE_NEWUSER
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil { // They are forbidden here anyway.
		out, err = u.command(t.Context(), "lab", "up", "--detach").CombinedOutput()
	}
	if err == nil {
		t.Fatalf("the lab started:\n%s", out)
	}
	u.mentions(string(out), "does not let you make namespaces", "sudo sysctl")
	u.checkNothingLeft()
}

func TestGraph(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	u.up("--graph", u.write("ring.json", `{
		"nodes": [{"id": 0}, {"id": 1}, {"id": 2}, {"id": 3}, {"id": 4}, {"id": 5}],
		"edges": [{"source": 0, "target": 1}, {"source": 1, "target": 2}, {"source": 2, "target": 3},
			{"source": 3, "target": 4}, {"source": 4, "target": 5}, {"source": 5, "target": 0}]}`))
	u.run("lab", "cut", "1-2")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"1-2"}, LSPs: []string{"0-3", "3-0"}})
}
