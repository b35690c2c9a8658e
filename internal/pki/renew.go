package pki

import (
	"bytes"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"
)

const (
	// RenewAhead is how long before it expires a certificate is renewed. It is long, so
	// that a spare router or a seldom used folder gets its turn.
	RenewAhead = 365 * 24 * time.Hour
	// Notice is how long before it expires a certificate that was not renewed is reported.
	Notice = 30 * 24 * time.Hour
)

// ErrNoAuthority says that the key of a certificate's authority is not at hand.
var ErrNoAuthority = errors.New("the key of its authority is not here")

// Due reports whether it is time to renew a certificate.
func Due(cert *x509.Certificate) bool { return time.Until(cert.NotAfter) < RenewAhead }

// Renews reports whether next is for the same holder and key as old, and lasts longer.
func Renews(next, old *x509.Certificate) bool {
	return bytes.Equal(next.RawSubjectPublicKeyInfo, old.RawSubjectPublicKeyInfo) &&
		bytes.Equal(next.RawSubject, old.RawSubject) && next.NotAfter.After(old.NotAfter)
}

// renewer renews certificates with the authority of a server's state directory.
type renewer struct {
	mu sync.Mutex
	// byKey has the latest renewal of each public key. A holder that asks again, or
	// cannot keep what it got, gets the same one, and so cannot fill the authority's disk.
	byKey map[string]*x509.Certificate
}

// Authority returns the certificate of the authority whose key this server has, or nil.
func (id *Identity) Authority() *x509.Certificate {
	a, err := id.authority()
	if err != nil {
		return nil
	}
	return a.pair.Leaf
}

func (id *Identity) authority() (*Authority, error) {
	dir := AuthorityDir(id.stateDir)
	if id.stateDir == "" || absent(filepath.Join(dir, caKeyFile)) {
		return nil, ErrNoAuthority
	}
	return LoadAuthority(dir)
}

// Renew issues the successor of a peer's certificate, which must be valid and due. The
// successor certifies the same key, so it is of use only to whoever holds that.
func (id *Identity) Renew(cert *x509.Certificate) (*x509.Certificate, error) {
	if err := id.CheckTrusted(cert); err != nil {
		return nil, err
	}
	if err := checkExpiry([]*x509.Certificate{cert}); err != nil {
		return nil, err
	}
	next, err := id.renew(cert)
	if err != nil {
		return nil, err
	}
	// From now on, the connections that were made with the old one may outlast it.
	return next, id.CheckTrusted(next)
}

// renew also takes a certificate that has expired.
func (id *Identity) renew(old *x509.Certificate) (*x509.Certificate, error) {
	if !Due(old) {
		return nil, fmt.Errorf("the certificate of %q is valid for over a year, and needs no renewal yet", old.Subject.CommonName)
	}
	a, err := id.authority()
	if err != nil {
		return nil, err
	}
	if old.CheckSignatureFrom(a.pair.Leaf) != nil {
		return nil, ErrNoAuthority
	}
	if err := checkExpiry([]*x509.Certificate{a.pair.Leaf}); err != nil {
		return nil, err
	}
	// Under the lock, a revocation either is on disk by now or will find the successor's record.
	unlock, err := lockAccess(id.stateDir)
	if err != nil {
		return nil, err
	}
	defer unlock()
	if err := id.takeLists(filepath.Join(a.dir, listFile)); err != nil {
		return nil, err
	}
	if err := id.CheckRevoked(old); err != nil {
		return nil, err
	}

	id.renewer.mu.Lock()
	defer id.renewer.mu.Unlock()
	key := string(old.RawSubjectPublicKeyInfo)
	if last := id.renewer.byKey[key]; last != nil && Renews(last, old) && !Due(last) && last.CheckSignatureFrom(a.pair.Leaf) == nil {
		return last, id.CheckRevoked(last)
	}
	next, err := a.reissue(old)
	if err != nil {
		return nil, fmt.Errorf("the authority in %s: %w", a.dir, withoutFileName(err))
	}
	if id.renewer.byKey == nil {
		id.renewer.byKey = map[string]*x509.Certificate{}
	}
	id.renewer.byKey[key] = next
	if log := id.log.Load(); log != nil {
		log.Info("renewed a certificate", "name", old.Subject.CommonName, "role", old.Subject.OrganizationalUnit, "expires", next.NotAfter)
	}
	return next, nil
}

// reissue signs and records a copy of a certificate with a new serial number and last date.
func (a *Authority) reissue(old *x509.Certificate) (*x509.Certificate, error) {
	template := &x509.Certificate{
		RawSubject: old.RawSubject,
		// The first date stays, so that a clock that is wrong, here or at the holder,
		// cannot replace a good certificate with one that is not valid yet.
		NotBefore:             old.NotBefore,
		NotAfter:              time.Now().AddDate(identityYears, 0, 0),
		KeyUsage:              old.KeyUsage,
		ExtKeyUsage:           old.ExtKeyUsage,
		BasicConstraintsValid: true,
		DNSNames:              old.DNSNames,
		IPAddresses:           old.IPAddresses,
		EmailAddresses:        old.EmailAddresses,
		URIs:                  old.URIs,
	}
	setEnrolled(template, enrolledAt(old))
	der, err := x509.CreateCertificate(rand.Reader, template, a.pair.Leaf, old.PublicKey, a.pair.PrivateKey)
	if err != nil {
		return nil, err
	}
	// The old one's record may have been lost with a restore.
	for _, issued := range [][]byte{old.Raw, der} {
		if err := a.record(issued); err != nil {
			return nil, err
		}
	}
	return x509.ParseCertificate(der)
}

// withoutFileName drops the name of a temporary file, which differs at each try.
func withoutFileName(err error) error {
	if cause := errors.Unwrap(err); cause != nil {
		return cause
	}
	return err
}
