//go:build interop && linux

package interop

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// bird is BIRD with a BFD protocol.
type bird struct {
	t    *testing.T
	node *rig.Node
}

// startBIRD takes the inside of "protocol bfd".
func startBIRD(t *testing.T, node *rig.Node, bfd string) *bird {
	t.Helper()
	b := &bird{t, node}
	node.Start(node.Command(rig.Tool(t, "bird", "bird2"), "-f", "-c", b.write(bfd), "-s", b.socket())).Await(func() error {
		_, err := b.birdc("show status")
		return err
	})
	return b
}

func (b *bird) socket() string { return filepath.Join(b.node.Dir, "bird.ctl") }

func (b *bird) write(bfd string) string {
	return b.node.WriteFile("bird.conf", "log stderr all;\nrouter id 192.0.2.2;\nprotocol device {}\nprotocol bfd {\n"+bfd+"}\n")
}

func (b *bird) birdc(command string) (string, error) {
	b.t.Helper()
	return b.node.Run(b.node.Command(rig.Tool(b.t, "birdc", "bird2"), "-s", b.socket(), command))
}

func (b *bird) configure(bfd string) {
	b.t.Helper()
	b.write(bfd)
	if out, err := b.birdc("configure"); err != nil || !strings.Contains(out, "Reconfigured") {
		b.t.Fatal(err, out)
	}
}

func birdTimers(tx, rx int) string {
	return fmt.Sprintf("min tx interval %d ms; min rx interval %d ms; multiplier %d;", tx, rx, multiplier)
}

func (b *bird) sessions() (views []peerView) {
	b.t.Helper()
	out, err := b.birdc("show bfd sessions")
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
