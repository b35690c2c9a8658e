package loop

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
)

// A route without a label leads either to the far end, which has asked for none, or to a router
// whose label is missing. Both send a loop's packets back, and the kernel does not say which it is.
// So the FEC's address is pinged with a TTL of 1.

const (
	// mostPings bounds those that are under way at once.
	mostPings = 64
	// pingAgain is the wait after a ping that got no answer.
	pingAgain = 2 * time.Second
)

// farEnd finds out whether a loop's next hop is its far end.
type farEnd struct {
	env     *kind.Env
	session *roundtrip.Session
	// pinging has an element for each ping that is under way.
	pinging chan struct{}

	// asked is the next hop in question, or nil if there is no doubt.
	asked     *nextHop
	isNextHop bool
	again     timer.Timer
}

type nextHop struct {
	addr    netip.Addr
	ifindex int32
}

func (f *farEnd) inDoubt() bool { return f.asked != nil && !f.isNextHop }

// follow is told of each path that the session takes, and whether that needs an answer.
func (f *farEnd) follow(needed bool, path *spec.Path, ifindex int32) {
	if !needed {
		f.asked, f.isNextHop = nil, false
		f.again.Stop()
		return
	}
	if hop := (nextHop{path.NextHop, ifindex}); f.asked == nil || *f.asked != hop {
		adopted := f.session.Spec() == nil && f.session.Up() // The earlier run had its answer, which holds until ours.
		f.asked, f.isNextHop = &hop, adopted
		f.again.Stop()
		f.ping()
	}
}

func (f *farEnd) ping() {
	asked, far := f.asked, f.session.Config().FEC.Address()
	go func() {
		f.pinging <- struct{}{}
		answered := f.env.Host.IsNeighbour(far, asked.ifindex)
		<-f.pinging

		f.env.Lock.Lock()
		defer f.env.Lock.Unlock()
		if f.asked != asked {
			return
		}
		if !answered {
			f.again.Set(f.env.Timers, timer.Jittered(pingAgain), f.ping)
		}
		f.isNextHop = answered
		f.session.Refresh()
	}()
}
