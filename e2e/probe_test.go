//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
)

type (
	probeResult struct {
		OK      bool
		Answers answers
		Paths   []struct{ Hops answers }
	}
	answers []struct {
		Node, Labels string
		Lost         bool
		Code         int `json:"return-code"`
	}
)

// String writes each answer as NODE:CODE, with a star for a code where it was lost.
func (all answers) String() string {
	var words []string
	for _, a := range all {
		if words = append(words, a.Node+"*"); !a.Lost {
			words[len(words)-1] = fmt.Sprintf("%s:%d", a.Node, a.Code)
		}
	}
	return strings.Join(words, " ")
}

// probe runs a ping of one request or a trace, whose exit status must agree with its result.
func (u *user) probe(args ...string) (result probeResult) {
	u.Helper()
	if args[0] == "ping" {
		args = append(args, "-c", "1")
	}
	r := u.try(append(args, "-o", "json")...)
	if err := json.Unmarshal([]byte(r.stdout), &result); err != nil || result.OK != (r.code == 0) {
		u.Fatalf("pathpulse %q: %+v", args, r)
	}
	return result
}

func (u *user) wantAnswers(want string, ok bool, args ...string) {
	u.Helper()
	got := u.probe(args...)
	if got.Answers.String() != want || got.OK != ok {
		u.Fatalf("pathpulse %q: got %v, %v; want %s, %v", args, got.Answers, got.OK, want, ok)
	}
}

func TestAnMTUHoleIsFoundBySize(t *testing.T) {
	u := newUser(t)
	u.up("reverse")
	u.mentions(u.run("ping", "upper", "-c", "2", "-i", "10ms", "-s", "1496"),
		"PING upper (rsvp 192.0.2.1 to 192.0.2.8 tunnel 1 lsp 1)", "1496 bytes", "reply from H (192.0.2.8): seq=2", "egress for the FEC (code 3)", "2 sent, 2 received, 0% loss")
	u.mentions(u.try("ping", "upper", "-c", "1", "-s", "1500").stdout, "cannot send: seq=1", "too long")
	u.mentions(u.run("trace", "upper"), " 1  B (192.0.2.2)", "label switched (code 8)  in 16001  out ", "mtu 1500", " 5  H (192.0.2.8)")

	before := u.sessions()
	u.run("lab", "mtu", "C-D", "1400")
	u.wantAnswers("H:3", true, "ping", "upper", "-s", "1396")
	u.wantAnswers("*", false, "ping", "upper", "-s", "1400")
	u.wantAnswers("B:8 C:8 *", false, "trace", "upper", "-s", "1400", "-m", "3")
	u.checkUntouched(before) // BFD's packets are small.
	u.run("lab", "heal")
	u.wantAnswers("B:8 C:8 D:8 G:8 H:3", true, "trace", "upper", "-s", "1400")
}

func TestATraceNamesRoutersByTheAddressesThatWereFound(t *testing.T) {
	u := newUser(t)
	u.up(u.write("chain.yaml", chain))
	short := regexp.MustCompile(`(?m)^ *(addresses|address|interface): .*\n`).ReplaceAllString(u.run("export"), "")
	u.run("apply", u.write("short.yaml", short))
	if intent := u.run("export"); strings.Contains(intent, "address") {
		t.Fatalf("the intent still has addresses:\n%s", intent)
	}
	u.eventually(func() error {
		if r := u.try("trace", "plumbing"); r.code != 0 {
			return fmt.Errorf("%+v", r)
		}
		return nil
	})
	u.wantAnswers("b:8 c:8 d:3", true, "trace", "plumbing")
}

func TestProbingWhatIsNotConfigured(t *testing.T) {
	u := newUser(t)
	u.up("reverse")
	way := []string{"--labels", "16001", "--next-hop", "198.18.0.3"}
	u.wantAnswers("B:8 C:8 D:8 G:8 H:3", true, append([]string{"trace", "--from", "A"}, way...)...)
	u.wantAnswers("H:4", false, append([]string{"ping", "--from", "A", "--fec", "192.0.2.99"}, way...)...)
	u.wantAnswers("A:3", true, "ping", "lower-back")
	agent := u.node("A").GNMI
	u.wantAnswers(":3", true, append([]string{"ping", "--server", agent, "--fec", "generic: 192.0.2.8/32"}, way...)...)
	u.wantAnswers(":3", true, "ping", "--server", agent, "--fec", "rsvp: {sender: 192.0.2.1, endpoint: 192.0.2.8, tunnel-id: 2, lsp-id: 1}")

	readOnly := u.status().Credentials[slices.IndexFunc(u.status().Credentials, func(c labCredentials) bool { return c.Role == "read-only" })]
	for cause, args := range map[string][]string{
		`no LSP or tree named "nope"`:       {"nope"},
		"--from with the node":              way,
		"give a NAME":                       nil,
		"no LSP for ldp 192.0.2.9/32":       {"--from", "A", "--fec", "192.0.2.9/32"},
		"fec: vpn: it is not a route":       {"--from", "A", "--fec", "vpn: {rd: x, prefix: 10.0.0.0/8}"},
		"not on a connected subnet":         {"--from", "A", "--labels", "16", "--next-hop", "192.0.2.8"},
		"interval 1ms is not from 10ms":     {"upper", "-i", "1ms"},
		"may not ping or trace: use an adm": {"upper", "--tls-dir", readOnly.Dir},
	} {
		u.mentions(u.refused(append([]string{"ping"}, args...)...), cause)
	}
}

