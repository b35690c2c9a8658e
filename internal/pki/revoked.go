package pki

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
)

// deltaIndicator marks a list that holds only changes (RFC 5280 §5.2.4).
var deltaIndicator = asn1.ObjectIdentifier{2, 5, 29, 27}

// revocations are the lists that an identity has accepted.
type revocations struct {
	// current is read without the lock, so that no handshake waits for the disk.
	current atomic.Pointer[listSet]

	mu      sync.Mutex
	file    string // where the lists are kept, if anywhere
	unsaved bool

	// witness, if set, is shown each certificate that is checked.
	witness atomic.Pointer[func(*x509.Certificate)]
}

// ErrSuperseded is wrapped by the error for a revocation list that adds nothing to those in force.
var ErrSuperseded = errors.New("stays in force")

// listSet is what is revoked at one moment. It never changes.
type listSet struct {
	// lists has the newest list of each authority, and before that any older one of a
	// pathpulse authority that has an entry which the newest lacks.
	lists   []*list
	notices []*notice
	// names is the sum of the notices.
	names    RevokedNames
	replaced chan struct{}
}

// list is a revocation list whose signature has been checked.
type list struct {
	*x509.RevocationList
	signer *x509.Certificate
	since  map[string]time.Time // by serial number
}

func verifyList(crl *x509.RevocationList, signers []*x509.Certificate) (*list, error) {
	i := slices.IndexFunc(signers, func(signer *x509.Certificate) bool {
		return bytes.Equal(crl.RawIssuer, signer.RawSubject) && crl.CheckSignatureFrom(signer) == nil
	})
	switch {
	case i < 0:
		return nil, fmt.Errorf("the revocation list of %q is not signed by an authority in %s that may sign such lists", crl.Issuer, CAFile)
	case crl.Number == nil:
		return nil, fmt.Errorf("the revocation list of %q has no CRL number to tell it from an older one", crl.Issuer)
	}
	for _, extension := range crl.Extensions {
		if extension.Id.Equal(deltaIndicator) {
			return nil, fmt.Errorf("the revocation list of %q is a delta: use the complete one", crl.Issuer)
		}
	}
	l := &list{RevocationList: crl, signer: signers[i], since: map[string]time.Time{}}
	for _, entry := range crl.RevokedCertificateEntries {
		l.since[entry.SerialNumber.String()] = entry.RevocationTime
	}
	return l, nil
}

// isFrom compares names and keys, since an authority's own certificate may be renewed.
func (l *list) isFrom(authority *x509.Certificate) bool {
	return bytes.Equal(l.signer.RawSubject, authority.RawSubject) &&
		bytes.Equal(l.signer.RawSubjectPublicKeyInfo, authority.RawSubjectPublicKeyInfo)
}

// onlyGrows tells an authority of ours, whose list loses an entry only by accident, such as
// a restore. Other authorities drop entries on purpose, when those expire.
func (l *list) onlyGrows() bool { return strings.HasPrefix(l.Issuer.CommonName, authorityPrefix) }

// within reports whether each of its entries is on one of the lists.
func (l *list) within(lists ...*list) bool {
	for serial := range l.since {
		if !slices.ContainsFunc(lists, func(other *list) bool { _, listed := other.since[serial]; return listed }) {
			return false
		}
	}
	return true
}

// CheckRevoked returns an error if any of the certificates is revoked. It checks
// nothing else about them. A list stays in force past its next update.
func (id *Identity) CheckRevoked(certs ...*x509.Certificate) error {
	if witness := id.revoked.witness.Load(); witness != nil && len(certs) > 0 {
		(*witness)(certs[0])
	}
	set := id.revoked.current.Load()
	for _, cert := range certs {
		if since, revoked := set.revokedAt(cert); revoked {
			return fmt.Errorf("the certificate of %q was revoked at %s: enrol it again", cert.Subject.CommonName, since.Format(time.RFC3339))
		}
	}
	return nil
}

// CheckOwnRevoked is CheckRevoked for the certificates that the identity shows.
func (id *Identity) CheckOwnRevoked() error { return id.CheckRevoked(id.Chain()...) }

func (s *listSet) revokedAt(cert *x509.Certificate) (time.Time, bool) {
	for _, l := range s.lists {
		// A serial number is unique only within one authority.
		since, listed := l.since[cert.SerialNumber.String()]
		if listed && bytes.Equal(cert.RawIssuer, l.RawIssuer) && cert.CheckSignatureFrom(l.signer) == nil {
			return since, true
		}
	}
	if len(s.names) == 0 {
		return time.Time{}, false
	}
	p, _ := holder(cert) // Voids is false for one that names no holder.
	return s.names[p], s.names.Voids(cert)
}

// ListsChanged returns a channel that is closed when a newer revocation list is
// next accepted.
func (id *Identity) ListsChanged() <-chan struct{} { return id.revoked.current.Load().replaced }

// Lists returns the revocation lists of the authorities that are trusted now, and the
// lists of revoked names, as PEM. It is empty if there are none.
func (id *Identity) Lists() []byte {
	data := slices.Concat(id.CRLs()...)
	for _, n := range id.revoked.current.Load().notices {
		data = append(data, n.encode()...)
	}
	return data
}

