// Package certwatch keeps the network's certificates from expiring unnoticed. Each controller
// looks at its own, and at those of the agents, the other controllers, outside NATS servers and
// its users. One that has the authority's key renews them. The rest become one fault.
package certwatch

import (
	"context"
	"crypto/x509"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/peers"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	tickInterval = time.Second
	// meetPeers is how long the other controllers take to be heard after a start.
	meetPeers = 3 * time.Second
	// firstRound bounds the wait for the first look at every server.
	firstRound = time.Minute
)

// Config configures a Watcher. Its functions must not block.
type Config struct {
	// Identity is nil without TLS. Nothing expires then.
	Identity *pki.Identity
	// Name is this controller's.
	Name string
	// NATS has the URLs of the outside servers, if there are any.
	NATS []string
	// Agents returns the address of each node's agent.
	Agents func() map[string]string
	// Peers returns what the other controllers say of themselves, by name.
	Peers func() map[string]peers.Presence
	// Announce tells them of this one's certificates.
	Announce func(peers.Certificates)
	// Report is given all faults of the topics Certificate and Revoked.
	Report func(selfcheck.Topic, []selfcheck.Fault)
	Log    *slog.Logger
}

// Watcher is safe for concurrent use.
type Watcher struct {
	config Config
	// visits has a token for each server that is being looked at.
	visits   chan struct{}
	earliest atomic.Pointer[map[Kind]time.Time]

	mu           sync.Mutex
	agents, nats map[string]*server
	// wanted has the users' certificates that wait for another controller to renew them.
	wanted map[*x509.Certificate]chan *x509.Certificate

	// Only Run uses these.
	started time.Time
	own     *x509.Certificate
	// expiring has, by serial number, when a certificate was first found close to its expiry.
	expiring map[string]time.Time
	// installFault is why the renewal that another controller sent could not be kept.
	installFault error
	reporter     reporter
	// lastRevoked has when each holder was last found revoked.
	lastRevoked map[pki.Peer]time.Time
}

// New returns a Watcher that does nothing until it runs.
func New(c Config) *Watcher {
	w := &Watcher{
		config: c, visits: make(chan struct{}, maxVisits), lastRevoked: map[pki.Peer]time.Time{},
		agents: map[string]*server{}, nats: map[string]*server{}, wanted: map[*x509.Certificate]chan *x509.Certificate{},
	}
	for _, url := range c.NATS {
		w.nats[url] = &server{addr: url}
	}
	return w
}

// Run renews and reports until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	if w.config.Identity == nil {
		w.config.Report(selfcheck.Certificate, nil)
		w.config.Report(selfcheck.Revoked, nil)
		return
	}
	var visiting sync.WaitGroup
	defer visiting.Wait()
	w.started = time.Now()
	for tick := time.Tick(tickInterval); ; {
		w.step(ctx, &visiting, time.Now())
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

func (w *Watcher) step(ctx context.Context, visiting *sync.WaitGroup, now time.Time) {
	others, seen := w.config.Peers(), w.config.Identity.Peers()
	authorities := w.exchange(others)

	w.mu.Lock()
	w.schedule(seen)
	unvisited := w.visitDue(ctx, visiting, now)
	items := w.inventory(others, seen, authorities, now)
	revoked := w.revocationFaults(now)
	w.mu.Unlock()

	w.earliest.Store(new(earliestOf(items)))
	age := now.Sub(w.started)
	starting := age < meetPeers || unvisited && age < firstRound
	w.config.Report(selfcheck.Certificate, w.reporter.faults(items, starting, now))
	w.config.Report(selfcheck.Revoked, revoked)
}

// Earliest returns when the first known certificate of a kind expires, if any is known.
func (w *Watcher) Earliest(kind Kind) (time.Time, bool) {
	earliest := w.earliest.Load()
	if earliest == nil {
		return time.Time{}, false
	}
	when, known := (*earliest)[kind]
	return when, known
}

func earliestOf(items []item) map[Kind]time.Time {
	earliest := map[Kind]time.Time{}
	for _, it := range items {
		if first, known := earliest[it.kind]; !known || it.expires.Before(first) {
			earliest[it.kind] = it.expires
		}
	}
	return earliest
}
