//go:build interop && linux

package interop

import (
	"bufio"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const foreignControllerAddr = "127.0.0.1:9340"

// foreignSite is a controller in the namespace of a foreign router.
type foreignSite struct {
	t    *testing.T
	node *rig.Node
	*rig.Process
	*rig.Client
}

func startForeignSite(t *testing.T, n *rig.Node) *foreignSite {
	s := &foreignSite{t: t, node: n, Client: n.Dial(foreignControllerAddr, nil)}
	s.Process = n.Start(n.Command(rig.Binary(t), "controller", "--state-dir", filepath.Join(n.Dir, "controller"), "--listen", foreignControllerAddr, "--insecure"))
	s.await("/network/state/revision", "")
	return s
}

// apply commits an intent with the router's entry, if any, and LSPs. The agent of
// pe1 is not running.
func (s *foreignSite) apply(vendor string, lsps ...string) error {
	file := s.node.WriteFile("network.yaml", `network:
  nodes: [{name: pe1, addresses: [192.0.2.1], agent: "127.0.0.1:9339"}, {name: far, addresses: [192.0.2.3]}, `+vendor+`]
  links: [{name: wire, a: {node: far}, z: {node: `+map[bool]string{true: "pe1", false: "vendor"}[vendor == ""]+`}}]
  key-chains: [{name: core, keys: [{id: 1, secret: open-sesame}, {id: 2, secret-hex: "de:ad", send: {from: "2030-01-01T00:00:00Z"}}]}]
  profiles: [{name: keyed, interval: 50ms, multiplier: 5, authentication: {key-chain: core, meticulous: true}}]
  lsps: [`+strings.Join(lsps, ", ")+"]")
	_, err := s.node.Run(s.node.Command(rig.Binary(s.t), "apply", file, "--allow-removal", "--server", foreignControllerAddr, "--insecure"))
	return err
}

// await waits until the JSON at a path has some text.
func (s *foreignSite) await(path, want string) {
	s.t.Helper()
	s.Await(func() error {
		got, err := s.Get(path, gnmi.GetRequest_ALL)
		if err == nil && !strings.Contains(string(got), want) {
			err = fmt.Errorf("%s is %s, without %s", path, got, want)
		}
		return err
	})
}

const (
	vendorState = "/network/nodes[name=vendor]/state"
	toVendor    = "{name: out, from: pe1, to: vendor, labels: 100, next-hop: 198.51.100.9, profile: keyed}"
	fromVendor  = "{name: back, from: vendor, to: pe1, profile: keyed}"
	toFar       = "{name: onward, from: vendor, to: far, hops: [wire]}"
	yangSpace   = "urn:ietf:params:xml:ns:yang:ietf-"
)

// bfdInstance returns an instance with one session group, which has more inside.
func bfdInstance(name, fec, more string) string {
	return `<routing xmlns="` + yangSpace + `routing"><control-plane-protocols><control-plane-protocol><type xmlns:b="` + yangSpace +
		`bfd-types">b:bfdv1</type><name>` + name + `</name><bfd xmlns="` + yangSpace + `bfd"><mpls xmlns="` + yangSpace +
		`bfd-mpls"><session-groups><session-group><mpls-fec>` + fec + "</mpls-fec>" + more +
		"</session-group></session-groups></mpls></bfd></control-plane-protocol></control-plane-protocols></routing>"
}

// foreignBench is a controller, netconfd, and someone else's session with that.
type foreignBench struct {
	*foreignSite
	sshFront
	target string
	ask    func(string) string
}

func newForeignBench(t *testing.T, target string) *foreignBench {
	n := rig.NewNode(t, "vendor")
	d := startNetconfd(t, n, target)
	return &foreignBench{startForeignSite(t, n), startSSHFront(t, n, d.relay), target, d.console()}
}

// insist repeats a request while the controller's locks keep it out.
func (b *foreignBench) insist(request string) {
	b.t.Helper()
	rig.Eventually(b.t, func() error {
		if reply := b.ask(request); !strings.Contains(reply, "<ok/>") {
			return fmt.Errorf("%s: %s", request, reply)
		}
		return nil
	})
}

func (b *foreignBench) edit(config string) {
	b.insist("<edit-config><target><" + b.target + "/></target><config>" + config + "</config></edit-config>")
}

func (b *foreignBench) commit(config string) {
	if b.edit(config); b.target == "candidate" {
		b.insist("<commit/>")
	}
}

func (b *foreignBench) running() string {
	_, data, _ := strings.Cut(b.ask("<get-config><source><running/></source></get-config>"), "<data") // The reply has a date.
	return data
}

// awaitConfig waits until the running config has each text, or lacks it after a "!".
func (b *foreignBench) awaitConfig(texts ...string) {
	b.t.Helper()
	b.Await(func() error {
		config := b.running()
		for _, text := range texts {
			if bare, lacks := strings.CutPrefix(text, "!"); strings.Contains(config, bare) == lacks {
				return fmt.Errorf("want %s in %s", text, config)
			}
		}
		return nil
	})
}

func TestForeignRouterGetsOnlyOurEntries(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for _, target := range []string{"candidate", "running"} {
		inParallel(t, target, func(t *testing.T) {
			b := newForeignBench(t, target)
			b.commit(`<key-chains xmlns="` + yangSpace + `key-chain"><key-chain><name>theirs</name></key-chain></key-chains>` +
				bfdInstance("theirs", "203.0.113.1/32", ""))
			before, vendor := b.running(), b.sshFront.node("private-key", b.user.private)

			rig.Check(t, b.apply(vendor, toVendor, fromVendor, toFar))
			const keyed = "<local-multiplier>5</local-multiplier><desired-min-tx-interval>50000</desired-min-tx-interval>" +
				"<required-min-rx-interval>50000</required-min-rx-interval><authentication><key-chain>controller:core</key-chain><meticulous>true</meticulous>"
			b.awaitConfig("<egress><enabled>true</enabled>"+keyed, "<mpls-fec>192.0.2.1/32</mpls-fec>"+keyed, "192.0.2.3/32", "open-sesame")
			b.await(vendorState, "in-sync")
			b.await(vendorState, "connected")
			b.await("/sessions", "the router has no session for the FEC")
			shown, err := b.Get("/network", gnmi.GetRequest_ALL)
			if rig.Check(t, err); strings.Contains(string(shown), "PRIVATE KEY") {
				t.Error("the private key can be read back")
			}

			b.commit(bfdInstance("controller", "192.0.2.3/32", "<local-multiplier>9</local-multiplier>"))
			b.awaitConfig("!<local-multiplier>9<")
			refusal(t, b.apply(vendor, "{name: te, from: vendor, to: pe1, fec: {rsvp: {tunnel-id: 1, lsp-id: 1}}}"), "RFC 9314 cannot express a FEC of kind rsvp")

			rig.Check(t, b.apply(b.sshFront.node("password", foreignPassword), toFar))
			b.awaitConfig("192.0.2.3/32", "!192.0.2.1/32", "!<enabled>true", "!controller:core")
			b.await(vendorState, "in-sync")

			rig.Check(t, b.apply(""))
			b.awaitConfig("!<name>controller")
			equal(t, "the config that is left", b.running(), before)
		})
	}
}

func TestForeignRouterIsEditedOnlyWhereItDiffers(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	b := newForeignBench(t, "candidate")
	vendor := b.sshFront.node("password", foreignPassword)
	rig.Check(t, b.apply(vendor, toVendor, fromVendor))
	b.awaitConfig("192.0.2.1/32")
	b.await(vendorState, "in-sync")

	// Someone's uncommitted work holds the push up, which shows what is pending.
	b.edit(bfdInstance("unfinished", "203.0.113.1/32", ""))
	rig.Check(t, b.apply(vendor, toVendor, fromVendor, toFar))
	b.await(vendorState, "the router refuses lock")
	b.await(vendorState, `pending-count":1,`)
	b.awaitConfig("!unfinished", "!192.0.2.3/32")
	b.insist("<commit/>")
	b.awaitConfig("unfinished", "192.0.2.3/32")
}

func TestForeignRouterWithAnotherHostKeyIsLeftAlone(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	b := newForeignBench(t, "candidate")
	b.host = newSSHKey(t)
	rig.Check(t, b.apply(b.sshFront.node("password", foreignPassword), toFar))
	b.await(vendorState, "its host key is SHA256:")
	b.await("/network/lsps[name=onward]/state", `"stale"`)
	b.awaitConfig("!<name>controller")
}

func TestForeignRouterIsPolled(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	// The server takes any edit, and has a session in the state given. With none it
	// leaves polls unanswered.
	var state atomic.Value
	serve := func(client io.ReadWriter) {
		fmt.Fprint(client, netconfHello("<capability>urn:ietf:params:netconf:capability:writable-running:1.0</capability>"))
		from := bufio.NewReader(client)
		for request, err := readNETCONF(from); err == nil; request, err = readNETCONF(from) {
			switch running := state.Load().(string); {
			case strings.Contains(request, "<hello"), running == "":
			case strings.Contains(request, "<get "):
				fmt.Fprint(client, "<rpc-reply "+netconfBase+"><data>"+bfdInstance("controller", "192.0.2.3/32",
					"<sessions><session-running>"+running+"</session-running></sessions>")+"</data></rpc-reply>"+netconfEnd)
			default:
				fmt.Fprint(client, "<rpc-reply "+netconfBase+"><ok/></rpc-reply>"+netconfEnd)
			}
		}
	}
	const up, status = "<local-state>up</local-state>", "/network/lsps[name=onward]/state/status"
	state.Store(up)
	n := rig.NewNode(t, "vendor")
	s, front := startForeignSite(t, n), startSSHFront(t, n, serve)
	rig.Check(t, s.apply(front.node("password", foreignPassword), toFar))
	s.await(status, `"up"`)

	state.Store("<local-state>down</local-state><local-diagnostic>control-expiry</local-diagnostic>")
	s.await(status, `"down"`)
	s.await("/network", `"suspects":["far","wire"]`)
	state.Store(up)
	s.await(status, `"up"`)

	state.Store("")
	s.await(status, `"stale"`)
	s.await("/network", "The NETCONF server on vendor is silent")
}
