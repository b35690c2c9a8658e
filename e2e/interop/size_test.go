//go:build interop && linux

package interop

import (
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// Trials at full size, against the scapy egress. It drops, without a word, what is
// larger than it is told.

const trials = "try-size: true, size-interval: 1"

// awaitWellFormed waits until the peer has accepted an echo request of a size.
func (s *scapy) awaitWellFormed(size int) {
	s.t.Helper()
	s.await(0, "echo_request", func(e event) bool {
		return e.AnswerCode == codeEgress && membersOf[struct{ Size int }](s.t, e).Size == size
	})
}

func hasSizes(expected, largest int) condition {
	return func(s rig.Session) bool { return s.Size.Expected == expected && s.Size.Largest == largest }
}

func TestThePeersHoleIsFoundToTheByte(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	const mtu = 1500
	for name, c := range map[string]struct {
		family  family
		options []string
		want    int
	}{
		"IPv4": {ipv4, []string{"--largest", "1399"}, 1399},
		"IPv6, to the word if it ignores unaligned requests": {ipv6, []string{"--largest", "1399", "--ignore-malformed"}, 1396},
	} {
		inParallel(t, name, func(t *testing.T) {
			// The label may have any TTL, since a failed trial leads to a trace.
			r := ingressEnd(c.family).start(t, trials, append(c.options, "--labels", "100")...)
			// The last bytes of a hole take a Pad TLV without the alignment of RFC 8029 §3.
			r.peer.excused = "tlv-padding"
			r.agent.await(1, hasSizes(mtu, c.want))
			r.peer.do("largest", nil)
			r.agent.await(1, hasSizes(mtu, mtu))
			r.peer.awaitWellFormed(mtu)
			r.holds()
		})
	}
}

// RFC 8029 §3, §3.5
func TestATrialIsWellFormedWhateverTheMTU(t *testing.T) {
	rig.Once(t)
	t.Parallel()
	r := ingressEnd(ipv4).start(t, "")
	r.a.Script("ip link set eth0 mtu 1498")
	r.agent.apply(r.config(trials))
	r.agent.await(1, hasSizes(1496, 1496))
	r.peer.awaitWellFormed(1496)
}
