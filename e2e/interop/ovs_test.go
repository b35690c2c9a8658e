//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// runningLab is a lab, and the node that it was started in.
type runningLab struct {
	*rig.Process
	t      *testing.T
	host   *rig.Node
	status struct {
		Switch struct {
			Kind   string
			PID    int
			RunDir string `json:"run-dir"`
		}
		Nodes      []labNode
		Unswitched []string
	}
}

type labNode struct {
	Name, Bridge string
	NoAgent      bool `json:"no-agent"`
}

// startOVSLab starts a lab whose labels Open vSwitch switches.
func startOVSLab(t *testing.T, lab string) *runningLab {
	t.Helper()
	rig.Tool(t, "ovs-ofctl", "openvswitch-switch")
	return startLab(t, lab, "--switch", "ovs")
}

// startLab returns once every session is up. It takes a lab's name, or an intent.
func startLab(t *testing.T, lab string, flags ...string) *runningLab {
	t.Helper()
	l := &runningLab{t: t, host: rig.NewNode(t, "host")}
	if strings.Contains(lab, "\n") {
		lab = l.host.WriteFile("lab.yaml", lab)
	}
	l.Process = l.host.Start(l.host.Command(rig.Binary(t), append([]string{"lab", "up", lab}, flags...)...))
	t.Cleanup(func() { l.Stop() })
	l.Await(func() error {
		if !strings.Contains(l.Output(), "Every session is up.") {
			return fmt.Errorf("the lab is not up: %s", l.Output())
		}
		return nil
	})
	l.decode(&l.status, "lab", "status")
	return l
}

func (l *runningLab) try(args ...string) (string, error) {
	return l.host.Run(l.host.Command(rig.Binary(l.t), args...))
}

func (l *runningLab) run(args ...string) string {
	l.t.Helper()
	out, err := l.try(args...)
	rig.Check(l.t, err)
	return out
}

func (l *runningLab) decode(into any, args ...string) {
	l.t.Helper()
	rig.Check(l.t, json.Unmarshal([]byte(l.run(append(args, "-o", "json")...)), into))
}

// ofctl runs a command of ovs-ofctl on the flows of a node's bridge.
func (l *runningLab) ofctl(command, node, flows string) string {
	l.t.Helper()
	i := slices.IndexFunc(l.status.Nodes, func(n labNode) bool { return n.Name == node })
	cmd := l.host.Command("ovs-ofctl", command, l.status.Nodes[i].Bridge, flows)
	cmd.Env = append(cmd.Env, "OVS_RUNDIR="+l.status.Switch.RunDir)
	out, err := l.host.Run(cmd)
	rig.Check(l.t, err)
	return out
}

var ovsPacketCount = regexp.MustCompile(`packet_count=(\d+)`)

// awaitFrames waits until a node's flows for a match have counted that many frames.
func (l *runningLab) awaitFrames(node, match string, least int) {
	l.t.Helper()
	l.Await(func() error {
		out := l.ofctl("dump-aggregate", node, match)
		if count, _ := strconv.Atoi(ovsPacketCount.FindStringSubmatch(out)[1]); count < least {
			return fmt.Errorf("%s has counted %d frames for %s, not %d", node, count, match, least)
		}
		return nil
	})
}

func (l *runningLab) awaitList(what string, want []string, get func() []string) {
	l.t.Helper()
	l.Await(func() error {
		if diff := cmp.Diff(want, slices.Compact(slices.Sorted(slices.Values(get())))); diff != "" {
			return fmt.Errorf("%s (-want +got):\n%s", what, diff)
		}
		return nil
	})
}

func (l *runningLab) sessions() (sessions []rig.Session) {
	l.t.Helper()
	l.decode(&sessions, "show", "sessions")
	return sessions
}

// awaitDown waits until just these paths and links have a session that is not up.
func (l *runningLab) awaitDown(want ...string) {
	l.t.Helper()
	l.awaitList("the paths that are down", want, func() (down []string) {
		for _, s := range l.sessions() {
			if s.State != "up" {
				down = append(down, s.Name)
			}
		}
		return down
	})
}

// awaitIncidents waits until the open incidents have these suspects, one each.
func (l *runningLab) awaitIncidents(want ...string) {
	l.t.Helper()
	l.awaitList("the suspects of each open incident", want, func() (suspects []string) {
		var open []struct{ Suspects []string }
		l.decode(&open, "show", "incidents")
		for _, incident := range open {
			suspects = append(suspects, strings.Join(incident.Suspects, " or "))
		}
		return suspects
	})
}

