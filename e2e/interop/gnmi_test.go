//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/openconfig/ygot/ygot"
	"google.golang.org/protobuf/encoding/prototext"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// gnmiLab is a lab and the OpenConfig project's tools, in a namespace of their own.
type gnmiLab struct {
	*rig.Node
	control.Status
	gnmiCLI string
}

const gnmiModule = "github.com/openconfig/gnmi"

// buildGNMITool builds one as published. No version means the release that we use.
func buildGNMITool(t *testing.T, name, version string) (file string) {
	if version == "" {
		out, err := exec.Command("go", "list", "-m", "-f", "{{.Version}}", gnmiModule).Output()
		rig.Check(t, err)
		version = strings.TrimSpace(string(out))
	}
	dir := t.TempDir()
	// Other tests have timers running meanwhile.
	install := exec.Command("nice", "go", "install", "-gcflags=all=-N -l", gnmiModule+"/cmd/"+name+"@"+version)
	install.Env = append(os.Environ(), "GOBIN="+dir)
	if out, err := install.CombinedOutput(); err != nil {
		rig.Lacking(t, "building %s: %v\n%s", name, err, out)
	}
	return filepath.Join(dir, name)
}

func startGNMILab(t *testing.T) *gnmiLab {
	l := &gnmiLab{Node: rig.NewNode(t, "noc"), gnmiCLI: buildGNMITool(t, "gnmi_cli", "")}
	t.Cleanup(func() { l.lab(t, "down") })
	l.lab(t, "up", "pseudowire", "--detach", "--packet-path", "sockets") // A killed agent's peers then fall at once.
	rig.Check(t, json.Unmarshal([]byte(l.lab(t, "status", "-o", "json")), &l.Status))
	return l
}

func (l *gnmiLab) lab(t *testing.T, args ...string) string {
	t.Helper()
	out, err := l.Run(l.Command(rig.Binary(t), append([]string{"lab"}, args...)...))
	rig.Check(t, err)
	return out
}

func (l *gnmiLab) credentials(role string) (found control.Credentials) {
	for _, c := range l.Credentials {
		if c.Role == role {
			found = c
		}
	}
	return found
}

func (l *gnmiLab) agent(name string) (addr string) {
	for _, node := range l.Nodes {
		if node.Name == name {
			addr = node.GNMI
		}
	}
	return addr
}

func (l *gnmiLab) cli(addr, role string, args ...string) *exec.Cmd {
	c := l.credentials(role)
	login := []string{"-a", addr, "-ca_crt", c.CA, "-client_crt", c.Cert, "-client_key", c.Key}
	cmd := l.Command(l.gnmiCLI, append(login, args...)...)
	cmd.Env = append(cmd.Env, "TMPDIR="+l.Dir) // It writes log files.
	return cmd
}

func (l *gnmiLab) reader(args ...string) *exec.Cmd {
	return l.cli(l.Controller.GNMI, "read-only", args...)
}

// expect runs a command, whose output or error must match each of the patterns.
func (l *gnmiLab) expect(t *testing.T, cmd *exec.Cmd, patterns ...string) {
	t.Helper()
	out, err := l.Run(cmd)
	rig.Check(t, matchAll(fmt.Sprintln(out, err), patterns...))
}

func matchAll(text string, patterns ...string) error {
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(text) {
			return fmt.Errorf("%s is missing from:\n%s", pattern, text)
		}
	}
	return nil
}

// awaitOutput waits for the patterns in what a process writes after an action.
func awaitOutput(t *testing.T, p *rig.Process, action func(), patterns ...string) {
	t.Helper()
	from := 0
	if action != nil {
		from = len(p.Output())
		action()
	}
	rig.Eventually(t, func() error { return matchAll(p.Output()[from:], patterns...) })
}

func pathProto(t *testing.T, origin, text string) string {
	path, err := ygot.StringToStructuredPath(text)
	rig.Check(t, err)
	path.Origin = origin
	return prototext.Format(path)
}

