package twins

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// reading is what a network's agents say at one time.
type reading struct {
	// ends are by router, kind and name. An egress that is not Up may be missing.
	ends map[string]rig.Session
	// ticks counts the clock's packets, at the router that has had fewer.
	ticks int
}

func (n *network) read() reading {
	now := reading{ends: map[string]rig.Session{}}
	var ticks []int
	for r, agent := range n.agents {
		for _, s := range agent.Sessions() {
			name := fmt.Sprintf("%v %s %s", r, s.Kind, s.Name)
			if s.Name == clockName {
				ticks = append(ticks, s.Counters.Received)
				continue
			}
			if s.Kind == "lsp-egress" { // Its name has the ingress's discriminator.
				name = fmt.Sprintf("%v %s %s", r, s.Kind, s.Binding)
			}
			if now.ends[name].State != "up" {
				now.ends[name] = s
			}
		}
	}
	if len(ticks) == len(n.agents) {
		now.ticks = slices.Min(ticks)
	}
	return now
}

// upSince says when each end that is Up came Up. It changes with any verdict, and with any flap.
func (r reading) upSince() map[string]string {
	since := map[string]string{}
	for name, s := range r.ends {
		if s.State == "up" {
			since[name] = s.LastChange
		}
	}
	return since
}

// twins are the two networks.
type twins struct {
	t               *testing.T
	kernel, sockets *network
	interval        time.Duration
}

// ticksIn returns a number of the clock's packets that take at least so long, with the most jitter.
func (tw *twins) ticksIn(d time.Duration) int { return int(d/(tw.interval*3/4)) + 1 }

// settle waits until the twins agree, and neither has changed for long enough to have
// noticed the last step. It returns how many ends are then Up.
func (tw *twins) settle(inForce []*fault) (up int) {
	tw.t.Helper()
	detection := multiplier * tw.interval
	// An end that is Down still sends once a second.
	quiet := tw.ticksIn(detection + 1500*time.Millisecond)
	// An ingress that is Down asks every 4 s, and a session may take longer to return to the kernel.
	limit := tw.ticksIn(4*detection + 25*time.Second)

	var kernel, sockets reading
	began := tw.sockets.read().ticks
	lastChange := began
	rig.Eventually(tw.t, func() error {
		tw.t.Helper()
		kernelBefore, socketsBefore := kernel, sockets
		kernel = tw.kernel.read()
		sockets = tw.sockets.read()
		if !maps.Equal(kernel.upSince(), kernelBefore.upSince()) || !maps.Equal(sockets.upSince(), socketsBefore.upSince()) {
			lastChange = sockets.ticks
		}
		err := errors.Join(differences(kernel, sockets), notInKernel(kernel, inForce))
		if len(inForce) == 0 {
			err = errors.Join(err, notAllUp(sockets))
		}
		if err != nil && sockets.ticks > began+limit {
			tw.t.Fatalf("after %d of the clock's packets:\n%v", limit, err)
		}
		if err == nil && sockets.ticks < lastChange+quiet {
			return fmt.Errorf("the verdicts keep changing, or the clock has stopped:\nkernel  %v\nsockets %v", kernel.upSince(), sockets.upSince())
		}
		return err
	})
	return len(sockets.upSince())
}

func differences(kernel, sockets reading) (err error) {
	all := maps.Clone(kernel.ends)
	maps.Copy(all, sockets.ends)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		inKernel, onSockets := kernel.ends[name], sockets.ends[name]
		if (inKernel.State == "up") != (onSockets.State == "up") {
			err = errors.Join(err, fmt.Errorf("%s: the kernel twin says %s, and the sockets twin %s", name, describe(inKernel), describe(onSockets)))
		}
	}
	return err
}

// notInKernel complains of healthy ends on sockets, where the next fault would prove nothing.
func notInKernel(kernel reading, inForce []*fault) (err error) {
	var excused []string
	for _, f := range inForce {
		excused = append(excused, f.mayLeaveKernel...)
	}
	for _, name := range slices.Sorted(maps.Keys(kernel.upSince())) {
		if s := kernel.ends[name]; s.PacketPath != "kernel" && !slices.Contains(excused, s.Kind) {
			err = errors.Join(err, fmt.Errorf("%s is Up in the kernel twin, but on sockets: %s", name, s.PacketPathDetail))
		}
	}
	return err
}

func notAllUp(sockets reading) (err error) {
	up := len(sockets.upSince())
	if up == sessionEnds {
		return nil
	}
	err = fmt.Errorf("with no fault, %d of the sockets twin's %d ends are Up", up, sessionEnds)
	for name, s := range sockets.ends {
		if s.State != "up" {
			err = errors.Join(err, fmt.Errorf("%s is %s", name, describe(s)))
		}
	}
	return err
}

func describe(s rig.Session) string {
	switch s.State {
	case "":
		return "nothing"
	case "up":
		return fmt.Sprintf("up (%s, from %s)", s.PacketPath, s.LocalAddress)
	default:
		return fmt.Sprintf("%s (%s: %s)", s.State, s.Reason, s.Detail)
	}
}