// trace returns each hop of an LSP, with the labels that reached it.
func (l *runningLab) trace(lsp string) (hops []string) {
	l.t.Helper()
	var result struct {
		Answers []struct{ Node, Labels string }
	}
	l.decode(&result, "trace", lsp)
	for _, answer := range result.Answers {
		hops = append(hops, answer.Node+" "+answer.Labels)
	}
	return hops
}

func TestOVSCarriesTheDemoLab(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	l := startOVSLab(t, "demo")
	equal(t, "the label switch", l.status.Switch.Kind, "ovs")
	if status := l.run("lab", "status"); !strings.Contains(status, "Open vSwitch") {
		t.Errorf("the status does not name the switch:\n%s", status)
	}
	l.awaitFrames("p1", "mpls,mpls_label=16013", 5)

	t.Log("an expired TTL reaches the agent, and an explicit null is of the packet's family")
	equal(t, "the hops of pe1-pe3", l.trace("pe1-pe3"), []string{"p1 16013", "p2 800001", "pe3 implicit-null"})
	equal(t, "the hops of pe2-pe4", l.trace("pe2-pe4"), []string{"p1 16024", "p2 800003", "pe4 2"})
	equal(t, "the hops of pe1-pe6", l.trace("pe1-pe6"), []string{"p1 16016", "p3 800002", "pe6 0"})
	l.awaitFrames("p1", "mpls,mpls_ttl=1", 3)

	t.Log("a cut")
	l.run("lab", "cut", "p1-p2")
	l.awaitDown("p1-p2", "pe1-pe3", "pe2-pe4", "pe3-pe1", "pe4-pe2")
	l.awaitIncidents("p1-p2")
	l.run("lab", "heal", "p1-p2")
	l.awaitDown()
	l.awaitIncidents()

	t.Log("an impairment")
	l.run("lab", "impair", "p1-p2", "--loss", "100")
	l.awaitDown("p1-p2", "pe1-pe3", "pe2-pe4", "pe3-pe1", "pe4-pe2")
	l.run("lab", "impair", "p1-p2", "--delay", "1ms")
	l.awaitDown()

	t.Log("nothing else forwards what Open vSwitch has no flow for")
	l.ofctl("del-flows", "p1", "mpls,mpls_label=16013")
	l.awaitDown("pe1-pe3")
	l.run("lab", "heal")
	l.awaitDown()

	t.Log("the end")
	equal(t, "the exit code", l.Stop(), 0)
	equal(t, "a signal to ovs-vswitchd", fmt.Sprint(syscall.Kill(l.status.Switch.PID, 0)), syscall.ESRCH.Error())
	if _, err := os.Stat(l.status.Switch.RunDir); !os.IsNotExist(err) {
		t.Errorf("the folder of Open vSwitch is left: %v", err)
	}
}

func TestOVSReplicatesTheTreeLab(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	l := startOVSLab(t, "tree")
	l.awaitFrames("core", "mpls,mpls_label=30001", 5)
	l.awaitFrames("w1", "mpls,mpls_label=31001", 5)
	awaitTailsDown := func(want ...string) {
		t.Helper()
		l.awaitList("the tails that are down", want, func() (down []string) {
			var tails []struct {
				Tree, Node string
				State      struct{ Status string }
			}
			l.decode(&tails, "show", "tails")
			for _, tail := range tails {
				if tail.State.Status != "up" {
					down = append(down, tail.Tree+"/"+tail.Node)
				}
			}
			return down
		})
	}

	l.run("lab", "cut", "core-west", "--from", "core")
	awaitTailsDown("radio/w1", "radio/w2", "tv/w1", "tv/w2", "tv/w3")
	l.awaitIncidents("core-west")
	l.run("lab", "heal")
	awaitTailsDown()
	l.awaitIncidents()
}

// An LSP's own packets and its pseudowires' differ in the bottom bit of one label.
func TestOVSCarriesThePseudowireLab(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	l := startOVSLab(t, "pseudowire")
	l.awaitFrames("p1", "mpls,mpls_label=16002,mpls_bos=0", 5)
	l.awaitFrames("p1", "mpls,mpls_label=16002,mpls_bos=1", 5)
	l.awaitDown()
}

