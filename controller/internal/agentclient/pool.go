// Package agentclient is how the controller asks things of the agents, whether it leads or not:
// relayed gNMI requests, their sessions and boot ids, pings and traces. It configures nothing.
package agentclient

import (
	"context"
	"fmt"
	"log/slog"
	"sync"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/readout"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/northbound"
	"github.com/pathpulse/pathpulse/southbound"
)

// relayConnectionWindow holds no memory: it only keeps the calls' windows from being in the way.
const relayConnectionWindow = 16 << 20

// Pool has a connection to each node's agent, which all the gNMI requests that select
// that node share. None is opened before it is used. It is safe for concurrent use.
type Pool struct {
	identity *pki.Identity
	log      *slog.Logger

	mu     sync.Mutex
	agents map[string]agent // by node
	// targets caches the result of Targets. A change sets it to nil, and closes changed.
	targets map[string]gnmi.GNMIClient
	changed chan struct{}
}

type agent struct {
	addr   string
	client *gnmiclient.Client
}

// NewPool returns a Pool with no agents. The identity is nil without TLS.
func NewPool(id *pki.Identity, log *slog.Logger) *Pool {
	return &Pool{identity: id, log: log, agents: map[string]agent{}, changed: make(chan struct{})}
}

// Close ends all connections.
func (p *Pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, a := range p.agents {
		a.client.Close()
	}
}

// SetAddress records where a node's agent is. The address is empty if it has none.
func (p *Pool) SetAddress(node, addr string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.agents[node]
	if old.addr == addr {
		return
	}
	delete(p.agents, node)
	p.targets = nil
	close(p.changed)
	p.changed = make(chan struct{})
	if old.client != nil {
		old.client.Close()
	}
	if addr == "" {
		return
	}
	client, err := gnmiclient.DialAgent(gnmiclient.Agent{Node: node, Addr: addr, Identity: p.identity},
		grpc.WithStaticStreamWindowSize(northbound.RelayWindow), grpc.WithStaticConnWindowSize(relayConnectionWindow))
	if err != nil {
		p.log.Warn("a router cannot be a gNMI target", "node", node, "error", err)
		return
	}
	p.agents[node] = agent{addr: addr, client: client}
}

// lookup returns the zero agent for a node that has none.
func (p *Pool) lookup(node string) agent {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.agents[node]
}

// Addresses returns where each node's agent is.
func (p *Pool) Addresses() map[string]string {
	p.mu.Lock()
	defer p.mu.Unlock()
	addrs := make(map[string]string, len(p.agents))
	for node, a := range p.agents {
		addrs[node] = a.addr
	}
	return addrs
}

// Targets returns each node's client, and a channel that is closed when they change.
func (p *Pool) Targets() (map[string]gnmi.GNMIClient, <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.targets == nil {
		p.targets = make(map[string]gnmi.GNMIClient, len(p.agents))
		for node, a := range p.agents {
			p.targets[node] = a.client.Raw()
		}
	}
	return p.targets, p.changed
}

// Sessions reads the sessions of a node's agent.
func (p *Pool) Sessions(ctx context.Context, node string) ([]bus.Session, error) {
	client := p.lookup(node).client
	if client == nil {
		return nil, fmt.Errorf("the intent gives node %q no agent", node)
	}
	return readout.Sessions(ctx, client)
}

// Identify returns the boot id of the agent at a node's address. It opens a connection of
// its own, since the shared one may still be backing off from an agent that has restarted.
func (p *Pool) Identify(ctx context.Context, node string) (bootID string, err error) {
	addr := p.lookup(node).addr
	if addr == "" {
		return "", fmt.Errorf("node %q has no agent", node)
	}
	router, err := southbound.Dial(node, addr, p.identity)
	if err != nil {
		return "", err
	}
	defer router.Close()
	return router.Identify(ctx)
}
