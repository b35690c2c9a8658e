package pki

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

// RenewedDir is the folder of a state directory that has the renewed certificates of
// identities whose own folder cannot be written.
const RenewedDir = "renewed"

var renewedFormat = formatfile.Format{Kind: RenewedDir, Version: 1}

// renewedFile is named after the key, so it stops counting when the holder is enrolled anew.
func renewedFile(stateDir string, cert *x509.Certificate) string {
	sum := sha256.Sum256(cert.RawSubjectPublicKeyInfo)
	return filepath.Join(stateDir, RenewedDir, fmt.Sprintf("%x.crt", sum[:16]))
}

// EncodeCertificates returns certificates as PEM.
func EncodeCertificates(certs ...*x509.Certificate) []byte {
	var data []byte
	for _, cert := range certs {
		data = append(data, pem.EncodeToMemory(&pem.Block{Type: certificateBlock, Bytes: cert.Raw})...)
	}
	return data
}

// DecodeCertificates returns the certificates in PEM data, of which there must be some.
func DecodeCertificates(data []byte) ([]*x509.Certificate, error) { return parseCertificates(data) }

// readFiles returns the files in an identity's folder, with the renewed certificate
// from the state directory in place of tls.crt if there is one.
func readFiles(dir, stateDir string) (identityFiles, error) {
	files, err := readIdentityFiles(dir)
	if err != nil || stateDir == "" || absent(filepath.Join(stateDir, RenewedDir)) {
		return files, err
	}
	enrolled, err := parseCertificates(files.cert)
	if err != nil {
		return files, fmt.Errorf("%s: %w", CertFile, err)
	}
	name := renewedFile(stateDir, enrolled[0])
	data, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return files, nil
	}
	if err := errors.Join(err, renewedFormat.Check(filepath.Dir(name))); err != nil {
		return files, err
	}
	renewed, err := parseCertificates(data)
	if err != nil {
		return files, fmt.Errorf("the renewed certificate %s: %w; restore it, or remove it", name, err)
	}
	// An operator may have had the same key certified by another authority since.
	if Renews(renewed[0], enrolled[0]) && renewed[0].Issuer.String() == enrolled[0].Issuer.String() {
		files.cert = data
	}
	return files, nil
}

// Install stores the successor of the identity's certificate, and uses it from then on.
// The key stays, so one file is replaced, and no crash can leave a pair that does not match.
func (id *Identity) Install(next *x509.Certificate) error {
	id.reloading.Lock()
	defer id.reloading.Unlock()
	// The files may be newer than what is in use: an operator's must not be overwritten.
	files, err := readFiles(id.dir, id.stateDir)
	if err != nil {
		return err
	}
	stored, err := files.parse()
	if err != nil {
		return err
	}
	old := stored.chain[0]
	if stored.holder != id.holder || !next.Equal(old) && !Renews(next, old) {
		return fmt.Errorf("the certificate offered is not a later one for the name and key of %s", id.holder)
	}
	if next.Issuer.String() != old.Issuer.String() {
		return fmt.Errorf("the certificate offered is from %q, and that of %s is from %q", next.Issuer, id.holder, old.Issuer)
	}
	files.cert = EncodeCertificates(next)
	c, err := files.parse()
	if err != nil {
		return err
	}
	if err := errors.Join(c.verifyOwn(), id.CheckRevoked(next)); err != nil {
		return err
	}
	if err := id.storeCertificate(next); err != nil {
		return err
	}
	id.use(c)
	return nil
}

// storeCertificate prefers the identity's own folder, where other programs find it too.
func (id *Identity) storeCertificate(cert *x509.Certificate) error {
	name, data := filepath.Join(id.dir, CertFile), EncodeCertificates(cert)
	inPlace := errors.New("it is a link, which another tool may keep")
	if info, err := os.Lstat(name); err != nil || info.Mode().IsRegular() {
		if inPlace = atomicfile.Write(name, data, 0o644); inPlace == nil {
			return nil
		}
	}
	if id.stateDir == "" {
		return fmt.Errorf("cannot replace %s: %w", name, withoutFileName(inPlace))
	}
	aside := renewedFile(id.stateDir, cert)
	err := os.MkdirAll(filepath.Dir(aside), 0o700)
	if err == nil {
		err = renewedFormat.Mark(filepath.Dir(aside))
	}
	if err == nil {
		err = atomicfile.Write(aside, data, 0o644)
	}
	if err != nil {
		return fmt.Errorf("cannot replace %s (%w), nor write in %s (%w)", name, withoutFileName(inPlace), filepath.Dir(aside), withoutFileName(err))
	}
	return nil
}

// use puts new credentials in force. The caller holds id.reloading.
func (id *Identity) use(c *credentials) {
	close(id.credentials.Swap(c).replaced)
	if log := id.log.Load(); log != nil {
		log.Info("loaded renewed certificates", "path", id.dir, "expires", c.chain[0].NotAfter, "authorities", len(c.authorities))
	}
}