// ovsLine has names that no bridge can have, or that the lab would like for itself.
const ovsLine = `network:
  nodes:
    - {name: a, addresses: [192.0.2.1], agent: "198.19.1.1:9339"}
    - {name: "b, the middle", addresses: [192.0.2.2], agent: "198.19.1.2:9339"}
    - {name: c, addresses: [192.0.2.3], agent: "198.19.1.3:9339"}
  links:
    - {name: ab, a: {node: a, interface: eth0, address: 198.18.0.1}, z: {node: "b, the middle", interface: switch0, address: 198.18.0.2}}
    - {name: bc, a: {node: "b, the middle", interface: eth0, address: 198.18.0.3}, z: {node: c, interface: eth0, address: 198.18.0.4}}
  lsps:
`

func TestOVSFollowsTheIntent(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	const (
		middle = "b, the middle"
		lsp    = "    - {name: %s, from: a, to: c, hops: [ab, bc], labels: %s, egress-labels: %s}\n"
	)
	l := startOVSLab(t, ovsLine+fmt.Sprintf(lsp, "old", "100", "101"))
	l.run("apply", "--allow-removal", l.host.WriteFile("next.yaml", ovsLine+
		fmt.Sprintf(lsp, "pushed", "200", "201/202/203")+
		fmt.Sprintf(lsp, "swapped", "300/31/32/33", "301/31/32/33")+
		fmt.Sprintf(lsp, "entropy", "500, entropy-label: 1234", "implicit-null")+
		fmt.Sprintf(lsp, "too-deep", "400/41/42/43", "41/42/43")))
	l.awaitFrames("c", "mpls,mpls_label=201", 5)
	l.awaitFrames("c", "mpls,mpls_label=301", 5)
	l.awaitDown("too-deep")
	equal(t, "the hops of pushed", l.trace("pushed"), []string{middle + " 200", "c 201/202/203"})
	if flows := l.ofctl("dump-flows", middle, "mpls,mpls_label=100"); strings.Contains(flows, "actions") {
		t.Errorf("the LSP is gone, and its flows are not:\n%s", flows)
	}
	l.decode(&l.status, "lab", "status")
	equal(t, "what is not switched", l.status.Unswitched, []string{
		`lsp "too-deep": label 400 at "b, the middle": the stack is 4 labels deep, and Open vSwitch pops and pushes only within 3`,
	})

	t.Log("a label that is programmed back the way it came")
	l.run("lab", "program", middle, "200", "--via", "ab", "--labels", "999")
	l.awaitDown("pushed", "too-deep")
	l.ofctl("add-flow", "a", "mpls,mpls_label=999,actions=drop")
	l.awaitFrames("a", "mpls,mpls_label=999", 1)
	_, err := l.try("lab", "program", middle, "200", "--via", "ab", "--labels", "21/22/23/24")
	refusal(t, err, "Open vSwitch", "4 labels deep")

	t.Log("the lab does not go on without its switch")
	if l.status.Switch.PID <= 0 {
		t.Fatal("the status has no process id for ovs-vswitchd")
	}
	rig.Check(t, syscall.Kill(l.status.Switch.PID, syscall.SIGKILL))
	rig.Eventually(t, func() error {
		if !strings.Contains(l.Output(), "ovs-vswitchd ended with signal: killed") {
			return fmt.Errorf("the lab has said only: %s", l.Output())
		}
		return nil
	})
}

func TestALabThatOVSCannotCarryIsRefused(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	n := rig.NewNode(t, "host")
	up := func(lab, kind string) error {
		_, err := n.Run(n.Command(rig.Binary(t), "lab", "up", lab, "--switch", kind))
		return err
	}
	refusal(t, up("ecmp", "ovs"), `lsp "pe1-pe2"`, "equal-cost", "Open vSwitch", "leave out --switch")
	deep := n.WriteFile("deep.yaml", ovsLine+"    - {name: deep, from: a, to: c, labels: 100, egress-labels: 16/17, entropy-label: 1234}\n")
	refusal(t, up(deep, "ovs"), `lsp "deep"`, "4 labels deep")
	refusal(t, up("demo", "vpp"), `"vpp"`, "builtin and ovs")

	withoutOVS := n.Command(rig.Binary(t), "lab", "demo", "--switch", "ovs")
	withoutOVS.Env = append(withoutOVS.Env, "PATH="+n.Dir)
	_, err := n.Run(withoutOVS)
	refusal(t, err, "needs Open vSwitch", "openvswitch-switch")
}
