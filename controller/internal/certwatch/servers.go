package certwatch

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
)

const (
	maxVisits    = 32
	visitTimeout = 15 * time.Second
	// calmInterval is the time between looks at a certificate that is far from its expiry.
	calmInterval = 10 * time.Minute
	// Any other is looked at again after a time that doubles up to urgentInterval.
	urgentInterval = 30 * time.Second
)

var errCannotRenew = errors.New("its release cannot renew")

// server is an agent or an outside NATS server. A visit is a connection of its own, since
// an open one goes on showing the certificate that it was made with.
type server struct {
	addr, bootID string
	// chain is what it last showed, and fault is why that could not be renewed.
	chain []*x509.Certificate
	fault error
	// met has the serial numbers of its certificates that have led to a visit.
	met map[string]bool

	visited time.Time
	// next is zero if a visit is due at once, even while one is under way.
	next     time.Time
	wait     time.Duration
	visiting bool
}

func (s *server) visitSoon() { s.next, s.wait = time.Time{}, 0 }

// Heard has an agent visited if it has restarted, perhaps with other files or another release.
func (w *Watcher) Heard(node, bootID string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if s := w.agents[node]; s != nil && s.bootID != bootID {
		s.bootID = bootID
		s.visitSoon()
	}
}

// schedule follows the intent's agents, and brings forward the visits that news calls for.
func (w *Watcher) schedule(seen []pki.Certificate) {
	addrs := w.config.Agents()
	maps.DeleteFunc(w.agents, func(node string, s *server) bool { return addrs[node] != s.addr })
	for node, addr := range addrs {
		if w.agents[node] == nil {
			w.agents[node] = &server{addr: addr, met: map[string]bool{}}
		}
	}
	for _, c := range seen {
		s, serial := w.agents[c.Holder.Name], c.Leaf().SerialNumber.String()
		if c.Holder.Role != pki.Agent || s == nil || s.met[serial] {
			continue
		}
		s.met[serial] = true
		if s.chain == nil || !s.chain[0].Equal(c.Leaf()) {
			s.visitSoon()
		}
	}
	// An agent that has seen our renewed certificate keeps the connections made with the old one.
	if own := w.config.Identity.Own().Leaf(); !own.Equal(w.own) {
		w.own = own
		for _, s := range w.agents {
			s.visitSoon()
		}
	}
}

// visitDue starts the visits that are due, and reports whether any server awaits its first.
func (w *Watcher) visitDue(ctx context.Context, visiting *sync.WaitGroup, now time.Time) (unvisited bool) {
	start := func(s *server, visit func(context.Context) ([]*x509.Certificate, error)) {
		unvisited = unvisited || s.visited.IsZero()
		if s.visiting || now.Before(s.next) {
			return
		}
		s.visiting, s.next = true, now
		visiting.Go(func() {
			select {
			case w.visits <- struct{}{}:
				defer func() { <-w.visits }()
			case <-ctx.Done():
				return
			}
			bounded, cancel := context.WithTimeout(ctx, visitTimeout)
			defer cancel()
			chain, fault := visit(bounded)
			w.visited(s, chain, fault)
		})
	}
	for node, s := range w.agents {
		start(s, func(ctx context.Context) ([]*x509.Certificate, error) { return w.visitAgent(ctx, node, s.addr) })
	}
	for _, s := range w.nats {
		start(s, func(ctx context.Context) ([]*x509.Certificate, error) { return w.visitNATS(ctx, s.addr), nil })
	}
	return unvisited
}

// visited keeps what was known of a server that showed nothing this time.
func (w *Watcher) visited(s *server, chain []*x509.Certificate, fault error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	s.visiting, s.visited = false, time.Now()
	if chain != nil {
		s.chain, s.fault = chain, fault
	}
	if s.next.IsZero() {
		return
	}
	lasting := fault == nil || errors.Is(fault, errCannotRenew) || errors.Is(fault, pki.ErrNoAuthority)
	if c, err := w.config.Identity.Inspect(chain...); err == nil && lasting && time.Until(c.Expires()) > pki.Notice+calmInterval {
		s.next, s.wait = s.visited.Add(calmInterval), 0
		return
	}
	s.wait = min(max(2*s.wait, tickInterval), urgentInterval)
	s.next = s.visited.Add(s.wait)
}

// shownChain is the chain that the rightful server showed, even if the handshake then failed.
type shownChain struct {
	identity *pki.Identity
	rightful func(pki.Peer) error
	chain    atomic.Pointer[[]*x509.Certificate]
}

func (s *shownChain) record(chain []*x509.Certificate) {
	if c, err := s.identity.Inspect(chain...); err == nil && s.rightful(c.Holder) == nil {
		s.chain.Store(&chain)
	}
}

// get returns nil if no such chain was shown.
func (s *shownChain) get() []*x509.Certificate {
	if chain := s.chain.Load(); chain != nil {
		return *chain
	}
	return nil
}

// visitNATS returns the chain that an outside NATS server shows.
func (w *Watcher) visitNATS(ctx context.Context, url string) []*x509.Certificate {
	shown := shownChain{identity: w.config.Identity, rightful: pki.Is(pki.Controller, "")}
	config := w.config.Identity.ClientTLS(shown.rightful)
	verify := config.VerifyConnection
	config.VerifyConnection = func(state tls.ConnectionState) error {
		shown.record(state.PeerCertificates)
		return verify(state)
	}
	natsbus.Greet(ctx, url, config)
	return shown.get()
}

// visitAgent returns the chain that an agent has afterwards, and why it could not be renewed.
func (w *Watcher) visitAgent(ctx context.Context, node, addr string) ([]*x509.Certificate, error) {
	shown := shownChain{identity: w.config.Identity, rightful: pki.Is(pki.Agent, node)}
	client, err := gnmiclient.DialAgent(gnmiclient.Agent{
		Node: node, Addr: addr, Identity: w.config.Identity,
		Handshake: func(chain []*x509.Certificate, _ error) { shown.record(chain) },
	})
	if err != nil {
		return nil, err
	}
	defer client.Close()
	// Its answer proves that it holds the key, and that it could install a renewal.
	_, chain, err := client.RevocationLists(ctx)
	switch {
	case status.Code(err) == codes.Unimplemented:
		return shown.get(), errCannotRenew
	case err != nil:
		return shown.get(), err
	case !pki.Due(chain[0]):
		return chain, nil
	}
	renewed, err := w.config.Identity.Renew(chain[0])
	if err == nil {
		err = client.InstallCertificate(ctx, renewed)
	}
	if err != nil {
		return chain, err
	}
	return []*x509.Certificate{renewed}, nil
}
