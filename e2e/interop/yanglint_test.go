//go:build interop && linux

package interop

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const ourModules = "../../yang"

// The modules that each kind of document is checked against.
var (
	standardModel = []string{
		"ietf-interfaces", "iana-if-type", "ietf-key-chain", "ietf-routing",
		"ietf-bfd-types", "ietf-bfd", "ietf-bfd-ip-sh", "ietf-bfd-ip-mh", "ietf-bfd-mpls",
	}
	routerModel  = append([]string{"pathpulse-bfd", "pathpulse-sessions", "pathpulse-deviations", "ietf-bfd-lag", "ietf-bfd-large", "ietf-bfd-stability"}, standardModel...)
	networkModel = []string{"pathpulse-network", "pathpulse-sessions", "ietf-alarms", "pathpulse-alarms"}
)

// The kinds of document, as yanglint names them. Both are validated in full.
const (
	configOnly     = "config"
	configAndState = "data"
)

// yanglint loads modules and validates a document, if one is given. A warning
// counts as an error.
func yanglint(t *testing.T, modules []string, kind string, document []byte) error {
	t.Helper()
	standard := filepath.Join(rig.Shared(t), "yang", "ietf")
	args := []string{"--path", standard, "--path", ourModules, "--type", kind}
	for _, module := range modules {
		files, err := filepath.Glob(filepath.Join(standard, module+"@*.yang"))
		rig.Check(t, err)
		args = append(args, append(files, filepath.Join(ourModules, module+".yang"))[0])
	}
	if document != nil {
		file := filepath.Join(t.TempDir(), "document.json")
		rig.Check(t, os.WriteFile(file, document, 0o600))
		args = append(args, file)
	}
	out, err := exec.Command(rig.Tool(t, "yanglint", "libyang2-tools"), args...).CombinedOutput()
	if len(out) > 0 {
		return fmt.Errorf("yanglint: %s", out)
	}
	return err
}

// asRFC7951 returns JSON as it is. YAML has no module prefixes, which yanglint
// needs, so our parser adds them.
func asRFC7951(t *testing.T, s *yangtree.Schema, text string) []byte {
	t.Helper()
	if json.Valid([]byte(text)) {
		return []byte(text)
	}
	document, err := s.ParseFile("config.yaml", []byte(text))
	rig.Check(t, err)
	return document.Root.JSON(true)
}

func lintConfig(t *testing.T, text string) {
	t.Helper()
	rig.Check(t, yanglint(t, routerModel, configOnly, asRFC7951(t, schema.Router(), text)))
}

// lintServed validates what a server answers to a Get of its config and of
// everything. It returns the latter, which must have the words given.
func lintServed(t *testing.T, c *rig.Client, model []string, words ...string) string {
	t.Helper()
	config, err := c.Get("/", gnmi.GetRequest_CONFIG)
	rig.Check(t, err)
	rig.Check(t, yanglint(t, model, configOnly, config))
	all, err := c.Get("/", gnmi.GetRequest_ALL)
	rig.Check(t, err)
	rig.Check(t, yanglint(t, model, configAndState, all))
	for _, word := range words {
		if !strings.Contains(string(all), `"`+word+`"`) {
			t.Errorf("%q is missing from %s", word, all)
		}
	}
	return string(all)
}

