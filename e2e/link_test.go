//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// releasedVariable names the binary of the last release.
const releasedVariable = "PATHPULSE_TEST_RELEASED"

// triangleLab has a link, bc, that no LSP crosses.
const triangleLab = `network:
  profiles: [{name: default, interval: 300ms, multiplier: 5}]
  nodes: [{name: a}, {name: b}, {name: c}]
  links:
    - {name: ab, a: {node: a, interface: to-b}, z: {node: b}}
    - {name: ac, a: {node: a}, z: {node: c}}
    - {name: bc, a: {node: b}, z: {node: c}}
  lsps:
    - {name: b-a, from: b, to: a, hops: [ab]}
    - {name: a-c, from: a, to: c, hops: [ac]}
`

// triangleSessions is both ends of its LSPs.
const triangleSessions = 4

// awaitLinks waits until just those given are not up by BFD, as "watched-by status failed-direction".
func (u *user) awaitLinks(want map[string]string) {
	u.Helper()
	type link struct {
		Name  string
		State struct {
			Status    string
			WatchedBy string `json:"watched-by"`
			Direction string `json:"failed-direction"`
		}
	}
	u.eventually(func() error {
		got := map[string]string{}
		for _, l := range decode[[]link](u, "show", "links") {
			if shown := strings.TrimSpace(l.State.WatchedBy + " " + l.State.Status + " " + l.State.Direction); shown != "bfd up" {
				got[l.Name] = shown
			}
		}
		if !maps.Equal(got, want) {
			return fmt.Errorf("the links that are not up by BFD are %v, want %v", got, want)
		}
		return nil
	})
}

func TestALinkThatNoPathCrossesIsWatchedBothWays(t *testing.T) {
	u := newUser(t)
	u.up(u.write("triangle.yaml", triangleLab))
	u.awaitLinks(nil)
	for _, cut := range []struct {
		direction string
		flags     []string
	}{{"forward", []string{"--from", "b"}}, {"return", []string{"--from", "c"}}, {"both", nil}} {
		u.run(append([]string{"lab", "cut", "bc"}, cut.flags...)...)
		u.awaitLinks(map[string]string{"bc": "bfd down " + cut.direction})
		u.run("lab", "heal")
		u.awaitLinks(nil)
	}
}

func TestHealRestoresAnInterfaceThatWasSetDown(t *testing.T) {
	u := newUser(t)
	u.up(u.write("triangle.yaml", triangleLab))
	tables := func() (lines []string) {
		for _, args := range [][]string{{"-4", "route"}, {"-6", "route"}, {"neighbour", "show", "nud", "permanent"}} {
			lines = slices.AppendSeq(lines, strings.Lines(u.run(append([]string{"lab", "exec", "a", "--", "ip"}, args...)...)))
		}
		slices.Sort(lines)
		return lines
	}
	before := tables()
	u.run("lab", "exec", "a", "--", "ip", "link", "set", "to-b", "down")
	u.awaitLinks(map[string]string{"ab": "bfd down both"})
	u.run("lab", "heal", "ab")
	u.awaitHealthy(triangleSessions)
	if after := tables(); !slices.Equal(after, before) {
		u.Errorf("the router had:\n%s\nand now has:\n%s", strings.Join(before, ""), strings.Join(after, ""))
	}
}

func TestAReleasedAgentIsSentNoLinksOrRoutesAndStaysInSync(t *testing.T) {
	released := releasedBinary(t)
	u := newUser(t)
	u.up(u.write("triangle.yaml", triangleLab))
	u.awaitNewerConfig("c", "link", "reported-routes")
	u.replaceAgent("c", released)

	u.awaitLinks(map[string]string{"ac": "carrier up", "bc": "carrier up"})
	u.awaitHealthy(triangleSessions)
	u.awaitInSync()
	u.awaitNewerConfig("c")
	u.awaitNewerConfig("a", "link", "reported-routes")

	u.run("apply", u.write("slower.yaml", strings.Replace(u.intent(), "300ms", "400ms", 1)))
	u.mentions(u.run("export"), "400ms")
	u.awaitInSync()
	u.awaitNewerConfig("c")
}

// awaitNewerConfig waits until an agent has just these of the lists that the last release lacks.
func (u *user) awaitNewerConfig(node string, want ...string) {
	u.Helper()
	client, err := clientctx.Context{Server: u.node(node).GNMI, TLSDir: u.status().tlsDir("admin")}.Dial()
	u.check(err)
	defer client.Close()
	at := yangtree.MustPath("/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=controller]/bfd")
	u.eventually(func() error {
		root, err := client.Get(u.Context(), at, yangtree.ConfigOnly)
		if err != nil {
			return err
		}
		bfd := root.At(at)
		got := slices.DeleteFunc([]string{"link", "reported-routes"}, func(list string) bool { return bfd.Child(list) == nil })
		if bfd == nil || !slices.Equal(got, want) {
			return fmt.Errorf("%s has the lists %q, want %q, in:\n%s", node, got, want, root.YAML())
		}
		return nil
	})
}

func (u *user) awaitInSync() {
	u.Helper()
	type node struct {
		Name  string
		State struct {
			Sync string `json:"sync-status"`
		}
	}
	u.eventually(func() error {
		if nodes := decode[[]node](u, "show", "nodes"); slices.ContainsFunc(nodes, func(n node) bool { return n.State.Sync != "in-sync" }) {
			return fmt.Errorf("not every agent has taken its config: %+v", nodes)
		}
		return nil
	})
}

func releasedBinary(t *testing.T) string {
	t.Helper()
	released := os.Getenv(releasedVariable)
	if released == "" {
		t.Skipf("set %s to the binary of the last release, which released.sh builds if the checkout has its history", releasedVariable)
	}
	return released
}

// replaceAgent runs another program with the arguments of a node's agent, and with no state.
func (u *user) replaceAgent(node, program string) {
	u.Helper()
	commandLine, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", u.node(node).PID))
	u.check(err)
	args := strings.Split(strings.TrimSuffix(string(commandLine), "\x00"), "\x00")[1:]
	u.run("lab", "stop", node)
	u.start(slices.Concat([]string{"lab", "exec", node, "--", program}, args, []string{"--state-dir", filepath.Join(u.dir, "released-"+node)})...)
}
