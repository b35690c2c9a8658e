//go:build interop && linux

package interop

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// bird is BIRD with a BFD protocol.
type bird struct {
	t    *testing.T
	node *rig.Node
	*rig.Peer
}

// startBIRD takes the inside of "protocol bfd".
func startBIRD(t *testing.T, node *rig.Node, bfd string) *bird {
	t.Helper()
	return &bird{t, node, node.StartBIRD(bfd)}
}

func (b *bird) configure(bfd string) {
	b.t.Helper()
	b.node.WriteBIRDConfig(bfd)
	if out, err := b.Ask("configure"); err != nil || !strings.Contains(out, "Reconfigured") {
		b.t.Fatal(err, out)
	}
}

func birdTimers(tx, rx int) string {
	return fmt.Sprintf("min tx interval %d ms; min rx interval %d ms; multiplier %d;", tx, rx, multiplier)
}

func (b *bird) sessions() (views []peerView) {
	b.t.Helper()
	out, err := b.Ask("show bfd sessions")
	rig.Check(b.t, err)
	milliseconds := func(seconds string) int {
		d, err := time.ParseDuration(seconds + "s")
		rig.Check(b.t, err)
		return int(d.Milliseconds())
	}
	for line := range strings.Lines(out) {
		// The columns are address, interface, state, since, interval and timeout.
		if f := strings.Fields(line); len(f) == 6 {
			if _, err := netip.ParseAddr(f[0]); err == nil {
				views = append(views, peerView{strings.ToLower(f[2]), milliseconds(f[4]), milliseconds(f[5])})
			}
		}
	}
	return views
}
