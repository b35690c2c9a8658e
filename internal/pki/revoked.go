package pki

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/internal/atomicfile"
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
}

// listSet has the newest list of each authority. It never changes.
type listSet struct {
	lists    []*list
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

// CheckRevoked returns an error if any of the certificates is revoked. It checks
// nothing else about them. A list stays in force past its next update.
func (id *Identity) CheckRevoked(certs ...*x509.Certificate) error {
	for _, l := range id.revoked.current.Load().lists {
		for _, cert := range certs {
			// A serial number is unique only within one authority.
			since, listed := l.since[cert.SerialNumber.String()]
			if listed && bytes.Equal(cert.RawIssuer, l.RawIssuer) && cert.CheckSignatureFrom(l.signer) == nil {
				return fmt.Errorf("the certificate of %q was revoked at %s: enrol it again", cert.Subject.CommonName, since.Format(time.RFC3339))
			}
		}
	}
	return nil
}

// UntilRevoked returns a context that also ends, with the error of CheckRevoked
// as its cause, once any of the certificates is revoked.
func (id *Identity) UntilRevoked(ctx context.Context, certs ...*x509.Certificate) (context.Context, context.CancelFunc) {
	ctx, end := context.WithCancelCause(ctx)
	go func() {
		for ctx.Err() == nil {
			changed := id.ListsChanged()
			if err := id.CheckRevoked(certs...); err != nil {
				end(err)
			}
			select {
			case <-changed:
			case <-ctx.Done():
			}
		}
	}()
	return ctx, func() { end(nil) }
}

// ListsChanged returns a channel that is closed when a newer revocation list is
// next accepted.
func (id *Identity) ListsChanged() <-chan struct{} { return id.revoked.current.Load().replaced }

// Lists returns the revocation lists of the authorities that are trusted now, as
// PEM. It is empty if there are none.
func (id *Identity) Lists() []byte {
	var data []byte
	signers := id.credentials.Load().signers()
	for _, l := range id.revoked.current.Load().lists {
		if slices.ContainsFunc(signers, l.isFrom) {
			data = append(data, encodeList(l.Raw)...)
		}
	}
	return data
}

// AcceptLists puts PEM revocation lists in force. It refuses each that none of our
// authorities signed, or that is older than the one we have, and takes the rest.
func (id *Identity) AcceptLists(data []byte) error {
	crls, err := parseLists(data)
	if err != nil {
		return err
	}
	id.revoked.mu.Lock()
	defer id.revoked.mu.Unlock()
	for _, crl := range crls {
		err = errors.Join(err, id.acceptList(crl))
	}
	return errors.Join(err, id.revoked.save())
}

func (id *Identity) acceptList(crl *x509.RevocationList) error {
	l, err := verifyList(crl, id.credentials.Load().signers())
	if err != nil {
		return err
	}
	old := id.revoked.current.Load()
	lists := slices.Clone(old.lists)
	switch i := slices.IndexFunc(lists, func(held *list) bool { return held.isFrom(l.signer) }); {
	case i < 0:
		lists = append(lists, l)
	case bytes.Equal(l.RawTBSRevocationList, lists[i].RawTBSRevocationList):
		return nil
	case l.Number.Cmp(lists[i].Number) <= 0:
		return fmt.Errorf("revocation list number %d of %q is no newer than number %d, which stays in force", l.Number, l.Issuer, lists[i].Number)
	default:
		lists[i] = l
	}
	id.revoked.current.Store(&listSet{lists: lists, replaced: make(chan struct{})})
	id.revoked.unsaved = true
	close(old.replaced)
	if log := id.log.Load(); log != nil {
		log.Info("accepted a revocation list", "authority", l.Issuer.CommonName, "number", l.Number, "revoked", len(l.since))
	}
	return nil
}

func (r *revocations) save() error {
	if !r.unsaved || r.file == "" {
		return nil
	}
	var data []byte
	for _, l := range r.current.Load().lists {
		data = append(data, encodeList(l.Raw)...)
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
	crls, err := readLists(file)
	if err != nil {
		return err
	}
	id.revoked.mu.Lock()
	defer id.revoked.mu.Unlock()
	for _, crl := range crls {
		_ = id.acceptList(crl) // Its authority may have been retired since.
	}
	id.revoked.file, id.revoked.unsaved = file, false
	return nil
}

// readLists returns the lists in a file, which need not exist.
func readLists(file string) ([]*x509.RevocationList, error) {
	data, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	crls, err := parseLists(data)
	if err != nil {
		return nil, fmt.Errorf("revocation list %s: %w; restore it, or remove it", file, err)
	}
	return crls, nil
}
