//go:build interop && linux

package interop

import (
	"errors"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

func TestALinkThatIsSetDownIsNamedWithItsInterface(t *testing.T) {
	rig.Once(t)
	n := rig.NewNode(t, "host")
	run := func(args ...string) (string, error) { return n.Run(n.Command(rig.Binary(t), args...)) }
	must := func(args ...string) {
		t.Helper()
		_, err := run(args...)
		rig.Check(t, err)
	}
	await := func(what string, patterns ...string) {
		t.Helper()
		rig.Eventually(t, func() error {
			out, err := run("show", what, "-o", "json")
			return errors.Join(err, matchAll(out, patterns...))
		})
	}
	t.Cleanup(func() { must("lab", "down") })
	must("lab", "up", "--detach")
	await("links", `"carrier": "up"`)
	must("lab", "exec", "p1", "--", rig.Tool(t, "ip", "iproute2"), "link", "set", "to-p2", "down")
	await("incidents", `Link p1-p2 is down at (p1; check interface to-p2|p2; check interface to-p1)`)
	await("links", `"carrier": "down"`)
}
