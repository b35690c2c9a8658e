package controller

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
)

// card is how this controller is named to one with another store.
type card struct {
	name string
	// port is that of gNMI, or zero if the system picks it.
	port uint16
}

func cardOf(c Config) card {
	_, text, _ := net.SplitHostPort(c.Listen) // It has been checked.
	port, _ := strconv.ParseUint(text, 10, 16)
	return card{c.Name, uint16(port)}
}

// rivalFinder returns what finds the fault of having a rival, for a term that starts with some incidents.
func (c *core) rivalFinder(r *reconcile.Reconciler, stored []correlate.Incident) func() []selfcheck.Fault {
	began := time.Now()
	wasOpen := slices.ContainsFunc(stored, func(in correlate.Incident) bool {
		return in.About.Topic == selfcheck.RivalController && in.Closed.IsZero()
	})
	return func() []selfcheck.Fault {
		rivalry := r.Rivalry()
		fault := selfcheck.Fault{
			Cause:    rivalCause(c.card.name, rivalry),
			Evidence: []string{fmt.Sprintf("Controller %s has the id %s. Each logs its id when it takes charge.", c.card.name, r.ID())},
			Silences: rivalry.Disputed,
		}
		fault.Unknown = fault.Cause == ""
		mayShowAgain := wasOpen && time.Since(began) < reconcile.ChallengePatience
		if fault.Unknown && len(rivalry.Disputed) == 0 && !mayShowAgain {
			return nil
		}
		return []selfcheck.Fault{fault}
	}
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
