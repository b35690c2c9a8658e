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
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
)

// ErrUnknownHolder is wrapped by the error for a name that may be a typo.
var ErrUnknownHolder = errors.New("no certificate is known to have been issued")

// Outcome says what a revocation found.
type Outcome struct {
	// Known counts the holder's certificates that the state directory knows of, and Newly
	// those of them that were not yet revoked.
	Known, Newly int
	// User says that a user of that role and name was removed.
	User bool
	// Namesakes are the other known holders of that name, in any role and any case.
	Namesakes []Peer
	// Revocation covers all that the holder is known to have been given.
	Revocation Revocation
}

// UnsavedError is for a revocation or a removal that the state directory did not take, as when
// its disk is full. A running controller can still put it in force.
type UnsavedError struct {
	Revocation Revocation
	Err        error
}

func (e UnsavedError) Error() string { return withoutFileName(e.Err).Error() }
func (e UnsavedError) Unwrap() error { return e.Err }

// Survey returns what RevokeName would find, and changes nothing.
func Survey(stateDir string, p Peer) (Outcome, error) {
	a := NewAccess()
	_ = a.readUsers(stateDir) // RevokeName says what is wrong with them.
	if err := a.load(stateDir); err != nil {
		return Outcome{}, err
	}
	crls, err := knownCRLs(stateDir)
	return a.survey(p, crls), err
}

// knownCRLs has the server's copy too, which may have learnt more than the authority has signed.
func knownCRLs(stateDir string) ([]*x509.RevocationList, error) {
	kept, err := readBundle(keptLists(stateDir))
	if err != nil {
		return nil, err
	}
	own, err := readBundle(filepath.Join(AuthorityDir(stateDir), listFile))
	return slices.Concat(kept.crls, own.crls), err
}

// RevokeName revokes all that a role and name have been given so far: each certificate, known
// here or not, and a user's keys and password. If stateDir has the authority, that signs a new
// list. What cannot be written comes back as an UnsavedError.
func RevokeName(stateDir string, p Peer) (outcome Outcome, err error) {
	authority, err := authorityIn(stateDir)
	if err != nil {
		return outcome, err
	}
	unlock, err := lockAccess(stateDir)
	if err != nil {
		return outcome, err
	}
	defer unlock()
	a := NewAccess()
	// Damaged users must not keep a certificate from being revoked.
	usersErr := a.readUsers(stateDir)
	if err := a.load(stateDir); err != nil {
		return outcome, err
	}
	crls, err := knownCRLs(stateDir)
	if err != nil {
		return outcome, err
	}

	outcome = a.survey(p, crls)
	a.Revoked.Add(outcome.Revocation)
	a.dropRevokedUsers()
	if authority != nil {
		_, err = authority.publish(a, crls)
	}
	if err == nil {
		err = a.writeRevoked(stateDir)
	}
	if err == nil && usersErr != nil {
		return outcome, fmt.Errorf("the certificates of %s are revoked, but %w", p, usersErr)
	}
	if err == nil {
		err = a.writeUsers(stateDir)
	}
	if err != nil {
		return outcome, UnsavedError{outcome.Revocation, err}
	}
	return outcome, nil
}

func (a Access) survey(p Peer, crls []*x509.RevocationList) (outcome Outcome) {
	listed := map[IssuedID]bool{}
	for _, crl := range crls {
		issuer := authorityID(crl.RawIssuer)
		for _, entry := range crl.RevokedCertificateEntries {
			listed[IssuedID{issuer, fmt.Sprintf("%X", entry.SerialNumber)}] = true
		}
	}
	given := []time.Time{a.Revoked[p]}
	for _, c := range a.issuedTo(p) {
		given = append(given, c.Enrolled)
		outcome.Known++
		if !listed[c.IssuedID] && !a.Revoked.voids(p, c.Enrolled) {
			outcome.Newly++
		}
	}
	u, isUser := a.Users[p.Name]
	if isUser && u.Role == p.Role {
		given = append(given, u.Added)
		outcome.User = true
	}
	outcome.Namesakes = a.namesakes(p)
	outcome.Revocation = Revocation{p.Role, p.Name, nowOrAfter(given...)}
	return outcome
}

func (a Access) namesakes(p Peer) []Peer {
	var holders []Peer
	for _, c := range a.Issued {
		holders = append(holders, c.holder())
	}
	for _, u := range a.Users {
		holders = append(holders, Peer{u.Name, u.Role})
	}
	holders = slices.DeleteFunc(holders, func(other Peer) bool { return other == p || !strings.EqualFold(other.Name, p.Name) })
	slices.SortFunc(holders, func(x, y Peer) int { return strings.Compare(x.String(), y.String()) })
	return slices.Compact(holders)
}

