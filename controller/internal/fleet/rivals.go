package fleet

import (
	"fmt"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
)

// rivalWatch words the fault of having a rival: a controller with a store of its own,
// which wants the same routers.
type rivalWatch struct {
	// name is this controller's.
	name       string
	reconciler *reconcile.Reconciler
	// Before undecidedUntil, seeing no rival does not mean that there is none.
	undecidedUntil time.Time
}

func (w *rivalWatch) faults() []selfcheck.Fault {
	rivalry := w.reconciler.Rivalry()
	cause := rivalCause(w.name, rivalry)
	undecided := len(rivalry.Disputed) > 0 || time.Now().Before(w.undecidedUntil)
	if cause == "" && !undecided {
		return nil
	}
	return []selfcheck.Fault{{
		Cause:    cause,
		Unknown:  cause == "",
		Evidence: []string{fmt.Sprintf("Controller %s has the id %s. Each logs its id when it takes charge.", w.name, w.reconciler.ID())},
		Silences: rivalry.Disputed,
	}}
}

// rivalCause is empty if there is no rival.
func rivalCause(self string, r reconcile.Rivalry) string {
	switch {
	case len(r.Owners) > 0:
		return fmt.Sprintf("Another controller (%s) with a store of its own has the routers, so controller %s leaves them alone; stop one of the two",
			strings.Join(r.Owners, ", "), self)
	case len(r.Challengers) > 0:
		return fmt.Sprintf("Another controller (%s) with a store of its own wants the routers of controller %s, which keeps them; stop one of the two",
			strings.Join(r.Challengers, ", "), self)
	case len(r.Reverted) > 0:
		where := r.Reverted[0]
		if len(r.Reverted) > 1 {
			where += " and other routers"
		}
		return fmt.Sprintf("Something keeps undoing the config of controller %s on %s; look for another controller or a script that logs in there", self, where)
	}
	return ""
}
