package natsbus

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// The subjects with which a controller sees and drops the clients of outside servers. deploy/nats
// imports them from the system account.
const (
	listClients  = "pathpulse.nats.clients"
	clientJoined = "pathpulse.nats.connected.*"
	kickClient   = "pathpulse.nats.kick." // SERVER
)

const (
	// sweepInterval finds a client whose arrival was not announced to us.
	sweepInterval = 5 * time.Second
	// listWait is how long the servers have to answer. Nothing says how many there are.
	listWait  = time.Second
	listLimit = 256 // clients in one answer, which must fit a message
)

// outsideClient is a connection to an outside server.
type outsideClient struct {
	serverID string
	*server.ConnInfo
}

// isAgent goes by the name that the client gives itself, which is good enough for a message.
func (c outsideClient) isAgent(node string) bool {
	return c.Name == agentClientName(node)
}

func agentClientName(node string) string { return "pathpulse agent " + subject.Token(node) }

// eachClient passes on the clients that match a query, as the servers answer.
func (h *Hub) eachClient(ctx context.Context, query server.ConnzEventOptions, each func(outsideClient)) error {
	conn := h.events.Conn()
	answers, err := conn.SubscribeSync(conn.NewInbox())
	if err != nil {
		return err
	}
	defer func() { _ = answers.Unsubscribe() }() // It fails only if the connection is gone already.
	ask := func(query server.ConnzEventOptions) error {
		query.Username, query.Limit = true, listLimit
		data, err := json.Marshal(query)
		if err != nil {
			return err
		}
		return conn.PublishRequest(listClients, answers.Subject, data)
	}
	if err := ask(query); err != nil {
		return err
	}
	for answered := false; ; answered = true {
		wait, cancel := context.WithTimeout(ctx, listWait)
		m, err := answers.NextMsgWithContext(wait)
		cancel()
		if answered && errors.Is(err, context.DeadlineExceeded) {
			return nil
		} else if err != nil {
			return err
		}
		var answer server.ServerAPIConnzResponse
		if json.Unmarshal(m.Data, &answer) != nil || answer.Data == nil || answer.Server == nil {
			continue
		}
		for _, info := range answer.Data.Conns {
			each(outsideClient{answer.Data.ID, info})
		}
		if query.CID != 0 && answer.Server.Name == query.Name {
			return nil
		}
		if len(answer.Data.Conns) == listLimit {
			rest := query
			rest.Name, rest.Offset = answer.Server.Name, answer.Data.Offset+listLimit
			if err := ask(rest); err != nil {
				return err
			}
		}
	}
}

// AgentHosts returns the IP addresses from which agents of a name are connected, in order, and with
// their ports if they share one. It returns none if the servers do not tell.
func (h *Hub) AgentHosts(ctx context.Context, node string) (hosts []string) {
	var sockets []string
	note := func(c outsideClient) {
		if c.isAgent(node) {
			hosts = append(hosts, c.IP)
			sockets = append(sockets, net.JoinHostPort(c.IP, strconv.Itoa(c.Port)))
		}
	}
	if s := h.embedded.Load(); s == nil {
		_ = h.eachClient(ctx, server.ConnzEventOptions{}, note) // The first release's config does not allow it.
	} else if list, err := s.Connz(&server.ConnzOptions{Limit: s.NumClients()}); err == nil {
		for _, info := range list.Conns {
			note(outsideClient{ConnInfo: info})
		}
	}
	slices.Sort(hosts)
	if hosts = slices.Compact(hosts); len(hosts) == 1 && len(sockets) > 1 {
		return slices.Sorted(slices.Values(sockets))
	}
	return hosts
}

// bouncer drops the revoked clients of outside servers, each time that they connect, and those
// whose certificate has expired since they did. Every controller does so.
// Unlike an auth callout, that admits good clients while no controller runs.
type bouncer struct {
	hub      *Hub
	identity *pki.Identity
	complain rate.Sometimes
	announce rate.Sometimes
	// explain paces the lists that tell a controller why it is dropped.
	explain rate.Sometimes
	// unknown has when each unknown certificate of a revoked name was first met, by its fingerprint.
	unknown sync.Map
}

