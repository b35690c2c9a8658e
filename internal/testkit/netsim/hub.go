package netsim

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// lagBeats is how many heartbeats old the events may be, and still count as the present.
const lagBeats = 3

// follower is what the controller's hub knows of an agent's numbering.
type follower struct {
	// latest has the stream's last event on each of the agent's subjects.
	latest map[bus.Type]bus.Event

	// boot and seq are those of the last event. whole says that none is missing since a snapshot.
	boot string
	seq  uint64
	// unbroken is the event from which none is missing.
	unbroken       uint64
	whole, stopped bool
	// liveBoot and heard are those of the last heartbeat, and announced has the numbers of the latest.
	liveBoot  string
	heard     time.Duration
	announced [lagBeats]uint64
}

// RestartHub is for a controller that has restarted. It reads the last event on each subject,
// and then asks for snapshots.
func (n *Network) RestartHub() {
	for _, r := range n.Routers {
		a := r.Agent
		if a == nil {
			continue
		}
		a.hub = follower{latest: a.hub.latest}
		inOrder := func(a, b bus.Event) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Seq, b.Seq)) }
		for _, e := range slices.SortedFunc(maps.Values(a.hub.latest), inOrder) {
			a.pass(&e)
		}
	}
}

func (a *Agent) store(e *bus.Event) {
	if a.hub.latest == nil {
		a.hub.latest = map[bus.Type]bus.Event{}
	}
	subject := e.Type
	if subject == bus.Removed {
		subject = bus.Changed
	}
	a.hub.latest[subject] = *e
	a.net.controller.Store(e)
	a.pass(e)
}

// pass gives the controller an event, and asks for a snapshot if any are missing.
func (a *Agent) pass(e *bus.Event) {
	f := &a.hub
	if !f.take(e, a.net.elapsed) {
		return
	}
	a.net.controller.Event(e, f.whole && f.boot == f.liveBoot && f.seq >= f.announced[0])
	if e.Type == bus.Heartbeat && !f.whole && len(a.spool) == 0 {
		a.snapshotDue = true
		a.transmitSoon()
	}
}

// take reports whether an event is passed on.
func (f *follower) take(e *bus.Event, now time.Duration) bool {
	alive := f.liveBoot != "" && now-f.heard < bus.SilentAfter
	if e.Type == bus.Heartbeat {
		if f.stopped && e.BootID == f.boot {
			return false
		}
		copy(f.announced[:], f.announced[1:])
		f.announced[lagBeats-1] = e.Seq
		if e.BootID != f.liveBoot || !alive { // After a silence, all that happened during it must come first.
			f.announced = [lagBeats]uint64{e.Seq, e.Seq, e.Seq}
		}
		f.liveBoot, f.heard = e.BootID, now
		return true
	}
	if e.BootID != f.boot {
		f.boot, f.seq, f.whole, f.stopped = e.BootID, 0, false, false
		f.unbroken = 1
	}
	if e.Seq != f.seq+1 {
		f.whole, f.unbroken = false, e.Seq
	}
	if e.Type == bus.Snapshot {
		f.whole = e.TablesFrom == 0 || e.TablesFrom >= f.unbroken
	}
	f.seq, f.stopped = e.Seq, e.Type == bus.Stopping
	succeeded := f.stopped && alive && f.liveBoot != e.BootID
	return !succeeded
}
