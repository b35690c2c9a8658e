package pki

import (
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"regexp"
	"slices"
	"sync"
	"time"
)

// holders says whose the revoked certificates are, for those who are shown only a name or a
// fingerprint. A revocation list has neither, so that takes the Keeper's record of certificates.
type holders struct {
	mu     sync.Mutex
	issued []Issued
	// expires has the end of each one's validity, by its fingerprint.
	expires map[string]time.Time
	// The rest is what lists says of those. It is out of date while lists is nil.
	lists *listSet
	// revoked has each known certificate, by its fingerprint.
	revoked  map[string]bool
	byHolder map[Peer]Revocations
}

// Revocations says when a holder's certificates were revoked. It is zero if none is known to be.
type Revocations struct{ First, Last time.Time }

func (r Revocations) with(at time.Time) Revocations {
	if r.First.IsZero() || at.Before(r.First) {
		r.First = at
	}
	if at.After(r.Last) {
		r.Last = at
	}
	return r
}

// fingerprint returns the SHA-256 of a certificate, in hexadecimal.
func fingerprint(cert *x509.Certificate) string {
	sum := sha256.Sum256(cert.Raw)
	return hex.EncodeToString(sum[:])
}

func (h *holders) setIssued(issued []Issued) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.issued, h.lists = issued, nil
	h.expires = make(map[string]time.Time, len(issued))
	for _, c := range issued {
		h.expires[c.SHA256] = c.Expires
	}
}

// ExpiredFingerprint reports whether the certificate with a SHA-256, in hexadecimal, is known and has expired.
func (id *Identity) ExpiredFingerprint(fingerprint string) bool {
	id.holders.mu.Lock()
	defer id.holders.mu.Unlock()
	expires, known := id.holders.expires[fingerprint]
	return known && time.Now().After(expires)
}

// AnyExpired reports whether any known certificate has expired.
func (id *Identity) AnyExpired() bool {
	id.holders.mu.Lock()
	defer id.holders.mu.Unlock()
	now := time.Now()
	return slices.ContainsFunc(id.holders.issued, func(c Issued) bool { return now.After(c.Expires) })
}

// RevocationsOf returns when a holder was revoked, by name or by a known certificate.
func (id *Identity) RevocationsOf(p Peer) Revocations {
	h := id.lockHolders()
	defer h.mu.Unlock()
	return h.byHolder[p]
}

// LockedOutSince returns when a holder was last revoked, or zero if it has a known certificate that is not.
func (id *Identity) LockedOutSince(p Peer) time.Time {
	h := id.lockHolders()
	defer h.mu.Unlock()
	last := h.byHolder[p].Last
	if last.IsZero() || slices.ContainsFunc(h.issued, func(c Issued) bool { return c.holder() == p && !h.revoked[c.SHA256] }) {
		return time.Time{}
	}
	return last
}

// RevokedFingerprint reports whether the certificate with a SHA-256, in hexadecimal, is revoked.
// That can be told only of one that is known.
func (id *Identity) RevokedFingerprint(fingerprint string) (revoked, known bool) {
	h := id.lockHolders()
	defer h.mu.Unlock()
	revoked, known = h.revoked[fingerprint]
	return revoked, known
}

// attribute matches one of a distinguished name, such as CN=pe1 (RFC 4514 §2.4).
var attribute = regexp.MustCompile(`(?s)(?:\\.|[^\\,+])+`)

// NameRevokedAt returns when the holder of a certificate was last revoked by name, given its subject
// as text. It is zero if never.
func (id *Identity) NameRevokedAt(subject string) time.Time {
	attributes := attribute.FindAllString(subject, -1)
	for p, through := range id.revoked.current.Load().names {
		if slices.Contains(attributes, "OU="+string(p.Role)) && slices.Contains(attributes, pkix.Name{CommonName: p.Name}.String()) {
			return through
		}
	}
	return time.Time{}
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
	if lists := id.revoked.current.Load(); lists != h.lists {
		h.judge(lists)
	}
	return h
}

func (h *holders) judge(lists *listSet) {
	h.lists, h.revoked, h.byHolder = lists, map[string]bool{}, map[Peer]Revocations{}
	for p, through := range lists.names {
		h.byHolder[p] = h.byHolder[p].with(through)
	}
	for _, c := range h.issued {
		since, listed := lists.listedAt(c)
		if listed {
			h.byHolder[c.holder()] = h.byHolder[c.holder()].with(since)
		}
		h.revoked[c.SHA256] = listed || lists.names.voids(c.holder(), c.Enrolled)
	}
}

func (s *listSet) listedAt(c Issued) (time.Time, bool) {
	serial, ok := c.serial()
	if !ok {
		return time.Time{}, false
	}
	for _, l := range s.lists {
		if since, listed := l.since[serial.String()]; listed && authorityID(l.RawIssuer) == c.Authority {
			return since, true
		}
	}
	return time.Time{}, false
}
