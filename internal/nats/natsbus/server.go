package natsbus

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"strconv"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/internal/nats/localnats"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// embed starts the servers inside this process. Agents and collectors connect to the
// one for events, which without an identity is insecure.
func (h *Hub) embed(c HubConfig) error {
	host, service, err := net.SplitHostPort(c.Listen)
	port, portErr := strconv.ParseUint(service, 10, 16)
	if err != nil || portErr != nil {
		return fmt.Errorf("listen address %q is not HOST:PORT", c.Listen)
	}
	listener := &server.Options{Host: host, Port: int(port)}
	if port == 0 {
		listener.Port = server.RANDOM_PORT
	}
	config := localnats.Config{
		Dir: c.Dir, Listener: listener, Client: []nats.Option{nats.CustomInboxPrefix(subject.ControllerInbox), logErrors(c.Log)}, Log: c.Log,
	}
	config.Beside = func(_ context.Context, s *server.Server) { h.embedded.Store(s) }
	if c.Identity != nil {
		g := newGate(c.Identity, rand.Text(), c.Log)
		listener.TLSConfig, listener.TLSVerify, listener.TLSTimeout = c.Identity.ServerTLS(), true, 10
		listener.CustomClientAuthentication = g
		listener.MaxSubs = maxSubscriptions
		// Else a reader that stops reading would hold up the agents whose messages it has subscribed to.
		listener.NoFastProducerStall = true
		config.Token = g.ownToken
		config.Beside = func(ctx context.Context, s *server.Server) {
			h.embedded.Store(s)
			g.run(ctx, s)
		}
	} else if err := pki.RequireLoopback(c.Listen); err != nil {
		return err
	}
	streams, addr, err := localnats.Start(config)
	if err != nil {
		return err
	}
	h.store, h.events, h.addr = streams.Store, streams.Events, addr
	h.unwritable = streams.Unwritable
	h.closers = append(h.closers, streams.Close)
	return nil
}
