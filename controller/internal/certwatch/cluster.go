package certwatch

import (
	"context"
	"crypto/x509"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/peers"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	// maxWanted keeps a controller's announcements small.
	maxWanted = 16
	// askTimeout allows for a tick of this controller, one of the other, and one more of this.
	askTimeout = 5 * tickInterval
)

// exchange renews what the other controllers want, takes what they have renewed for this
// one, and announces its own wants. It returns the authorities whose keys the cluster has.
func (w *Watcher) exchange(others map[string]peers.Presence) (authorities []*x509.Certificate) {
	id := w.config.Identity
	authority := id.Authority()
	var renewed []*x509.Certificate
	for _, name := range slices.Sorted(maps.Keys(others)) {
		other := others[name]
		if !other.TakesPart() {
			continue
		}
		authorities = append(authorities, decode(other.Certificates.Authority)...)
		w.take(decode(other.Certificates.Renewed))
		for _, cert := range slices.Concat(decode(other.Certificates.Own), decode(other.Certificates.Wanted)) {
			if authority == nil || cert.IsCA || !pki.Due(cert) {
				continue
			}
			// A failure shows as a certificate that goes on expiring.
			if next, err := id.Renew(cert); err == nil {
				renewed = append(renewed, next)
			}
		}
	}

	w.mu.Lock()
	wanted := slices.SortedFunc(maps.Keys(w.wanted), func(a, b *x509.Certificate) int { return a.SerialNumber.Cmp(b.SerialNumber) })
	w.mu.Unlock()
	announced := peers.Certificates{Own: encode(id.Chain()...), Wanted: encode(wanted...), Renewed: encode(renewed...)}
	if authority != nil {
		announced.Authority = encode(authority)
		authorities = append(authorities, authority)
	}
	w.config.Announce(announced)
	return authorities
}

// take picks, from another controller's renewals, this one's and those that users wait for.
func (w *Watcher) take(renewed []*x509.Certificate) {
	id := w.config.Identity
	for _, next := range renewed {
		if pki.Renews(next, id.Own().Leaf()) {
			err := id.Install(next)
			if err != nil && w.installFault == nil {
				w.config.Log.Warn("cannot renew a certificate", "error", err)
			}
			w.installFault = err
		}
		w.mu.Lock()
		for old, answer := range w.wanted {
			if pki.Renews(next, old) && id.CheckTrusted(next) == nil {
				answer <- next
				delete(w.wanted, old)
			}
		}
		w.mu.Unlock()
	}
}

// RenewElsewhere has a user's certificate renewed by the controller that has its authority's key.
func (w *Watcher) RenewElsewhere(ctx context.Context, cert *x509.Certificate) (*x509.Certificate, error) {
	var authorities []*x509.Certificate
	for _, other := range w.config.Peers() {
		if other.TakesPart() {
			authorities = append(authorities, decode(other.Certificates.Authority)...)
		}
	}
	if !issuedByAny(cert, authorities) {
		return nil, errors.New("no running controller has the key of its authority")
	}
	answer := make(chan *x509.Certificate, 1)
	w.mu.Lock()
	_, asked := w.wanted[cert]
	full := asked || len(w.wanted) >= maxWanted
	if !full {
		w.wanted[cert] = answer
	}
	w.mu.Unlock()
	if full {
		return nil, errors.New("too many renewals are under way")
	}
	defer func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.wanted, cert)
	}()
	select {
	case next := <-answer:
		return next, nil
	case <-time.After(askTimeout):
		return nil, errors.New("the controller that has the key of its authority did not renew it")
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// issuedByAny goes by names. It only tells whether a renewal can be hoped for.
func issuedByAny(cert *x509.Certificate, authorities []*x509.Certificate) bool {
	return slices.ContainsFunc(authorities, func(authority *x509.Certificate) bool {
		return slices.Equal(cert.RawIssuer, authority.RawSubject)
	})
}

func encode(certs ...*x509.Certificate) string { return string(pki.EncodeCertificates(certs...)) }

// decode takes what it cannot read as nothing, which is what the first release announces.
func decode(text string) []*x509.Certificate {
	certs, _ := pki.DecodeCertificates([]byte(text))
	return certs
}
