package natsbus

import (
	"cmp"
	"context"
	"crypto/subtle"
	"crypto/x509"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// The bounds of the embedded server's clients.
const (
	connectionsPerHolder = 32
	connectionsOfReaders = 256
	maxSubscriptions     = 1000 // of one connection
	// unreadOfReaders is how many bytes may wait for all readers together, and requestsOfReaders how many
	// of their requests the server may remember, as it does a pull for two minutes. Both are checked each unreadInterval.
	requestsOfReaders = 50_000
	unreadOfReaders   = 64 << 20
	unreadInterval    = 100 * time.Millisecond
)

var errTooManyRequests = fmt.Errorf("the readers have over %d open requests, and it keeps sending more; fetch larger batches", requestsOfReaders)

// gate admits clients by the role in their certificates, and drops them when
// those are no longer trusted or when they take more than their share.
type gate struct {
	identity *pki.Identity
	// ownToken admits the connection from within this process, which has no TLS.
	ownToken string
	log      *slog.Logger
	complain rate.Sometimes
	// readerCame wakes the patrol.
	readerCame chan struct{}

	mu sync.Mutex
	// desk is that of the server's present run. Between runs it is nil, and opened is not closed yet.
	desk   *desk
	opened chan struct{}
	// clients is by the server's id for each.
	clients map[uint64]admitted
	// sent has how many messages each reader's connection had sent at the last look.
	sent map[uint64]int64
	// barred are the readers that must wait until the server has forgotten enough requests.
	barred map[pki.Peer]bool
}

type admitted struct {
	pki.Peer
	chain []*x509.Certificate
}

func (a admitted) reads() bool { return a.Role != pki.Agent }

func newGate(id *pki.Identity, ownToken string, log *slog.Logger) *gate {
	return &gate{
		identity: id, ownToken: ownToken, log: log, complain: rate.Sometimes{First: 10, Interval: time.Minute},
		readerCame: make(chan struct{}, 1), opened: make(chan struct{}), clients: map[uint64]admitted{}, barred: map[pki.Peer]bool{},
	}
}

// Check implements server.Authentication.
func (g *gate) Check(client server.ClientAuthentication) bool {
	state := client.GetTLSConnectionState()
	if state == nil {
		return subtle.ConstantTimeCompare([]byte(client.GetOpts().Token), []byte(g.ownToken)) == 1
	}
	peer, err := pki.PeerOf(*state)
	if err != nil {
		return false
	}
	user, err := g.admit(client.GetID(), admitted{peer, state.PeerCertificates})
	if err != nil {
		g.complain.Do(func() { g.log.Warn("refused a NATS client", "holder", peer.String(), "error", err) })
		return false
	}
	client.RegisterUser(user)
	return true
}

func (g *gate) admit(id uint64, c admitted) (*server.User, error) {
	g.mu.Lock()
	opened := g.opened
	g.mu.Unlock()
	select {
	case <-opened:
	case <-time.After(ackTimeout):
	}

	// Under the lock, a revocation is seen either here or by the patrol.
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.desk == nil {
		return nil, server.ErrServerNotRunning
	}
	if err := cmp.Or(g.identity.CheckRevoked(c.chain...), g.makeRoom(c)); err != nil {
		return nil, err
	}
	publish, subscribe := subjectsOf(c.Peer)
	user := &server.User{Username: subject.Token(c.Name), Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: publish},
		Subscribe: &server.SubjectPermission{Allow: subscribe},
	}}
	if c.reads() {
		var err error
		if user.Account, err = g.desk.accountOf(c.Peer); err != nil {
			return nil, err
		}
		signal(g.readerCame)
	}
	g.clients[id] = c
	return user, nil
}

// makeRoom refuses a reader beyond the bounds. An agent is never refused, since the connections
// that it has may be dead ones: its oldest goes.
func (g *gate) makeRoom(c admitted) error {
	var own []uint64
	var readers int
	for id, other := range g.clients {
		if other.Peer != c.Peer && !other.reads() {
			continue
		}
		if g.desk.server.GetClient(id) == nil {
			delete(g.clients, id)
			continue
		}
		if other.Peer == c.Peer {
			own = append(own, id)
		}
		if other.reads() {
			readers++
		}
	}
	switch full := len(own) >= connectionsPerHolder; {
	case g.barred[c.Peer]:
		return errTooManyRequests
	case full && !c.reads():
		g.drop(slices.Min(own), fmt.Errorf("it has %d connections, and makes another", len(own)))
	case full:
		return fmt.Errorf("it has %d connections, the most that one holder may have", len(own))
	case c.reads() && readers >= connectionsOfReaders:
		return fmt.Errorf("the readers have %d connections, the most that all may have", readers)
	}
	return nil
}

