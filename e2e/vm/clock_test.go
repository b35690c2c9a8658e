//go:build interop && linux

package vm

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// The clock is the virtual machine's own. The other tests there are parallel, and so wait for this one.
func TestStepsOfTheWallClockNeitherDropASessionNorHideACut(t *testing.T) {
	a, z := newRouter(t, "a", 1), newRouter(t, "z", 2)
	l := connect(a, z)
	start := func(r, far router) *rig.Agent {
		return r.StartAgent(config(singleHop(fmt.Sprintf("interface: %v, dest-addr: %s", l, l.addr(far)))))
	}
	agent := start(a, z)
	peer := start(z, a)
	session := watched{t, agent.Client, agent.Sessions()[0].Name}
	up := session.await(isUp)

	step := func(by time.Duration) {
		to := unix.NsecToTimespec(time.Now().Add(by).UnixNano())
		rig.Check(t, unix.ClockSettime(unix.CLOCK_REALTIME, &to))
	}
	const day = 24 * time.Hour
	for _, by := range []time.Duration{day, -2 * day, 2 * day} {
		heard := session.read()[0].Counters.Received
		step(by)
		session.await(func(s rig.Session) bool { return s.Counters.Received > heard })
	}
	if now := session.read()[0]; !isUp(now) || now.LastChange != up[0].LastChange {
		t.Errorf("it was %+v, and is %+v", up[0], now)
	}
	peer.Kill()
	step(-day)
	session.await(isDown("timeout"))
}
