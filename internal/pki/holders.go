package pki

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// holders says whose the revoked certificates are. A revocation list has only serial numbers, so
// that takes the certificates themselves.
type holders struct {
	mu sync.Mutex
	// known is by fingerprint.
	known map[string]*x509.Certificate
	// The rest is what lists says of those.
	lists    *listSet
	revoked  map[string]*x509.Certificate
	byHolder map[Peer]Revocations
}

// Revocations sums up the revoked certificates of one holder.
type Revocations struct {
	Count int
	// First is when the earliest was revoked.
	First time.Time
}

// Fingerprint returns the SHA-256 of a certificate, in hexadecimal.
func Fingerprint(cert *x509.Certificate) string {
	sum := sha256.Sum256(cert.Raw)
	return hex.EncodeToString(sum[:])
}

// Remember notes a certificate, so that its holder is known if it is or will be revoked.
func (id *Identity) Remember(cert *x509.Certificate) {
	h := id.lockHolders()
	defer h.mu.Unlock()
	if fingerprint := Fingerprint(cert); h.known[fingerprint] == nil {
		h.known[fingerprint] = cert
		id.judge(fingerprint, cert)
	}
}

// RememberIssued notes the certificates that the authority of a state directory has issued, if it has one.
func (id *Identity) RememberIssued(stateDir string) {
	dir := filepath.Join(AuthorityDir(stateDir), issuedDir)
	entries, _ := os.ReadDir(dir) // Revoking says what is wrong with the folder and its files.
	for _, entry := range entries {
		data, _ := os.ReadFile(filepath.Join(dir, entry.Name()))
		if certs, err := parseCertificates(data); err == nil {
			id.Remember(certs[0])
		}
	}
}

// RevocationsOf returns what is revoked of the holder's known certificates.
func (id *Identity) RevocationsOf(p Peer) Revocations {
	h := id.lockHolders()
	defer h.mu.Unlock()
	return h.byHolder[p]
}

// RevokedFingerprint returns the holder of a known certificate, if that is revoked.
func (id *Identity) RevokedFingerprint(fingerprint string) (_ Peer, revoked bool) {
	h := id.lockHolders()
	defer h.mu.Unlock()
	cert := h.revoked[fingerprint]
	if cert == nil {
		return Peer{}, false
	}
	p, _ := holder(cert) // judge has checked it.
	return p, true
}

// RevokedCertificates returns the known certificates that are revoked.
func (id *Identity) RevokedCertificates() (certs []*x509.Certificate) {
	h := id.lockHolders()
	defer h.mu.Unlock()
	for _, cert := range h.revoked {
		certs = append(certs, cert)
	}
	return certs
}

// RevokedAt returns when a certificate was revoked, or zero.
func (id *Identity) RevokedAt(cert *x509.Certificate) time.Time {
	if since, revoked := id.revoked.current.Load().revokedAt(cert); revoked {
		return since
	}
	return time.Time{}
}

// lockHolders returns them locked, and in step with the lists in force.
func (id *Identity) lockHolders() *holders {
	h := &id.holders
	h.mu.Lock()
	if h.known == nil {
		h.known = map[string]*x509.Certificate{}
	}
	if lists := id.revoked.current.Load(); lists != h.lists {
		h.lists, h.revoked, h.byHolder = lists, map[string]*x509.Certificate{}, map[Peer]Revocations{}
		for fingerprint, cert := range h.known {
			id.judge(fingerprint, cert)
		}
	}
	return h
}

func (id *Identity) judge(fingerprint string, cert *x509.Certificate) {
	p, err := holder(cert)
	if err != nil || id.CheckRevoked(cert) == nil {
		return
	}
	r := id.holders.byHolder[p]
	if at := id.RevokedAt(cert); r.Count == 0 || at.Before(r.First) {
		r.First = at
	}
	r.Count++
	id.holders.byHolder[p], id.holders.revoked[fingerprint] = r, cert
}