func TestAMisprogrammedLabelIsMisforwarding(t *testing.T) {
	u := newUser(t)
	u.up(u.write("fork.yaml", `network:
  profiles: [{name: default, verify-interval: 1s}]
  nodes: [{name: a}, {name: b}, {name: c}, {name: d}]
  links:
    - {name: ab, a: {node: a}, z: {node: b}}
    - {name: bc, a: {node: b}, z: {node: c}}
    - {name: bd, a: {node: b}, z: {node: d}}
  lsps:
    - {name: ldp, from: a, to: c, labels: 100}
    - {name: vpn, from: a, to: c, labels: 100/500, egress-labels: 500, fec: {vpn: {rd: "64500:1", prefix: 10.0.0.0/8}}, outer-fecs: [{position: 1}]}
    - {name: sr, from: a, to: c, labels: 200, egress-labels: 201, fec: {sr-prefix: {igp: isis}}}
    - {name: udp, from: a, to: d, mpls-in-udp: true, egress-labels: 300}
`))
	u.wantAnswers("d:3", true, "ping", "udp")
	u.run("lab", "program", "b", "200", "--via", "bd")
	u.awaitIncident(incident{Kind: "misforwarding", Suspects: []string{"d"}, LSPs: []string{"sr"}})
	u.mentions(u.lsp("sr").State.Detail, "192.0.2.4 answers: no mapping for the FEC")
	u.wantAnswers("b:8 d:5", false, "trace", "sr")
	u.run("lab", "heal")
	u.awaitHealthy(8)

	before := u.sessions()
	u.run("lab", "program", "b", "200", "--via", "bc", "--labels", "500")
	u.awaitIncident(incident{Kind: "misforwarding", Suspects: []string{"c"}, LSPs: []string{"sr"}})
	u.wantAnswers("c:10", false, "ping", "sr")
	u.checkUntouched(before) // BFD alone cannot see it.
	u.run("lab", "heal")
	u.awaitHealthy(8)
	u.checkIncidentCount(2)

	u.run("lab", "cut", "bd")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"bd"}, LSPs: []string{"udp"}})
}

func TestEachTailOfATreeAnswers(t *testing.T) {
	u := newUser(t)
	u.up("tree")
	u.mentions(u.run("ping", "tv", "-c", "1"), "reply from w1 (", "east (", "1 sent, 1 received")
	u.mentions(u.probe("trace", "tv").Answers.String(), "core:8 ", "west:8", "east:3", "w3:3")
	u.run("lab", "cut", "west-w2")
	got := u.probe("ping", "tv")
	if text := got.Answers.String(); got.OK || strings.Count(text, ":3") != 7 || !strings.HasSuffix(text, " w2*") {
		t.Errorf("got %s", text)
	}
}

func TestEqualCostPaths(t *testing.T) {
	u := newUser(t)
	u.up("ecmp")
	u.awaitHealthy(12)
	var traced []string
	for _, path := range u.probe("trace", "pe1-pe2", "--multipath").Paths {
		traced = append(traced, path.Hops.String())
	}
	if !sameNames(traced, []string{"p1:8 m1:8 p2:8 pe2:3", "p1:8 m2:8 p2:8 pe2:3", "p1:8 m3:8 p2:8 pe2:3"}) {
		t.Errorf("got %q", traced)
	}

	var dead []string
	for _, name := range []string{"pe1-pe2", "pe2-pe1"} {
		for _, path := range u.lsp(name).Paths {
			if slices.Contains(path.Hops, "p1-m2") {
				dead = append(dead, path.Name)
			}
		}
	}
	live := without(u.sessions(), dead...)
	u.run("lab", "cut", "p1-m2")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"p1-m2"}, LSPs: dead})
	u.mentions(u.run("show", "lsps"), "degraded", "2 of 3 paths are up; "+dead[0]+" is down (by pe1-p1, p1-m2, m2-p2, p2-pe2)")
	u.wantAnswers("p1:8 *", false, "trace", dead[0], "-m", "2")
	u.checkUntouched(live)

	// The network finds its way round the cut, in one direction.
	u.run("lab", "program", "p1", "16002", "--via", "p1-m3", "--labels", "16002")
	u.eventually(func() error {
		if l := u.lsp("pe1-pe2"); l.State.Status != "up" || len(l.Paths) != 1 {
			return fmt.Errorf("got %+v", l)
		}
		return nil
	})
}
