//go:build linux

package e2e

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// impaired is one direction of a link, as "lab status" prints it.
type impaired struct {
	From            string
	Loss            float64 `json:"loss-percent"`
	Delay           int     `json:"delay-microseconds"`
	Passed, Dropped uint64
}

func (u *user) impairments(link string) []impaired {
	u.Helper()
	type linkStatus struct {
		Name        string
		Impairments []impaired
	}
	links := decode[struct{ Links []linkStatus }](u, "lab", "status").Links
	return links[slices.IndexFunc(links, func(l linkStatus) bool { return l.Name == link })].Impairments
}

func TestImpairRefusesBadInput(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	for _, loss := range []string{"120", "-1", "NaN", "1e1", "1%%", ""} {
		u.mentions(u.refused("lab", "impair", "ab", "--loss", loss), "not a percentage from 0 to 100")
	}
	u.mentions(u.refused("lab", "impair", "ab", "--delay", "20"), "has no unit; write 20ms")
	u.mentions(u.refused("lab", "impair", "ab", "--delay", "-1s"), "not a time from 0 to 10s")
	u.mentions(u.refused("lab", "impair", "ab", "--delay", "1h"), "not a time from 0 to 10s")
	u.mentions(u.refused("lab", "impair", "ab", "--mtu", "9000"), "not a size from 128 to 1500")
	u.mentions(u.refused("lab", "impair", "ab"), "give --loss PERCENT, --delay TIME or --mtu BYTES")
	u.mentions(u.refused("lab", "impair", "ab", "--from", "", "--loss", "1"), "usage")
	u.mentions(u.refused("lab", "impair", "ab", "--loss", "1"), "no lab is running")
}

func TestImpairWithoutRoot(t *testing.T) {
	rig.Once(t)
	u := newUser(t)
	if os.Geteuid() == 0 {
		u.becomeNobody()
	}
	u.up("--packet-path", "auto", u.write("line.yaml", line))
	before := u.allSessions()
	u.mentions(u.refused("lab", "impair", "ba", "--loss", "1"), `no link "ba"`)
	u.mentions(u.refused("lab", "impair", "ab", "--from", "c", "--loss", "1"), `"c" is neither`)

	u.mentions(u.run("lab", "impair", "ab", "--delay", "20ms"), `Link "ab" has 20ms delay each way.`)
	u.eventually(func() error {
		ways := u.impairments("ab")
		if len(ways) != 2 || ways[0].Delay != 20_000 || ways[0].Passed < 5 || ways[1].Passed < 5 {
			return fmt.Errorf("the link has %+v", ways)
		}
		return nil
	})
	u.mentions(u.run("lab", "status"), "impaired", "20ms delay")
	u.run("lab", "heal")
	u.mentions(u.run("lab", "status"), "ended")
	u.checkUntouched(before)

	u.mentions(u.run("lab", "impair", "bc", "--from", "b", "--loss", "100%"), `has 100% loss for what "b" sends`)
	u.eventually(func() error {
		if state := u.lsp("ac").State; state.Status != "down" {
			return fmt.Errorf("the LSP is %+v", state)
		}
		return nil
	})
	if ways := u.impairments("bc"); len(ways) != 1 || ways[0].From != "b" || ways[0].Loss != 100 || ways[0].Dropped == 0 {
		t.Errorf("the link has %+v", ways)
	}
}
