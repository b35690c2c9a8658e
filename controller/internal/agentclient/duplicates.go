package agentclient

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/periodic"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
)

const (
	duplicatesInterval = 500 * time.Millisecond
	// duplicatesShowAfter is how long after our start a duplicate has surely been found again.
	duplicatesShowAfter = 10 * time.Second
)

// DuplicateFinder knows which names are used by more than one agent.
type DuplicateFinder interface {
	Duplicates() []natsbus.Duplicate
	// AgentHosts asks NATS where the agents of a name connect from.
	AgentHosts(ctx context.Context, node string) []string
}

// WatchDuplicates reports the nodes whose name several agents use at once, until ctx ends.
func (p *Pool) WatchDuplicates(ctx context.Context, finder DuplicateFinder, report func([]selfcheck.Fault)) {
	started := time.Now()
	var reported map[string]duplicateFault
	periodic.Run(ctx, duplicatesInterval, func() {
		var faults []selfcheck.Fault
		found := map[string]duplicateFault{}
		for _, d := range finder.Duplicates() {
			addr := p.lookup(d.Node).addr
			if addr == "" {
				continue
			}
			f := reported[d.Node]
			f.update(d, addr, func() []string { return finder.AgentHosts(ctx, d.Node) })
			found[d.Node] = f
			faults = append(faults, selfcheck.Fault{Subject: d.Node, Cause: f.cause, Suspects: []string{d.Node}})
		}
		if len(faults) > 0 || len(reported) > 0 || time.Since(started) >= duplicatesShowAfter {
			report(faults)
		}
		reported = found
	})
}

// duplicateFault keeps the wording of a fault steady while the agents restart.
type duplicateFault struct {
	others     []string
	agent      string
	identified bool
	cause      string
}

// update is given the node's agent address, and a way to ask NATS where agents of that name connect from.
func (f *duplicateFault) update(d natsbus.Duplicate, agent string, hosts func() []string) {
	if slices.Equal(d.Others, f.others) && agent == f.agent && d.Identified == f.identified {
		return
	}
	f.others = d.Others
	f.agent = agent
	f.identified = d.Identified

	own := agent
	if !d.Identified && d.Own != "" {
		own = d.Own
	}
	where := fmt.Sprintf("at %s and at %s", own, strings.Join(d.Others, " and "))
	if slices.Contains(d.Others, "") {
		where = "at " + own + " and at an address that NATS does not tell"
		if hosts := hosts(); len(hosts) > 0 {
			where = "and they reach NATS from " + strings.Join(hosts, " and ")
		}
	}
	believed := "Only the one at " + agent + " is believed"
	if !d.Identified {
		believed = "None answers at " + agent + ", so only the one that was heard first is believed"
	}
	f.cause = fmt.Sprintf("More than one agent is named %s, %s. %s. Stop the other, or enrol it under a name of its own", d.Node, where, believed)
}