// guardOutside makes up for outside servers reading no revocation list.
func (h *Hub) guardOutside(id *pki.Identity) {
	h.screen = newScreen(id, h.roster)
	b := &bouncer{hub: h, identity: id, complain: rate.Sometimes{Interval: time.Hour}, announce: rate.Sometimes{First: 10, Interval: time.Minute}}
	b.explain.Interval = time.Second
	h.background(b.run)
}

func (b *bouncer) run(ctx context.Context) {
	var joins *nats.Subscription
	for ctx.Err() == nil {
		changed, wait := b.identity.ListsChanged(), sweepInterval
		if len(b.identity.Lists()) > 0 || b.identity.AnyExpired() {
			switch err := b.hub.eachClient(ctx, server.ConnzEventOptions{}, b.check); {
			case err == nil && joins == nil:
				// Only now, since a server with an older config would refuse it at each connection.
				joins, _ = b.hub.events.Conn().Subscribe(clientJoined, b.joined(ctx)) // It is tried again.
				wait = 0
			case errors.Is(err, nats.ErrNoResponders), err != nil && errors.Is(b.hub.events.Conn().LastError(), nats.ErrPermissionViolation):
				wait = time.Minute
				b.complain.Do(func() {
					b.hub.log.Warn("cannot drop revoked clients from NATS; give its servers the users.conf of this release")
				})
			}
		}
		select {
		case <-ctx.Done():
		case <-changed:
		case <-time.After(wait):
		}
	}
}

// joined checks each new client at once. The announcement lacks its certificate.
func (b *bouncer) joined(ctx context.Context) nats.MsgHandler {
	checks := make(chan struct{}, 1024)
	return func(m *nats.Msg) {
		var event server.ConnectEventMsg
		if json.Unmarshal(m.Data, &event) != nil || event.Client.ID == 0 {
			return
		}
		var query server.ConnzEventOptions
		query.CID, query.Name = event.Client.ID, event.Server.Name
		select {
		case checks <- struct{}{}:
			go func() {
				_ = b.hub.eachClient(ctx, query, b.check) // The next sweep finds it, too.
				<-checks
			}()
		default:
		}
	}
}

// suspect reports whether to take an unknown certificate for revoked. If its name is, that is so unless
// it was enrolled since, and then it is soon known.
func (b *bouncer) suspect(cert *server.TLSPeerCert, connected time.Time) bool {
	revoked := b.identity.NameRevokedAt(cert.Subject)
	if revoked.IsZero() {
		return false
	}
	met, _ := b.unknown.LoadOrStore(cert.CertSha256, time.Now())
	return connected.Before(revoked) || time.Since(met.(time.Time)) >= sweepInterval
}

func (b *bouncer) check(c outsideClient) {
	if len(c.TLSPeerCerts) == 0 || b.identity.CheckOwnRevoked() != nil {
		return
	}
	cert, why := c.TLSPeerCerts[0], "its certificate is revoked"
	drop, known := b.identity.RevokedFingerprint(cert.CertSha256)
	switch {
	case b.identity.ExpiredFingerprint(cert.CertSha256):
		drop, why = true, "its certificate has expired"
	case !known:
		drop = b.suspect(cert, c.Start)
		why = "its name was revoked, and no controller knows its certificate; if that is a later one, run any pathpulse command with it"
	}
	if !drop {
		return
	}
	b.announce.Do(func() {
		b.hub.log.Warn("dropping a NATS client", "holder", cert.Subject, "address", c.IP, "because", why)
	})
	if strings.Contains(cert.Subject, "OU="+string(pki.Controller)) {
		b.explain.Do(func() { b.hub.repeatLists(b.identity) })
	}
	request, err := json.Marshal(server.KickClientReq{CID: c.Cid})
	if err == nil {
		// The server acts only on a request, but its answer is of no use: the next sweep tells.
		conn := b.hub.events.Conn()
		_ = conn.PublishRequest(kickClient+c.serverID, conn.NewInbox(), request)
	}
}