func TestYanglintAcceptsOurModules(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	files, err := filepath.Glob(filepath.Join(ourModules, "*.yang"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no modules in %s: %v", ourModules, err)
	}
	for _, file := range files {
		rig.Check(t, yanglint(t, []string{strings.TrimSuffix(filepath.Base(file), ".yang")}, configAndState, nil))
	}
}

func TestTheStandardConfigsNeedNoModuleOfOurs(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	for _, file := range []string{"testdata/standard.json", "testdata/egress.json"} {
		rig.Check(t, yanglint(t, standardModel, configOnly, []byte(readFile(t, file))))
	}
}

func TestYanglintAndTheAgentRefuseBadConfig(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	good := readFile(t, "testdata/standard.json")
	a := startAgentWith(t, newPair(t).a, good)
	for _, c := range []struct{ old, bad, named string }{
		{`"local-multiplier": 5`, `"local-multiplier": 0`, "local-multiplier"},
		{`"local-multiplier": 5`, `"multiplier": 5`, "multiplier"},
		{`"local-multiplier": 5`, `"min-interval": 300000`, "interval"},
		{`"local-multiplier": 5`, `"demand-enabled": true`, "demand-enabled"},
		{`"local-multiplier": 5`, `"local-discriminator": 5`, "local-discriminator"},
		{`"local-multiplier": 5`, `"authentication": {"key-chain": "absent"}`, "absent"},
		{`"rx-ttl": 63`, `"tx-ttl": 63`, "rx-ttl"},
		{`"dest-addr": "fe80::2"`, `"dest-addr": "198.51.100.2"`, "198.51.100.2"},
	} {
		bad := strings.Replace(good, c.old, c.bad, 1)
		refusal(t, yanglint(t, routerModel, configOnly, []byte(bad)), c.named)
		refusal(t, a.Apply(bad), c.named)
	}
}

func TestYanglintAndTheControllerAgreeOnIntent(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	n := rig.NewNode(t, "noc")
	startForeignSite(t, n)
	const good = `{"pathpulse-network:network": {
		"nodes": [{"name": "a", "addresses": ["192.0.2.1"], "agent": "127.0.0.1:9339"}, {"name": "z", "addresses": ["192.0.2.2"]}],
		"profiles": [{"name": "fast", "interval": "50ms", "multiplier": 3}],
		"lsps": [{"name": "x", "from": "a", "to": "z", "labels": "16001", "next-hop": "198.51.100.2", "profile": "fast"}]}}`
	for _, c := range []struct {
		old, changed string
		valid        bool
	}{
		{"", "", true},
		{`"16001"`, `"16001/explicit-null"`, true},
		{`"192.0.2.2"`, `"192.0.2.2", "2001:DB8::2"`, true},
		{`"multiplier": 3`, `"multiplier": 255, "verify-interval": "2s"`, true},
		{`"multiplier": 3`, `"multiplier": 256`, false},
		{`"multiplier": 3`, `"multiplier": 3, "multiplier": 4`, false},
		{`"multiplier": 3`, `"multipler": 3`, false},
		{`"50ms"`, `"50"`, false},
		{`"16001"`, `"16001,16002"`, false},
		{`"192.0.2.2"`, `"192.0.2.256"`, false},
		{`"name": "z"`, `"name": "a"`, false},
		{`"from": "a", `, "", false},
		{`"profile": "fast"`, `"state": {"status": "up"}`, false},
	} {
		text := strings.Replace(good, c.old, c.changed, 1)
		theirs := yanglint(t, []string{"pathpulse-network"}, configOnly, []byte(text))
		_, ours := n.Run(n.Command(rig.Binary(t), "apply", n.WriteFile("network.json", text), "--server", foreignControllerAddr, "--insecure"))
		if (theirs == nil) != c.valid || (ours == nil) != c.valid {
			t.Errorf("with %s:\nyanglint says: %v\nwe say: %v", c.changed, theirs, ours)
		}
	}
}

func TestYanglintAcceptsWhatAnAgentServes(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	p, auth := newPair(t), authTypes[len(authTypes)-1]
	end := func(near, far router) config {
		c := everyKind(near, far, ipv4)
		tunnel := lsp{name: `tunnel "6" <a/b>`, family: ipv6, rsvp: true}
		c.ingress = append(c.ingress, tunnel.ingress(near, far, timers))
		c.bindings = append(c.bindings, tunnel.binding(far, near, timers))
		c.singleHop = append(c.singleHop, singleHop("eth0", far.onLink(ipv6), auth.use()))
		c.keyChains, c.egress = []string{auth.chain(newKey)}, ownPrefixes
		return c
	}
	const n = kinds + 3
	a := startAgent(t, p.a, end(p.a, p.z))
	lintServed(t, a.Client, routerModel, "pathpulse-bfd:agent", "down")

	startAgent(t, p.z, end(p.z, p.a))
	a.await(n, isUp)
	served := lintServed(t, a.Client, routerModel,
		"ip-single-hop", "ip-multihop", "lsp-ingress", "lsp-egress", "session-running", "summary", "echo-requests", auth.name)
	if strings.Contains(served, newKey.secret) {
		t.Error("the secret is served")
	}
	refusal(t, yanglint(t, routerModel, configAndState, []byte(strings.ReplaceAll(served, `"up"`, `"sideways"`))), "sideways")

	p.cut()
	a.await(n, func(s rig.Session) bool { return s.State == "down" })
	lintServed(t, a.Client, routerModel, "control-expiry", "last-down-time")
}

// The lab is the demo's, with its twelve LSPs. It is not parallel, since it is
// ten processes with timers of their own.
func TestYanglintAcceptsTheDemoAndItsController(t *testing.T) {
	rig.Once(t)
	rig.Check(t, yanglint(t, networkModel, configOnly, asRFC7951(t, schema.Network(), readFile(t, "../../cmd/lab/plan/labs/demo.yaml"))))

	n := rig.NewNode(t, "host")
	lab := n.Start(n.Command(rig.Binary(t), "lab", "up"))
	t.Cleanup(func() { lab.Stop() })
	run := func(into any, args ...string) error {
		out, err := n.Run(n.Command(rig.Binary(t), args...))
		if err != nil || into == nil {
			return err
		}
		return json.Unmarshal([]byte(out), into)
	}
	lab.Await(func() error {
		var sessions []rig.Session
		err := run(&sessions, "show", "sessions", "-o", "json")
		if err == nil && (len(sessions) == 0 || slices.ContainsFunc(sessions, func(s rig.Session) bool { return s.State != "up" })) {
			err = fmt.Errorf("not all sessions are up: %+v", sessions)
		}
		return err
	})
	var status labStatus
	rig.Check(t, run(&status, "lab", "status", "-o", "json"))
	identity, err := pki.Load(status.Credentials[0].Dir)
	rig.Check(t, err)
	controller := n.Dial(status.Controller.GNMI, identity.ClientTLS(pki.Is(pki.Controller, "")))
	lintServed(t, controller, networkModel, "pathpulse-network:network", "lsp-ingress", "lsp-egress")
	for _, node := range status.Nodes {
		lintServed(t, n.Dial(node.GNMI, identity.ClientTLS(pki.Is(pki.Agent, node.Name))), routerModel, node.Name)
	}

	rig.Check(t, run(nil, "lab", "cut", "p1-p2"))
	lab.Await(func() error {
		var incidents []any
		err := run(&incidents, "show", "incidents", "-o", "json")
		if err == nil && len(incidents) == 0 {
			err = errors.New("no incident is open")
		}
		return err
	})
	lab.Await(func() error {
		alarms, err := controller.Get("/alarms", gnmi.GetRequest_STATE)
		return errors.Join(err, lacking(string(alarms), "critical", "root-cause-resource"))
	})
	lintServed(t, controller, networkModel, "suspects", "down", "ietf-alarms:alarms", "pathpulse-alarms:incident", "alarm-text")
}

type labStatus struct {
	Controller  struct{ GNMI string }
	Nodes       []struct{ Name, GNMI string }
	Credentials []struct {
		Dir string `json:"tls-dir"`
	}
}
