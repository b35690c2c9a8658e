package controller

import (
	"context"
	"crypto/x509"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// revokedCertNotes has each revoked certificate that any controller has known, as DER, by its fingerprint.
// A list has only serial numbers, and outside NATS servers tell only names and fingerprints.
const revokedCertNotes = "revoked-certificates"

const revokedCertsEvery = time.Second

// revokedCerts keeps an identity and those notes in step.
type revokedCerts struct {
	identity *pki.Identity
	stateDir string
	notes    *store.Notes[[]byte]
	stored   map[string]bool
}

// shareRevokedCerts learns whose the revoked certificates are. It returns what goes on with that until its context ends.
func (c *core) shareRevokedCerts(ctx context.Context, config Config) (run func(context.Context), err error) {
	if c.identity == nil || config.NATS == "" {
		return func(context.Context) {}, nil
	}
	notes, stored, err := store.OpenNotes[[]byte](ctx, c.hub.Store(), revokedCertNotes)
	if err != nil {
		return nil, err
	}
	r := &revokedCerts{identity: c.identity, stateDir: config.StateDir, notes: notes, stored: map[string]bool{}}
	changed := c.identity.ListsChanged()
	c.identity.RememberIssued(r.stateDir)
	return func(ctx context.Context) {
		complain := rate.Sometimes{Interval: time.Minute}
		for tick := time.Tick(revokedCertsEvery); ; {
			if err := r.exchange(ctx); err != nil && ctx.Err() == nil {
				complain.Do(func() { c.log.Warn("cannot share whose the revoked certificates are", "error", err) })
			}
			select {
			case <-ctx.Done():
				return
			case <-tick:
			case <-changed:
				changed = c.identity.ListsChanged()
				c.identity.RememberIssued(r.stateDir)
			}
		}
	}, r.take(stored)
}

func (r *revokedCerts) take(stored map[string][]byte) error {
	for fingerprint, der := range stored {
		cert, err := x509.ParseCertificate(der)
		if err != nil {
			return fmt.Errorf("stored %s: %s is damaged: %w", revokedCertNotes, fingerprint, err)
		}
		r.identity.Remember(cert)
		r.stored[fingerprint] = true
	}
	return nil
}

func (r *revokedCerts) exchange(ctx context.Context) error {
	if len(r.identity.Lists()) == 0 {
		return nil
	}
	for _, cert := range r.identity.RevokedCertificates() {
		if fingerprint := pki.Fingerprint(cert); !r.stored[fingerprint] {
			if err := r.notes.Put(ctx, fingerprint, cert.Raw); err != nil {
				return err
			}
			r.stored[fingerprint] = true
		}
	}
	news, err := r.notes.News(ctx)
	if err != nil {
		return err
	}
	return r.take(news)
}
