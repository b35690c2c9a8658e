package controller

import (
	"context"
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	duplicatesEvery = 500 * time.Millisecond
	// duplicatesShowAfter is how long after our start a duplicate has surely been found again.
	duplicatesShowAfter = 10 * time.Second
)

// agentAt returns the address of a node's agent, which is empty if it has none.
func (f *fleet) agentAt(node string) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.members[node].agent
}

// identify is a natsbus.Identify.
func (f *fleet) identify(ctx context.Context, node string) (bootID string, err error) {
	addr := f.agentAt(node)
	var config *tls.Config
	switch {
	case addr == "":
		return "", fmt.Errorf("node %q has no agent", node)
	case f.identity != nil:
		config = f.identity.ClientTLS(pki.Is(pki.Agent, node))
	default:
		if err := pki.RequireLoopback(addr); err != nil {
			return "", err
		}
	}
	client, err := gnmiclient.Dial(addr, config, schema.Router())
	if err != nil {
		return "", err
	}
	defer client.Close()
	root, err := client.Get(ctx, yangtree.Path{{Name: "agent"}}, yangtree.StateOnly)
	if err != nil {
		return "", err
	}
	agent := root.Child("agent")
	if name := agent.Child("name").Value(); name != node {
		return "", fmt.Errorf("the agent at %s is named %q, not %q", addr, name, node)
	}
	return agent.Child("boot-id").Value(), nil
}

// watchDuplicates reports the names that several agents use at once, until ctx ends.
func (c *core) watchDuplicates(ctx context.Context) {
	started := time.Now()
	var reported map[string]duplicateFault
	for tick := time.Tick(duplicatesEvery); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		var faults []selfcheck.Fault
		found := map[string]duplicateFault{}
		for _, d := range c.hub.Duplicates() {
			f, agent := reported[d.Node], c.fleet.agentAt(d.Node)
			if agent == "" {
				continue
			}
			f.update(d, agent, func() []string { return c.hub.AgentHosts(ctx, d.Node) })
			found[d.Node] = f
			faults = append(faults, selfcheck.Fault{Subject: d.Node, Cause: f.cause, Suspects: []string{d.Node}})
		}
		if len(faults) > 0 || len(reported) > 0 || time.Since(started) >= duplicatesShowAfter {
			c.reportDuplicates(faults)
		}
		reported = found
	}
}

func (c *core) reportDuplicates(faults []selfcheck.Fault) {
	c.reportFaults(selfcheck.DuplicateAgent, faults)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.monitor.ShowDuplicates(faults)
}

// duplicateFault keeps the words for a duplicate steady, while the agents restart.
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
	f.others, f.agent, f.identified = d.Others, agent, d.Identified

	own, others := agent, strings.Join(d.Others, " and ")
	if !d.Identified && d.Own != "" {
		own = d.Own
	}
	where := fmt.Sprintf("at %s and at %s", own, others)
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
