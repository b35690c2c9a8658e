package pki

import (
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/internal/atomicfile"
)

// Revoke puts each certificate that the authority of stateDir has issued to a
// holder on its revocation list, and returns how many were not on it yet.
func Revoke(stateDir string, p Peer) (int, error) {
	a, err := LoadAuthority(AuthorityDir(stateDir))
	if err != nil {
		return 0, err
	}
	unlock, err := a.lock()
	if err != nil {
		return 0, err
	}
	defer unlock()
	certs, err := a.issuedTo(p)
	if err != nil {
		return 0, err
	}
	// The server's copy counts too. It would refuse a list that started over
	// because the authority's was lost, or came back from a backup.
	file := filepath.Join(a.dir, listFile)
	last, err := a.newestList(file, keptLists(stateDir))
	if err != nil {
		return 0, err
	}

	now := time.Now()
	next := &x509.RevocationList{
		Number:     new(big.Int).Add(last.Number, big.NewInt(1)),
		ThisUpdate: now.Add(-backdating),
		// Nothing issues lists on a schedule.
		NextUpdate:                a.pair.Leaf.NotAfter,
		RevokedCertificateEntries: last.RevokedCertificateEntries,
	}
	added := 0
	for _, cert := range certs {
		if _, listed := last.since[cert.SerialNumber.String()]; !listed {
			next.RevokedCertificateEntries = append(next.RevokedCertificateEntries, x509.RevocationListEntry{SerialNumber: cert.SerialNumber, RevocationTime: now})
			added++
		}
	}
	der := last.Raw
	if added > 0 {
		if der, err = x509.CreateRevocationList(rand.Reader, next, a.pair.Leaf, a.pair.PrivateKey.(crypto.Signer)); err != nil {
			return 0, fmt.Errorf("signing the revocation list: %w", err)
		}
	}
	return added, atomicfile.Write(file, encodeList(der), 0o644)
}

// lock keeps two revocations from each writing a list without the other's entry.
func (a *Authority) lock() (unlock func(), err error) {
	dir, err := os.Open(a.dir)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX); err != nil {
		dir.Close()
		return nil, fmt.Errorf("locking %s: %w", a.dir, err)
	}
	return func() { dir.Close() }, nil
}

// record keeps a certificate, so that it can be revoked by its holder's name.
func (a *Authority) record(der []byte) error {
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return err
	}
	dir := filepath.Join(a.dir, issuedDir)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return writeCertificate(filepath.Join(dir, fmt.Sprintf("%X.crt", cert.SerialNumber)), der)
}

// issuedTo returns the recorded certificates of a holder, who must have some.
func (a *Authority) issuedTo(p Peer) ([]*x509.Certificate, error) {
	dir := filepath.Join(a.dir, issuedDir)
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var found []*x509.Certificate
	var hint string
	for _, entry := range entries {
		file := filepath.Join(dir, entry.Name())
		if filepath.Ext(file) != ".crt" {
			continue
		}
		data, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		certs, err := parseCertificates(data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
		switch other, _ := holder(certs[0]); {
		case other == p:
			found = append(found, certs[0])
		case other.Name == p.Name:
			hint = fmt.Sprintf("; did you mean %s?", other)
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("the authority in %s has issued no certificate to %s%s", a.dir, p, hint)
	}
	return found, nil
}

// newestList returns the authority's newest list in the files, or else an empty
// one with the number 0.
func (a *Authority) newestList(files ...string) (*list, error) {
	newest := &list{RevocationList: &x509.RevocationList{Number: new(big.Int)}}
	for _, file := range files {
		crls, err := readLists(file)
		if err != nil {
			return nil, err
		}
		for _, crl := range crls {
			if l, err := verifyList(crl, []*x509.Certificate{a.pair.Leaf}); err == nil && l.Number.Cmp(newest.Number) >= 0 {
				newest = l
			}
		}
	}
	return newest, nil
}
