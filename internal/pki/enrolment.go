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

// Order asks for a certificate, of a controller that has the authority's key. Neither that
// key nor the new one leaves its machine.
type Order struct {
	Role  Role     `json:"role"`
	Name  string   `json:"name"`
	Hosts []string `json:"hosts,omitempty"`
	Key   []byte   `json:"key"`
}

// Certified is the outcome of an Order, as DER.
type Certified struct {
	Certificate []byte `json:"certificate"`
	Authority   []byte `json:"authority"`
}

// Enrolment is an Order with its private key.
type Enrolment struct {
	Order Order
	key   *ecdsa.PrivateKey
}

// NewEnrolment makes a key, and the order of its certificate.
func NewEnrolment(p Peer, hosts []string) (*Enrolment, error) {
	if _, err := identityTemplate(p, hosts); err != nil {
		return nil, fmt.Errorf("certificate for %s: %w", p, err)
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	return &Enrolment{Order{p.Role, p.Name, hosts, public}, key}, err
}

// Finish writes the new identity to dir.
func (e *Enrolment) Finish(dir string, c Certified) error {
	return writeIdentity(dir, c.Authority, e.key, c.Certificate)
}

type enrolmentRequest struct {
	Order
	Time time.Time `json:"time"`
}

// Request signs an order for Answer.
func (id *Identity) Request(order Order) ([]byte, error) {
	c := id.credentials.Load()
	return signText(enrolmentContext, enrolmentRequest{order, time.Now()}, c.chain, c.pair.PrivateKey)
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

// CheckAnswer accepts a certificate for the order's key from one of our authorities.
func (id *Identity) CheckAnswer(order Order, der []byte) (Certified, error) {
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return Certified{}, err
	}
	authorities := id.credentials.Load().authorities
	i := slices.IndexFunc(authorities, func(authority *x509.Certificate) bool { return cert.CheckSignatureFrom(authority) == nil })
	if i < 0 || !slices.Equal(cert.RawSubjectPublicKeyInfo, order.Key) {
		return Certified{}, errors.New("the certificate that came back is for another key, or from an authority that this controller does not trust")
	}
	return Certified{der, authorities[i].Raw}, nil
}
