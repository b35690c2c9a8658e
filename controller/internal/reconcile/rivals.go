package reconcile

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/southbound"
)

const (
	// ownerGoneAfter is how long a rival that has answered must be silent before its routers are
	// taken. That leaves it the time for a restart.
	ownerGoneAfter = 45 * time.Second
	// challengerGoneAfter is several rounds of challenge and answer.
	challengerGoneAfter = 20 * time.Second
)

// sighting is the latest sign of life of another controller.
type sighting struct {
	name string
	at   time.Time
	// owns says that it has agents which we do not hear.
	owns bool
}

func (s sighting) fresh() bool {
	if s.owns {
		return time.Since(s.at) < ownerGoneAfter
	}
	return time.Since(s.at) < challengerGoneAfter
}

// pulse is an agent's latest heartbeat.
type pulse struct {
	bootID string
	at     time.Time
}

// Rivalry is what is known of controllers with other stores.
type Rivalry struct {
	// Owners have routers that this controller leaves alone, and Challengers want those that it has.
	Owners, Challengers []string
	// Disputed are the nodes whose agents are another's, or may be.
	Disputed []string
	// Reverted are the nodes on which someone keeps undoing our config.
	Reverted []string
}

// ID returns what other controllers call this one, where an agent does not tell them its name.
func (r *Reconciler) ID() string { return formatID(r.id) }

func formatID(id uint64) string { return fmt.Sprintf("%016x", id) }

// Rivalry returns its lists in order.
func (r *Reconciler) Rivalry() (found Rivalry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, s := range r.rivals {
		name := cmp.Or(s.name, "id "+formatID(id))
		switch {
		case !s.fresh():
			delete(r.rivals, id)
		case s.owns:
			found.Owners = append(found.Owners, name)
		default:
			found.Challengers = append(found.Challengers, name)
		}
	}
	for node, w := range r.current {
		if w.standing == challenging || w.standing == deferring {
			found.Disputed = append(found.Disputed, node)
		}
		if w.reverted {
			found.Reverted = append(found.Reverted, node)
		}
	}
	for _, list := range []*[]string{&found.Owners, &found.Challengers, &found.Disputed, &found.Reverted} {
		slices.Sort(*list)
		*list = slices.Compact(*list)
	}
	return found
}

// sight notes a mark that another controller has just written.
func (r *Reconciler) sight(m southbound.Mark, owns bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	last := r.rivals[m.Writer]
	name := cmp.Or(m.Name, last.name)
	if last.owns && last.fresh() && !owns {
		return // It may own some agents and challenge us for others.
	}
	r.rivals[m.Writer] = sighting{name: name, at: time.Now(), owns: owns}
}

// hears reports whether a boot of an agent is reporting to this controller.
func (r *Reconciler) hears(node, bootID string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.hearsLocked(node, bootID)
}

func (r *Reconciler) hearsLocked(node, bootID string) bool {
	p := r.pulses[node]
	return bootID != "" && p.bootID == bootID && time.Since(p.at) < bus.SilentAfter
}

// outranked reports whether a living rival has agents that we do not hear.
func (r *Reconciler) outranked() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.outrankedLocked()
}

func (r *Reconciler) outrankedLocked() bool {
	for _, s := range r.rivals {
		if s.owns && s.fresh() {
			return true
		}
	}
	return false
}

func (r *Reconciler) hearsAnyLocked() bool {
	for node, w := range r.current {
		if r.hearsLocked(node, w.identified) {
			return true
		}
	}
	return false
}

// mayTakeUnmarked decides on a router that cannot say whose it is: a foreign one, or an agent that is
// new and unheard. It goes with the agents that can.
func (r *Reconciler) mayTakeUnmarked(asking *worker) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.hearsAnyLocked() {
		return nil
	}
	if r.outrankedLocked() {
		return errRival
	}
	for _, w := range r.current {
		// New agents do not wait for each other's first try.
		awaited := w.standing == untried && !w.target.Foreign() && asking.target.Foreign()
		if awaited || w.standing == challenging {
			return errUndecided
		}
	}
	return nil
}
