package controller

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/readout"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/northbound"
)

// relayConnectionWindow holds no memory: it only keeps the calls' windows from being in the way.
const relayConnectionWindow = 16 << 20

// fleet has a connection to each managed router, which all the gNMI requests that
// select it share. None is opened before it is used.
type fleet struct {
	identity *pki.Identity
	log      *slog.Logger

	mu      sync.Mutex
	members map[string]member
	// routers is what targets returns. It is nil after a change.
	routers map[string]gnmi.GNMIClient
	changed chan struct{}
}

type member struct {
	agent  string
	client *gnmiclient.Client
}

func newFleet(id *pki.Identity, log *slog.Logger) *fleet {
	return &fleet{identity: id, log: log, members: map[string]member{}, changed: make(chan struct{})}
}

// set records the address of a node's agent, which is empty if it has none.
func (f *fleet) set(node, agent string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.members[node]
	if old.agent == agent {
		return
	}
	delete(f.members, node)
	close(f.changed)
	f.routers, f.changed = nil, make(chan struct{})
	if old.client != nil {
		old.client.Close()
	}
	if agent == "" {
		return
	}
	var config *tls.Config
	if f.identity != nil {
		config = f.identity.ClientTLS(pki.Is(pki.Agent, node))
	}
	client, err := gnmiclient.DialAs(f.identity, agent, config, schema.Router(),
		grpc.WithStaticStreamWindowSize(northbound.RelayWindow), grpc.WithStaticConnWindowSize(relayConnectionWindow))
	if err != nil {
		f.log.Warn("a router cannot be a gNMI target", "node", node, "error", err)
		return
	}
	f.members[node] = member{agent, client}
}

// targets is for northbound.Config.Targets.
func (f *fleet) targets() (map[string]gnmi.GNMIClient, <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.routers == nil {
		f.routers = make(map[string]gnmi.GNMIClient, len(f.members))
		for node, m := range f.members {
			f.routers[node] = m.client.Raw()
		}
	}
	return f.routers, f.changed
}

// sessions reads those of a node's agent.
func (f *fleet) sessions(ctx context.Context, node string) ([]bus.Session, error) {
	f.mu.Lock()
	m, managed := f.members[node]
	f.mu.Unlock()
	if !managed {
		return nil, fmt.Errorf("the intent gives node %q no agent", node)
	}
	return readout.Sessions(ctx, m.client)
}

// addresses returns where each node's agent is.
func (f *fleet) addresses() map[string]string {
	f.mu.Lock()
	defer f.mu.Unlock()
	addrs := make(map[string]string, len(f.members))
	for node, m := range f.members {
		addrs[node] = m.agent
	}
	return addrs
}

// agents returns the address of each node's agent.
func (f *fleet) agents() map[string]string {
	f.mu.Lock()
	defer f.mu.Unlock()
	agents := make(map[string]string, len(f.members))
	for node, m := range f.members {
		agents[node] = m.agent
	}
	return agents
}

func (f *fleet) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, m := range f.members {
		m.client.Close()
	}
}