func (l *gnmiLab) update(t *testing.T, node, origin, path, value string) {
	t.Helper()
	request := fmt.Sprintf("update {path {%s} val {json_val: %q}}", pathProto(t, origin, path), value)
	l.expect(t, l.cli(l.agent(node), "admin", "-set", "-proto", request), `op:\s+UPDATE`)
}

func TestGNMITools(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	l := startGNMILab(t)
	t.Run("gnmi_cli reads the network and its routers", l.testReads)
	t.Run("gnmi_cli uses openconfig-bfd", l.testOpenConfig)
	t.Run("gnmi_cli follows all routers", l.testStream)
}

func (l *gnmiLab) testReads(t *testing.T) {
	l.expect(t, l.reader("-capabilities"), "pathpulse-network", "ietf-bfd-mpls", "openconfig-bfd")
	l.expect(t, l.reader("-q", "/network/lsps/state/status", "-dt", "single"), `network/lsps/east/state/status, .*\bup`)
	l.expect(t, l.reader("-t", "*", "-q", "/agent/name", "-dt", "single"), `pe1/agent/name, .*\bpe1`, `p2/agent/name, .*\bp2`)
	l.expect(t, l.reader("-t", "p1", "-q", "/agent/name", "-qt", "polling", "-pi", "100ms", "-c", "2"), `(?s)"name":.*"name":`)
	l.expect(t, l.reader("-get", "-proto", `prefix {target: "pe2"} path {elem {name: "agent"}}`), `target:\s+"pe2"`, "boot-id")
	l.expect(t, l.reader("-t", "pe9", "-q", "/agent"), "NotFound")
	l.expect(t, l.cli(l.Controller.GNMI, "admin", "-set", "-proto", `prefix {target: "pe1"} delete {elem {name: "routing"}}`), "comes from the intent")
}

func (l *gnmiLab) testOpenConfig(t *testing.T) {
	link := l.Links[0]
	address := func(node, iface string) string {
		return regexp.MustCompile(`inet ([\d.]+)`).FindStringSubmatch(l.lab(t, "exec", node, "--", rig.Tool(t, "ip", "iproute2"), "-4", "address", "show", iface))[1]
	}
	addSession := func(node, iface, peer string) {
		l.update(t, node, "", "/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=local]/bfd/ip-sh/sessions",
			fmt.Sprintf(`{"session": [{"interface": %q, "dest-addr": %q}]}`, iface, peer))
	}
	states := l.Start(l.reader("-t", "*", "-qt", "streaming", "-dt", "single", "-q", "/bfd/interfaces/interface/peers/peer/state/session-state"))
	defer states.Kill()
	state := func(node, state string) string { return `(?m)^` + node + `/bfd/.*/session-state, .*\b` + state }

	awaitOutput(t, states, func() {
		addSession(link.A, link.AInterface, address(link.Z, link.ZInterface))
		addSession(link.Z, link.ZInterface, address(link.A, link.AInterface))
	}, state(link.A, "UP"), state(link.Z, "UP"))
	awaitOutput(t, states, func() {
		l.update(t, link.A, "openconfig", "/bfd/interfaces/interface[id="+link.AInterface+"]/config/enabled", "false")
	}, state(link.A, "ADMIN_DOWN"), state(link.Z, "DOWN"))
	l.expect(t, l.reader("-get", "-proto", fmt.Sprintf(`prefix {target: %q origin: "openconfig"} path {}`, link.Z)), "NEIGHBOR_DOWN", "received-packets")
}

func (l *gnmiLab) testStream(t *testing.T) {
	states := l.Start(l.reader("-t", "*", "-qt", "streaming", "-dt", "single", "-q", "/sessions/session/state"))
	defer states.Kill()
	const pe1, pe2 = `(?m)^pe1/sessions/.*/east/pe1/state, .*\b`, `(?m)^pe2/sessions/.*/west/pe2/state, .*\b`
	awaitOutput(t, states, nil, pe1+"up", pe2+"up")
	awaitOutput(t, states, func() { l.lab(t, "stop", "pe2") }, `(?m)^pe2/sessions, <nil>`, pe1+"down")
	awaitOutput(t, states, func() { l.lab(t, "start", "pe2") }, pe1+"up", pe2+"up")
}
