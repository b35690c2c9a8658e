package pki

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	enrolmentContext = "pathpulse enrolment\x00"
	// enrolmentLife leaves room for clocks that differ. A request that is found later must not
	// give its key a certificate anew, since its holder may have been revoked meanwhile.
	enrolmentLife = 5 * time.Minute
)

// Enrolment is a controller's request for a certificate, to one that has the authority's
// key. Neither that key nor the new one leaves its machine.
type Enrolment struct {
	// Request is for Answer.
	Request []byte

	asker *Identity
	key   *ecdsa.PrivateKey
}

type enrolmentRequest struct {
	Role  Role      `json:"role"`
	Name  string    `json:"name"`
	Hosts []string  `json:"hosts,omitempty"`
	Key   []byte    `json:"key"`
	Time  time.Time `json:"time"`
}

// AskToEnrol makes a key, and a request for its certificate.
func (id *Identity) AskToEnrol(p Peer, hosts []string) (*Enrolment, error) {
	if _, err := identityTemplate(p, hosts); err != nil {
		return nil, fmt.Errorf("certificate for %s: %w", p, err)
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	if err != nil {
		return nil, err
	}
	c := id.credentials.Load()
	request, err := signText(enrolmentContext, enrolmentRequest{p.Role, p.Name, hosts, public, time.Now()}, c.chain, c.pair.PrivateKey)
	return &Enrolment{Request: request, asker: id, key: key}, err
}

// Answer returns the certificate for a request, and whose it is. The request must be recent,
// and come from a controller that id would admit.
func (a *Authority) Answer(request []byte, id *Identity) (der []byte, holder Peer, err error) {
	var r enrolmentRequest
	asker, err := openText(enrolmentContext, request, &r)
	if err == nil {
		err = id.checkSigner(asker)
	}
	if err != nil {
		return nil, holder, fmt.Errorf("the request's signature: %w", err)
	}
	holder = Peer{r.Name, r.Role}
	if time.Since(r.Time).Abs() > enrolmentLife {
		return nil, holder, fmt.Errorf("the request was made at %s: it is stale, or the controllers' clocks differ", r.Time.Format(time.RFC3339))
	}
	template, err := identityTemplate(holder, r.Hosts)
	if err != nil {
		return nil, holder, err
	}
	key, err := x509.ParsePKIXPublicKey(r.Key)
	if err != nil {
		return nil, holder, err
	}
	der, err = a.enrol(holder, template, key)
	return der, holder, err
}

// Finish writes the new identity to dir, with the certificate that Answer returned.
func (e *Enrolment) Finish(dir string, der []byte) error {
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return err
	}
	authorities := e.asker.credentials.Load().authorities
	i := slices.IndexFunc(authorities, func(authority *x509.Certificate) bool { return cert.CheckSignatureFrom(authority) == nil })
	if i < 0 || !e.key.PublicKey.Equal(cert.PublicKey) {
		return errors.New("the certificate that came back is for another key, or from an authority that this controller does not trust")
	}
	return writeIdentity(dir, authorities[i].Raw, e.key, der)
}
