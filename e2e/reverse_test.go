//go:build linux

package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

var reverseLine = regexp.MustCompile(`(?m)^ *reverse:.*\n( *- .*\n)*`)

// repin applies the lab's intent with other lines in place of each LSP's "reverse".
func (u *user) repin(lower, upper string) {
	u.Helper()
	lines := []string{lower, upper}
	u.run("apply", u.write("repinned.yaml", reverseLine.ReplaceAllStringFunc(u.intent(), func(old string) (line string) {
		line, lines = lines[0], lines[1:]
		indent, _, _ := strings.Cut(old, "reverse:")
		return indent + strings.ReplaceAll(line, "; ", "\n"+indent) + "\n"
	})))
}

func (u *user) awaitReverse(name, status string) {
	u.Helper()
	u.eventually(func() error {
		for _, s := range u.sessions() {
			if s.Name == name && s.Reverse.Status != status {
				return fmt.Errorf("%+v, want the reverse path %q", s, status)
			}
		}
		return nil
	})
}

func TestDirectedAndRoutedReturns(t *testing.T) {
	u := newUser(t)
	u.up("reverse")
	u.awaitReverse("lower", "in-use")
	lower := without(u.sessions(), "upper")
	u.run("lab", "cut", "C-D")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"C-D"}, LSPs: []string{"upper"}})
	u.run("lab", "heal")
	u.awaitHealthy(4)

	u.run("lab", "cut", "C-D", "--from", "D")
	u.awaitIncident(incident{Kind: "link", Suspects: []string{"C-D"}, ReturnLost: []string{"upper"}})
	if state := u.lsp("upper").State; state.Direction != "return" || state.Reverse.LSP != "upper-back" {
		t.Errorf("got %+v", state)
	}
	u.run("lab", "heal")
	u.awaitHealthy(4)
	u.checkUntouched(lower)

	u.repin("", "")
	u.awaitReverse("upper", "")
	u.awaitReverse("lower", "")
	if s := without(u.sessions(), "upper")[0]; s.DownCount != 0 {
		t.Errorf("withdrawing its reverse path took down %+v", s)
	}
	u.run("lab", "cut", "C-D")
	u.eventually(func() error {
		if open := u.incidents(); len(open) != 1 || !sameNames(open[0].LSPs, []string{"upper"}) || !sameNames(open[0].ReturnLost, []string{"lower"}) {
			return fmt.Errorf("the open incidents are %+v", open)
		}
		return nil
	})
	u.checkIncidentCount(1) // The later cuts are flaps of the first.
}

// The lower tunnel's answers would follow IP routing through C-D, were they not steered.
func TestExplicitReversePaths(t *testing.T) {
	for name, lines := range map[string]string{
		"labels":   "reverse: lower-back; reverse-as: labels",
		"segments": `reverse-segments: ["2001:db8::6", "2001:db8::5"]`,
	} {
		t.Run(name, func(t *testing.T) {
			u := newUser(t)
			u.up("reverse")
			if name == "segments" {
				ipv6 := regexp.MustCompile(`(?m)^( *)tunnel-id: 2$`).ReplaceAllString(u.intent(), "$0\n${1}endpoint: \"2001:db8::8\"")
				u.run("lab", "down")
				u.up(u.write("ipv6.yaml", ipv6))
			}
			u.repin(lines, "reverse: co-routed")
			u.eventually(func() error {
				for _, s := range without(u.sessions(), "upper") {
					if !strings.HasPrefix(s.Reverse.Path, name) || s.Reverse.Status != "in-use" {
						return fmt.Errorf("%+v", s)
					}
				}
				return nil
			})
			lower := without(u.sessions(), "upper")
			u.run("lab", "cut", "C-D")
			u.awaitIncident(incident{Kind: "link", Suspects: []string{"C-D"}, LSPs: []string{"upper"}})
			u.checkUntouched(lower)

			u.run("lab", "cut", "E-F", "--from", "F")
			u.eventually(func() error {
				if state := u.lsp("lower").State; state.Direction != "return" {
					return fmt.Errorf("the lower tunnel is %+v", state)
				}
				return nil
			})
		})
	}
}
