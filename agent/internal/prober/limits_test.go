package prober

import (
	"context"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// fan is a line to an LSP with so many paths, which requests take in turn.
type fan struct {
	paths   uint32
	replies chan Reply
}

func (f fan) Send(_ context.Context, _ frame.Wrapping, m *lspping.Message) (time.Time, error) {
	path, reply := m.Sequence%f.paths, &lspping.Message{Header: m.Header}
	reply.Type, reply.Code = lspping.Reply, lspping.Egress
	f.replies <- Reply{Message: reply, From: netip.AddrFrom4([4]byte{198, 18, byte(path >> 8), byte(path)}), At: time.Now()}
	return time.Now(), nil
}

func (f fan) Replies() <-chan Reply { return f.replies }

func TestASearchIsLimitedInFlows(t *testing.T) {
	target := Target{
		Source: netip.MustParseAddr("192.0.2.1"), Destination: netip.MustParseAddr("127.0.0.1"),
		Branches: []Branch{{Push: frame.Push{Labels: mpls.Stack{100}}}},
	}
	const mostPaths = maxFlows / flowsPerPath
	for paths, want := range map[uint32]int{2: 32, mostPaths + 1: 256, 10 * mostPaths: 256} {
		limittest.Within(t, 16*limittest.MiB, func() {
			synctest.Test(t, func(t *testing.T) {
				if found, err := New(fan{paths, make(chan Reply, batch)}, target).Search(t.Context(), false, 1); len(found) != want {
					t.Errorf("%d paths are searched with %d flows, %v", paths, len(found), err)
				}
			})
		})
	}
}
