package natsbus

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/wire/subject"
)

// crlInterval is how often an agent asks for the revocation lists, in case it
// missed their announcement or could not yet verify them.
const crlInterval = time.Minute

// shareLists sends the revocation lists to all agents now and at each change, and
// to any one that asks, until the hub closes. One that asks gives its own, and so a
// controller learns again what it lost with a restore.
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
		if len(m.Data) > 0 && !bytes.Equal(m.Data, id.Lists()) {
			_ = id.AcceptLists(m.Data) // Signatures decide, and an agent's lists are often older.
		}
		h.listsAsked.Store(true)
		select {
		case <-h.listsReleased:
			send(subject.CRLFor + strings.TrimPrefix(m.Subject, subject.CRLRequest))
		default:
		}
	})
	if err != nil {
		return fmt.Errorf("sharing revocation lists: %w", err)
	}
	h.background(func(ctx context.Context) {
		select {
		case <-h.listsReleased:
		case <-ctx.Done():
		}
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

// hearLists takes the lists that the other controllers send. A revoked controller learns of
// that here, since it is dropped before it can read the store.
func (h *Hub) hearLists(id *pki.Identity) error {
	_, err := h.events.Conn().Subscribe(subject.CRL, func(m *nats.Msg) {
		if len(m.Data) > 0 && !bytes.Equal(m.Data, id.Lists()) {
			_ = id.AcceptLists(m.Data) // Signatures decide.
		}
	})
	return err
}

// repeatLists sends the lists to all once more, unless they are held.
func (h *Hub) repeatLists(id *pki.Identity) {
	select {
	case <-h.listsReleased:
		_ = h.events.Conn().Publish(subject.CRL, id.Lists()) // It is repeated when next needed.
	default:
	}
}

// ReleaseLists ends HubConfig.HoldLists. It must be called at most once.
func (h *Hub) ReleaseLists() { close(h.listsReleased) }

// ListsAsked reports whether any agent has asked for the revocation lists.
func (h *Hub) ListsAsked() bool { return h.listsAsked.Load() }

// RecallLists has each agent that is connected give its revocation lists at once.
func (h *Hub) RecallLists() {
	_ = h.events.Conn().Publish(subject.CRL, nil) // If it is lost, they still do each minute.
}

// hearLists passes the lists that come to the identity, which judges them by
// their signatures and not by their sender.
func (p *Publisher) hearLists(conn *nats.Conn) error {
	complain := &rate.Sometimes{Interval: crlInterval}
	for _, subject := range []string{subject.CRL, subject.CRLFor + subject.Token(p.config.Node)} {
		_, err := conn.Subscribe(subject, func(m *nats.Msg) {
			if len(m.Data) == 0 {
				signal(p.ask)
			} else if err := p.config.Identity.AcceptLists(m.Data); err != nil {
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
		held := p.config.Identity.Lists()
		if int64(len(held)) > conn.MaxPayload() {
			held = nil
		}
		_ = conn.Publish(subject.CRLRequest+subject.Token(p.config.Node), held) // If it is lost, we ask again.
	}
}