func (g *gate) drop(id uint64, why error) {
	c, present := g.clients[id]
	if !present {
		return
	}
	g.complain.Do(func() { g.log.Warn("dropping a NATS client", "holder", c.String(), "error", why) })
	_ = g.desk.server.DisconnectClientByID(id) // It fails only if the client has just left.
	delete(g.clients, id)
}

// run keeps the gate for one run of the server, until ctx ends.
func (g *gate) run(ctx context.Context, s *server.Server) {
	d, err := openDesk(ctx, s, g.ownToken)
	if err != nil {
		if ctx.Err() == nil {
			g.log.Error("NATS admits no clients", "error", err)
		}
		return
	}
	g.mu.Lock()
	g.desk = d
	close(g.opened)
	g.mu.Unlock()

	g.patrol(ctx)

	g.mu.Lock()
	defer g.mu.Unlock()
	g.desk, g.opened = nil, make(chan struct{})
	clear(g.clients) // The next run numbers its clients afresh.
}

func (g *gate) patrol(ctx context.Context) {
	changed := g.dropUntrusted()
	for tick := time.Tick(time.Second); ; {
		var soon <-chan time.Time
		if g.dropGreedyReaders() {
			soon = time.After(unreadInterval)
		}
		select {
		case <-ctx.Done():
			return
		case <-changed:
			changed = g.dropUntrusted()
		case <-tick:
			changed = g.dropUntrusted()
		case <-g.readerCame:
		case <-soon:
		}
	}
}

// dropUntrusted also forgets the clients that have left. It returns when to look again.
func (g *gate) dropUntrusted() <-chan struct{} {
	g.mu.Lock()
	defer g.mu.Unlock()
	changed := g.identity.ListsChanged()
	for id, c := range g.clients {
		if g.desk.server.GetClient(id) == nil {
			delete(g.clients, id)
		} else if err := g.identity.CheckTrusted(c.chain...); err != nil {
			g.drop(id, err)
		}
	}
	return changed
}

// dropGreedyReaders reports whether there are readers.
func (g *gate) dropGreedyReaders() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	var readers []*server.ConnInfo
	for id, c := range g.clients {
		if !c.reads() {
			continue
		}
		if list, err := g.desk.server.Connz(&server.ConnzOptions{CID: id}); err == nil {
			readers = append(readers, list.Conns...)
		}
	}
	g.boundRequests(readers)
	g.boundUnread(readers)
	return len(readers) > 0
}

// boundUnread drops those with the most unread, until the rest is within the bound.
func (g *gate) boundUnread(readers []*server.ConnInfo) {
	slices.SortFunc(readers, func(a, b *server.ConnInfo) int { return cmp.Compare(a.Pending, b.Pending) })
	var total int
	for _, r := range readers {
		if total += r.Pending; total > unreadOfReaders {
			g.drop(r.Cid, fmt.Errorf("it has left %d bytes unread, and all readers may leave %d", r.Pending, unreadOfReaders))
		}
	}
}

// boundRequests drops and bars each reader that goes on flooding the server while that is over the bound.
func (g *gate) boundRequests(readers []*server.ConnInfo) {
	const flood = 100 // messages since the last look
	over := g.desk.server.GlobalAccount().NumPendingAllResponses() > requestsOfReaders
	if !over {
		clear(g.barred)
	}
	before := g.sent
	g.sent = map[uint64]int64{}
	for _, r := range readers {
		g.sent[r.Cid] = r.InMsgs
		if over && r.InMsgs-before[r.Cid] > flood {
			g.barred[g.clients[r.Cid].Peer] = true
			g.drop(r.Cid, errTooManyRequests)
		}
	}
}

// subjectsOf lets an agent speak as itself and hear nobody else. Everyone else
// may read.
func subjectsOf(peer pki.Peer) (publish, subscribe []string) {
	if peer.Role == pki.Agent {
		node := subject.Token(peer.Name)
		return []string{subject.Event + node + ".*", subject.Heartbeat + node, subject.Measurements + node, subject.CRLRequest + node},
			[]string{subject.Resync + node, subject.CRL, subject.CRLFor + node, subject.AgentInbox + node + ".>"}
	}
	return slices.Concat(apiRequests, consumerRequests), []string{subject.Root + ">", nats.InboxPrefix + ">"}
}