// CRLs returns each revocation list of the authorities that are trusted now, as PEM.
func (id *Identity) CRLs() [][]byte {
	var crls [][]byte
	signers := id.credentials.Load().signers()
	for _, l := range id.revoked.current.Load().lists {
		if slices.ContainsFunc(signers, l.isFrom) {
			crls = append(crls, encodeList(l.Raw))
		}
	}
	return crls
}

// AcceptLists puts PEM revocation lists in force. It refuses each whose signer we do not
// trust, or that is older than the one we have and adds nothing to it, and takes the rest.
func (id *Identity) AcceptLists(data []byte) error {
	b, err := parseBundle(data)
	if err != nil {
		return err
	}
	id.revoked.mu.Lock()
	defer id.revoked.mu.Unlock()
	return errors.Join(id.acceptBundle(b), id.revoked.save())
}

// acceptBundle takes the CRLs first, since they may revoke the signer of a notice.
func (id *Identity) acceptBundle(b bundle) (err error) {
	for _, crl := range b.crls {
		err = errors.Join(err, id.acceptList(crl))
	}
	for _, n := range b.notices {
		err = errors.Join(err, id.acceptNotice(n))
	}
	return err
}

func (id *Identity) acceptList(crl *x509.RevocationList) error {
	l, err := verifyList(crl, id.credentials.Load().signers())
	if err != nil {
		return err
	}
	old := id.revoked.current.Load()
	siblings := slices.DeleteFunc(slices.Clone(old.lists), func(held *list) bool { return !held.isFrom(l.signer) })
	if slices.ContainsFunc(siblings, func(held *list) bool { return bytes.Equal(l.RawTBSRevocationList, held.RawTBSRevocationList) }) {
		return nil
	}
	if len(siblings) > 0 {
		newest := siblings[len(siblings)-1]
		if l.Number.Cmp(newest.Number) <= 0 && (!l.onlyGrows() || l.within(siblings...)) {
			return fmt.Errorf("revocation list number %d of %q is no newer than number %d, which %w", l.Number, l.Issuer, newest.Number, ErrSuperseded)
		}
	}
	lists := slices.DeleteFunc(slices.Clone(old.lists), func(held *list) bool {
		return held.isFrom(l.signer) && held.Number.Cmp(l.Number) <= 0 && (!l.onlyGrows() || held.within(l))
	})
	lists = append(lists, l)
	slices.SortStableFunc(lists, func(a, b *list) int { return a.Number.Cmp(b.Number) })
	id.revoked.replace(lists, old.notices)
	if log := id.log.Load(); log != nil {
		log.Info("accepted a revocation list", "authority", l.Issuer.CommonName, "number", l.Number, "revoked", len(l.since))
	}
	return nil
}

// replace is for the holder of the lock.
func (r *revocations) replace(lists []*list, notices []*notice) {
	next := &listSet{lists: lists, notices: notices, names: RevokedNames{}, replaced: make(chan struct{})}
	for _, n := range notices {
		next.names.addAll(n.names)
	}
	r.unsaved = true
	close(r.current.Swap(next).replaced)
}

func (r *revocations) save() error {
	if !r.unsaved || r.file == "" {
		return nil
	}
	var data []byte
	for _, l := range r.current.Load().lists {
		data = append(data, encodeList(l.Raw)...)
	}
	for _, n := range r.current.Load().notices {
		data = append(data, n.encode()...)
	}
	if err := atomicfile.Write(r.file, data, 0o644); err != nil {
		if cause := errors.Unwrap(err); cause != nil {
			err = cause // Without the temporary name, which differs at each try.
		}
		return fmt.Errorf("the list is in force, but cannot be kept in %s: %w", r.file, err)
	}
	r.unsaved = false
	return nil
}

// restoreLists takes up the lists kept in a file, and keeps later ones there.
func (id *Identity) restoreLists(file string) error {
	id.revoked.mu.Lock()
	defer id.revoked.mu.Unlock()
	if err := id.loadKept(file); err != nil {
		return err
	}
	id.revoked.file, id.revoked.unsaved = file, false
	return nil
}

// loadKept is for the holder of the lock, and a file that we wrote.
func (id *Identity) loadKept(file string) error {
	b, err := readBundle(file)
	if err != nil {
		return err
	}
	for _, crl := range b.crls {
		_ = id.acceptList(crl) // Its authority may have been retired since.
	}
	for _, n := range b.notices {
		id.addNotice(n) // Its signer was good when we took it, and a revocation does not lapse.
	}
	return nil
}

// bundle is the content of a file or a message of revocation lists.
type bundle struct {
	crls    []*x509.RevocationList
	notices []*notice
}

func parseBundle(data []byte) (b bundle, err error) {
	has := func(kind string) bool { return bytes.Contains(data, []byte("-----BEGIN "+kind)) }
	if has(listBlock) || !has(noticeBlock) {
		if b.crls, err = parseLists(data); err != nil {
			return bundle{}, err
		}
	}
	if has(noticeBlock) {
		b.notices, err = parsePEM(data, noticeBlock, parseNotice)
	}
	return b, err
}

// readBundle returns the lists in a file, which need not exist.
func readBundle(file string) (bundle, error) {
	data, err := readPEM(file)
	if errors.Is(err, fs.ErrNotExist) {
		return bundle{}, nil
	}
	if err != nil {
		return bundle{}, err
	}
	b, err := parseBundle(data)
	if err != nil {
		return bundle{}, fmt.Errorf("revocation list %s: %w; restore it, or remove it", file, err)
	}
	return b, nil
}
