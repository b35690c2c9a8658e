package natsbus

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/subject"
)

// crlInterval is how often an agent asks for the revocation lists, in case it
// missed their announcement or could not yet verify them.
const crlInterval = time.Minute

// shareLists sends the revocation lists to all agents now and at each change, and
// to any one that asks, until the hub closes.
func (h *Hub) shareLists(id *pki.Identity) error {
	conn, complain := h.events.Conn(), &rate.Sometimes{Interval: time.Minute}
	send := func(subject string) {
		if lists := id.Lists(); len(lists) > 0 {
			if err := conn.Publish(subject, lists); err != nil {
				complain.Do(func() { h.log.Warn("cannot send the revocation lists to the agents", "error", err) })
			}
		}
	}
	// A reply subject is ignored: it would let an agent choose where we publish.
	_, err := conn.Subscribe(subject.CRLRequest+"*", func(m *nats.Msg) {
		send(subject.CRLFor + strings.TrimPrefix(m.Subject, subject.CRLRequest))
	})
	if err != nil {
		return fmt.Errorf("sharing revocation lists: %w", err)
	}
	h.background(func(ctx context.Context) {
		for ctx.Err() == nil {
			changed := id.ListsChanged()
			send(subject.CRL)
			select {
			case <-changed:
			case <-ctx.Done():
			}
		}
	})
	return nil
}

// hearLists passes the lists that come to the identity, which judges them by
// their signatures and not by their sender.
func (p *Publisher) hearLists(conn *nats.Conn) error {
	complain := &rate.Sometimes{Interval: crlInterval}
	for _, subject := range []string{subject.CRL, subject.CRLFor + subject.Token(p.config.Node)} {
		_, err := conn.Subscribe(subject, func(m *nats.Msg) {
			if err := p.config.Identity.AcceptLists(m.Data); err != nil {
				complain.Do(func() { p.config.Log.Warn("trouble with a revocation list from NATS", "error", err) })
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// askForLists asks on each new connection and now and then, until ctx ends.
func (p *Publisher) askForLists(ctx context.Context, conn *nats.Conn) {
	for tick := time.Tick(crlInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		case <-p.ask:
		}
		_ = conn.Publish(subject.CRLRequest+subject.Token(p.config.Node), nil) // If it is lost, we ask again.
	}
}
