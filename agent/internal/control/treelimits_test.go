package control

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/bus"
)

func room(n int) func(*setup) { return func(c *setup) { c.TreeLimits.MaxTailSessions = n } }

func TestHeadsThatBGPNamedJoinOnceThereIsRoom(t *testing.T) {
	simulate(t, func(s *sim) {
		c := config(room(0), tailOf(mldp, func(t *tree.Tail) { t.Bootstrap, t.Prefix = tree.ByBGP, carrier }))
		tail := s.start(2, c)
		tail.Learn(carrier, []tree.HeadID{{Source: addr("192.0.2.1"), Discriminator: 77}})
		tail.wantCount(0)
		tail.Apply(config(room(1), func(more *setup) { more.Tails = c.Tails }))
		tail.wantCount(1)
	})
}

func TestARestartedHeadReplacesItsTailAtTheLimit(t *testing.T) {
	simulate(t, func(s *sim) {
		head, tail := grown(s)
		tail.Apply(config(room(1), tailOf(mldp)))
		head.kill()
		s.pass(time.Second)
		s.start(1, config(headOf(mldp, []byte{2})))
		s.pass(headStart + time.Second)
		tail.wantUp(1, 0)
	})
}

func TestAHeadThatStopsListeningForgetsWhatItHeard(t *testing.T) {
	simulate(t, func(s *sim) {
		head, _ := grown(s, func(h *tree.Head) { h.VerifyInterval = time.Second })
		s.cut(along)
		s.pass(15 * time.Second)
		if head.wantRecords("192.0.2.2"); head.named("tv").Verification.Result != bus.NoReply {
			s.Fatalf("got %+v", head.named("tv"))
		}
		head.Apply(config(headOf(mldp, []byte{2}, func(h *tree.Head) { h.Notify = false })))
		if head.wantRecords(); head.named("tv").Verification != (bus.Verification{}) {
			s.Errorf("got %+v", head.named("tv"))
		}
	})
}
