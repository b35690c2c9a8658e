//go:build interop && linux

package vm

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// end is one end of a session across a device.
type end struct {
	device device
	kind   string
	// peer is the address of the far end.
	peer string
}

func (e end) String() string { return fmt.Sprintf("%s over %s %s", e.kind, e.device.name, e.peer) }

func (e end) is(s rig.Session) bool {
	if s.Kind != e.kind {
		return false
	}
	if e.kind == "lsp-ingress" {
		return s.Name == e.device.name
	}
	return s.RemoteAddress == e.peer
}

// station is an agent with the ends that it should have.
type station struct {
	*rig.Agent
	router router
	ends   []end
}

// await waits until each end meets a condition. An end that has no session is given the zero one.
func (st station) await(what string, good func(end, rig.Session) bool) {
	t := st.router.t
	t.Helper()
	rig.Eventually(t, func() (amiss error) {
		sessions := st.Sessions()
		for _, e := range st.ends {
			var s rig.Session
			if i := slices.IndexFunc(sessions, e.is); i >= 0 {
				s = sessions[i]
			}
			if !good(e, s) {
				amiss = errors.Join(amiss, fmt.Errorf("at %s, %v is not %s: %+v", st.router.Name, e, what, s))
			}
		}
		return amiss
	})
}

func (e end) isRefused() bool { return e.kind == "lsp-ingress" && e.device.noMPLS }

// isSettled is true of an end in the state that it has while its device works.
func (e end) isSettled(s rig.Session) bool {
	if e.isRefused() {
		return isDown("cannot-send")(s) && strings.Contains(s.Detail, syscall.EPROTONOSUPPORT.Error())
	}
	if e.kind != "ip-single-hop" && s.LostPackets == nil {
		return false
	}
	if e.device.onSockets != "" {
		return isUp(s) && s.PacketPath == "sockets" && strings.Contains(s.PacketPathDetail, e.device.onSockets)
	}
	return isUpInKernel(s)
}

// isCut is true of an end in the state that it has while its device delivers nothing.
func (e end) isCut(s rig.Session) bool {
	removed := e.kind == "lsp-egress" && s.Kind == ""
	return removed || isBroken(s) || isDown("cannot-send")(s)
}

// startStation runs an agent with an IP session in each family that each device carries, and
// with an end of an LSP across each, which counts loss.
func startStation(near, far router, isIngress bool, devices []device) station {
	st := station{router: near}
	var sessions, lsps []string
	for i, d := range devices {
		peers := []string{d.addr(far), d.addr6(far)}
		if d.noIPv6 {
			peers = peers[:1]
		}
		for _, peer := range peers {
			sessions = append(sessions, fmt.Sprintf("interface: %v, dest-addr: %q", d.link, peer))
			st.ends = append(st.ends, end{d, "ip-single-hop", peer})
		}
		const lsp = "name: %s, fec: {ldp: %s/32}, labels: %d, count-loss: true"
		switch {
		case isIngress:
			lsps = append(lsps, fmt.Sprintf(lsp+", next-hop: %[2]s", d.name, d.addr(far), 100+i))
			st.ends = append(st.ends, end{d, "lsp-ingress", d.addr(far)})
		case !d.noMPLS:
			lsps = append(lsps, fmt.Sprintf(lsp, d.name, d.addr(near), 100+i))
			st.ends = append(st.ends, end{d, "lsp-egress", d.addr(far)})
		}
	}
	list := "egress-binding"
	if isIngress {
		list = "ingress-session"
	}
	// The lease outlasts the test's pauses.
	st.Agent = near.StartAgent(config(singleHop(sessions...), fmt.Sprintf("mpls: {%s: %s}", list, entries(lsps...))), "--lease", "5m")
	return st
}

// inKernel returns the sessions that must outlast a pause.
func (st station) inKernel() []rig.Session {
	return slices.DeleteFunc(st.Sessions(), func(s rig.Session) bool {
		i := slices.IndexFunc(st.ends, func(e end) bool { return e.is(s) })
		return i < 0 || st.ends[i].isRefused() || st.ends[i].device.onSockets != ""
	})
}

// The devices share two agents, and so go through each step together.
func TestTheKernelPathOnEachKindOfDevice(t *testing.T) {
	t.Parallel()
	a, z := newRouter(t, "a", 1), newRouter(t, "z", 2)
	devices := allDevices(a, z)
	for _, d := range devices {
		a.reaches(d.addr(z))
		if !d.noIPv6 {
			a.reaches(d.addr6(z))
		}
	}
	egress := startStation(z, a, false, devices)
	ingress := startStation(a, z, true, devices)
	awaitBoth := func(what string, good func(end, rig.Session) bool) {
		t.Helper()
		ingress.await(what, good)
		egress.await(what, good)
	}
	awaitBoth("settled", end.isSettled)

	for _, pair := range [][2]station{{ingress, egress}, {egress, ingress}} {
		paused, peer := pair[0], pair[1]
		own, far := paused.inKernel(), peer.inKernel()
		paused.Signal(syscall.SIGSTOP)
		holdAll(t, peer.Client, far)
		paused.Signal(syscall.SIGCONT)
		holdAll(t, paused.Client, own)
		awaitBoth("settled after a pause", end.isSettled)
	}

	for _, d := range devices {
		d.cut()
	}
	awaitBoth("down after a cut", end.isCut)
	for _, d := range devices {
		d.heal()
	}
	awaitBoth("settled after the repair", end.isSettled)
}
