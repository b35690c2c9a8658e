package natsbus

import (
	"context"
	"crypto/subtle"
	"crypto/x509"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/subject"
)

// gate admits clients by the role in their certificates, and drops them when
// those are revoked.
type gate struct {
	identity *pki.Identity
	// ownToken admits the connection from within this process, which has no TLS.
	ownToken string
	// chains has the certificates of each client, by the server's id for it.
	chains sync.Map
}

// Check implements server.Authentication.
func (g *gate) Check(client server.ClientAuthentication) bool {
	state := client.GetTLSConnectionState()
	if state == nil {
		return subtle.ConstantTimeCompare([]byte(client.GetOpts().Token), []byte(g.ownToken)) == 1
	}
	// Storing comes first, so that a revocation is seen either here or by patrol.
	g.chains.Store(client.GetID(), state.PeerCertificates)
	peer, err := pki.PeerOf(*state)
	if err != nil || g.identity.CheckRevoked(state.PeerCertificates...) != nil {
		return false
	}
	publish, subscribe := subjectsOf(peer)
	client.RegisterUser(&server.User{Username: subject.Token(peer.Name), Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: publish},
		Subscribe: &server.SubjectPermission{Allow: subscribe},
	}})
	return true
}

// patrol drops the clients that are no longer trusted and forgets those that have left,
// until ctx ends.
func (g *gate) patrol(ctx context.Context, s *server.Server, log *slog.Logger) {
	for tick := time.Tick(time.Second); ctx.Err() == nil; {
		changed := g.identity.ListsChanged()
		for key, chain := range g.chains.Range {
			id := key.(uint64)
			if s.GetClient(id) == nil {
				g.chains.Delete(key)
			} else if err := g.identity.CheckTrusted(chain.([]*x509.Certificate)...); err != nil {
				log.Warn("dropping a NATS client", "error", err)
				_ = s.DisconnectClientByID(id) // It fails only if the client has just left.
			}
		}
		select {
		case <-ctx.Done():
		case <-changed:
		case <-tick:
		}
	}
}

// subjectsOf lets an agent speak as itself and hear nobody else. Everyone else
// may read.
func subjectsOf(peer pki.Peer) (publish, subscribe []string) {
	if peer.Role == pki.Agent {
		node := subject.Token(peer.Name)
		return []string{subject.Event + node + ".*", subject.Heartbeat + node, subject.CRLRequest + node},
			[]string{subject.Resync + node, subject.CRL, subject.CRLFor + node, subject.AgentInbox + node + ".>"}
	}
	publish = []string{
		"$JS.API.INFO",
		"$JS.API.STREAM.NAMES",
		"$JS.API.STREAM.INFO." + bus.Stream,
		"$JS.API.STREAM.MSG.GET." + bus.Stream,
		"$JS.API.CONSUMER.CREATE." + bus.Stream,
		"$JS.API.CONSUMER.CREATE." + bus.Stream + ".>",
		"$JS.API.CONSUMER.INFO." + bus.Stream + ".*",
		"$JS.API.CONSUMER.DELETE." + bus.Stream + ".*",
		"$JS.API.CONSUMER.MSG.NEXT." + bus.Stream + ".*",
		"$JS.ACK.>",
		"$JS.FC.>",
	}
	return publish, []string{subject.Root + ">", nats.InboxPrefix + ">"}
}
