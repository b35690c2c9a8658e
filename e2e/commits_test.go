//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

type commit struct {
	Revision   int
	Time, User string
	RollbackTo int `json:"rollback-to"`
	Changes    []struct{ Action, Path string }
}

// exits runs a command that must have an exit status, and returns all that it said.
func (u *user) exits(code int, args ...string) string {
	u.Helper()
	r := u.try(args...)
	if r.code != code {
		u.Fatalf("pathpulse %q: exit status %d, want %d\n%s%s", args, r.code, code, r.stdout, r.stderr)
	}
	return r.stdout + r.stderr
}

func TestAChangeFromValidateToRollback(t *testing.T) {
	rig.Once(t)
	const unreachable, refused, different, timedOut = 3, 4, 5, 6
	u := newUser(t)
	u.up(u.write("line.yaml", line))
	base := u.write("base.yaml", u.run("export"))
	const more = `network:
  key-chains: [{name: core, keys: [{id: 1, secret: hunter2}]}]
  profiles: [{name: safe, interval: 1s, authentication: {key-chain: core}}]
  lsps:
    - {name: back, from: c, to: a, hops: [bc, ab], labels: 100, profile: safe}
`
	u.write("more.yaml", more)
	u.write("bad.yaml", strings.Replace(more, "labels: 100", "labels: 9", 1))
	u.run("validate", base, "more.yaml")
	u.mentions(u.exits(refused, "validate", base, "bad.yaml"), "reserved", "(bad.yaml:5)")
	u.mentions(u.exits(refused, "apply", "--dry-run", base, "bad.yaml"), "reserved", "(bad.yaml:5)")
	u.mentions(u.exits(different, "diff", base, "more.yaml"), "added   /network/lsps[name=back]")

	u.mentions(u.run("apply", "--wait", base, "more.yaml"), "Committed revision 2", "Ready: 2 of 2 routers in sync, 1 of 1 path up.")
	u.mentions(u.run("show", "lsps", "back", "--status", "up"), "back")
	export := u.run("export")
	u.mentions(u.run("apply", u.write("export.yaml", export)), "Keeping 1 stored secret", "No changes")
	u.run("apply", "--wait", base)

	// The key comes back from the stored history alone.
	before := decode[[]commit](u, "history")
	u.run("lab", "stop", "controller")
	u.exits(unreachable, "history")
	u.run("lab", "start", "controller")
	u.eventually(func() error {
		if r := u.try("history"); r.code != 0 {
			return fmt.Errorf("history: %s", r.stderr)
		}
		return nil
	})
	u.mentions(u.run("rollback", "2", "--wait"), "Committed revision 4", "1 of 1 path up")
	u.mentions(u.run("apply", "--dry-run", base, "more.yaml"), "No changes")
	after := decode[[]commit](u, "history")
	same := func(a, b commit) bool { return fmt.Sprint(a) == fmt.Sprint(b) }
	if len(after) != 4 || after[0].RollbackTo != 2 || after[0].User != before[0].User || len(after[0].Changes) != 3 || !slices.EqualFunc(after[1:], before, same) {
		t.Errorf("the history was %+v, and is %+v", before, after)
	}
	if said := export + u.run("history", "-o", "json"); strings.Contains(said, "hunter2") {
		t.Errorf("a secret came back:\n%s", said)
	}

	u.run("lab", "cut", "ab")
	u.write("late.yaml", "network: {lsps: [{name: late, from: b, to: a, hops: [ab], labels: 200}]}")
	u.mentions(u.exits(timedOut, "apply", "--wait", "--timeout", "1s", base, "more.yaml", "late.yaml"), "lsp late", "the commit stands")
}