// authorityIn returns nil for a state directory that has no authority.
func authorityIn(stateDir string) (*Authority, error) {
	if !HasAuthority(stateDir) {
		return nil, nil
	}
	return LoadAuthority(AuthorityDir(stateDir))
}

// HasAuthority reports whether a state directory has an authority's key.
func HasAuthority(stateDir string) bool {
	return !absent(filepath.Join(AuthorityDir(stateDir), caKeyFile))
}

// record keeps a certificate, so that a revocation of its holder finds its serial number.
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

// publication is what an authority has in its list file.
type publication struct {
	crls   []*x509.RevocationList
	notice *notice
	names  RevokedNames
}

func (a *Authority) published() (publication, error) {
	b, err := readBundle(filepath.Join(a.dir, listFile))
	p := publication{crls: b.crls, names: RevokedNames{}}
	for _, n := range b.notices {
		p.notice = n
		p.names.addAll(n.names)
	}
	return p, err
}

// publish writes a list that has every entry of its last one, of the others, and for the
// revoked names. It returns that list as PEM, even if it cannot be written.
func (a *Authority) publish(access Access, others []*x509.RevocationList) ([]byte, error) {
	last, err := a.published()
	if err != nil {
		return nil, err
	}
	access.Revoked.addAll(last.names)
	data, err := a.completeList(access, slices.Concat(last.crls, others))
	if err != nil {
		return nil, err
	}
	n := last.notice
	if !last.names.covers(access.Revoked) {
		if n, err = signNotice(access.Revoked, []*x509.Certificate{a.pair.Leaf}, a.pair.PrivateKey); err != nil {
			return nil, err
		}
	}
	if n != nil {
		data = append(data, n.encode()...)
	}
	file := filepath.Join(a.dir, listFile)
	if old, err := os.ReadFile(file); slices.Equal(old, data) && (err == nil || errors.Is(err, fs.ErrNotExist)) {
		return data, nil
	}
	return data, atomicfile.Write(file, data, 0o644)
}

// completeList returns the newest of our lists if it lacks nothing, and else signs a new one.
func (a *Authority) completeList(access Access, crls []*x509.RevocationList) ([]byte, error) {
	newest := &list{RevocationList: &x509.RevocationList{Number: new(big.Int)}}
	entries := map[string]x509.RevocationListEntry{}
	issuer := authorityID(a.pair.Leaf.RawSubject)
	for _, c := range access.Issued {
		if serial, ok := c.serial(); ok && c.Authority == issuer && access.Revoked.voids(c.holder(), c.Enrolled) {
			entries[serial.String()] = x509.RevocationListEntry{SerialNumber: serial, RevocationTime: access.Revoked[c.holder()]}
		}
	}
	for _, crl := range crls {
		l, err := verifyList(crl, []*x509.Certificate{a.pair.Leaf})
		if err != nil {
			continue // It is another authority's.
		}
		for _, entry := range l.RevokedCertificateEntries {
			entries[entry.SerialNumber.String()] = x509.RevocationListEntry{SerialNumber: entry.SerialNumber, RevocationTime: entry.RevocationTime}
		}
		if l.Number.Cmp(newest.Number) >= 0 {
			newest = l
		}
	}
	switch len(entries) {
	case 0:
		return nil, nil
	case len(newest.since):
		return encodeList(newest.Raw), nil
	}

	now := time.Now()
	next := &x509.RevocationList{
		// By the clock, the number does not go back when the authority is restored.
		Number:     big.NewInt(now.UnixMicro()),
		ThisUpdate: now.Add(-backdating),
		// Nothing issues lists on a schedule.
		NextUpdate: a.pair.Leaf.NotAfter,
	}
	if next.Number.Cmp(newest.Number) <= 0 {
		next.Number.Add(newest.Number, big.NewInt(1))
	}
	for _, entry := range entries {
		next.RevokedCertificateEntries = append(next.RevokedCertificateEntries, entry)
	}
	slices.SortFunc(next.RevokedCertificateEntries, func(a, b x509.RevocationListEntry) int { return a.SerialNumber.Cmp(b.SerialNumber) })
	der, err := x509.CreateRevocationList(rand.Reader, next, a.pair.Leaf, a.pair.PrivateKey.(crypto.Signer))
	if err != nil {
		return nil, fmt.Errorf("signing the revocation list: %w", err)
	}
	return encodeList(der), nil
}
