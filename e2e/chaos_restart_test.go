//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const fallsMetric = "pathpulse_agent_down_transitions_total"

// restart is the end of a boot, at which its agent was cut off.
type restart struct {
	harm
	router string
	// boot counts the router's boots from 0.
	boot int
	// falls is how many it had counted in time for its spool to have them.
	falls int
}

// restartCutOffAgents cuts off the agents at both ends of a link, and takes their sessions
// down. Before anyone has heard of that, one is stopped cleanly and the other is killed.
// The lab must be settled.
func (c *chaos) restartCutOffAgents() {
	ends, harms := []string{"d", "e"}, []harm{terminate, kill}
	c.random.Shuffle(len(harms), func(i, j int) { harms[i], harms[j] = harms[j], harms[i] })
	crossing := map[string]int{"d": 2, "e": 4} // the session ends whose packets cross d-e
	var restarts []restart
	var rejoins []func()
	for i, router := range ends {
		falls := int(c.scrape(router)[fallsMetric]) + crossing[router]
		restarts = append(restarts, restart{harms[i], router, len(c.history.boots[router]) - 1, falls})
		rejoins = append(rejoins, c.inflict(isolate, router))
	}
	heal := c.inflict(cut, "d-e")
	for _, r := range restarts {
		c.eventually(func() error {
			if falls := int(c.scrape(r.router)[fallsMetric]); falls < r.falls {
				return fmt.Errorf("%s counts %d falls, want %d", r.router, falls, r.falls)
			}
			return nil
		})
	}
	heal()
	// A crash may lose its last second, and so these falls have to be older.
	time.Sleep(between(c.random, 2*time.Second, 3*time.Second))
	for _, r := range restarts {
		c.inflict(r.harm, r.router)()
	}
	for _, rejoin := range rejoins {
		time.Sleep(between(c.random, 0, time.Second))
		rejoin()
	}
	c.ledger.restarts = append(c.ledger.restarts, restarts...)
}

// terminate stops a host cleanly.
func (c *chaos) terminate(name string) {
	process := func() labProcess {
		hosts := c.status().hosts()
		return hosts[slices.IndexFunc(hosts, func(p labProcess) bool { return p.Name == name })]
	}
	pid := process().PID
	if pid <= 1 {
		c.Fatalf("the process id of %s is %d", name, pid)
	}
	c.check(syscall.Kill(pid, syscall.SIGTERM))
	c.eventually(func() error {
		if process().Running {
			return fmt.Errorf("%s ignores SIGTERM", name)
		}
		return nil
	})
}

// checkRestarts wants each fall in the history, and a gap after a kill but not after a clean stop.
func (c *chaos) checkRestarts() {
	for _, r := range c.ledger.restarts {
		boots := c.history.boots[r.router]
		if len(boots) < r.boot+2 {
			c.Fatalf("promise 3: the history has %d boots of %s, want %d", len(boots), r.router, r.boot+2)
		}
		ended, next := boots[r.boot], boots[r.boot+1]
		if ended.falls < r.falls {
			c.Errorf("promise 3: boot %s of %s counted %d falls before its end (%s), and the history has %d", ended.id, r.router, r.falls, r.do, ended.falls)
		}
		if (next.gap == bus.Crashed) != (r.harm == kill) {
			c.Errorf("promise 3: after its end (%s), %s reports the gap %q", r.do, r.router, next.gap)
		}
	}
	c.ledger.restarts = nil
}
