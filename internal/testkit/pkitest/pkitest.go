// Package pkitest gives tests certificates that are about to expire, or have.
package pkitest

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
)

// Day is what certificates' lives are counted in.
const Day = 24 * time.Hour

// Read returns the first certificate in a file.
func Read(t testing.TB, file string) *x509.Certificate {
	t.Helper()
	data, err := os.ReadFile(file)
	check(t, err)
	block, _ := pem.Decode(data)
	if block == nil {
		t.Fatalf("%s has no PEM block", file)
	}
	cert, err := x509.ParseCertificate(block.Bytes)
	check(t, err)
	return cert
}

// Age replaces the certificate in a file with one that has only so long left, which may be
// negative, and returns that. The authority in caDir signs it, and does not record it.
func Age(t testing.TB, caDir, file string, left time.Duration) *x509.Certificate {
	t.Helper()
	authority, err := tls.LoadX509KeyPair(filepath.Join(caDir, "ca.crt"), filepath.Join(caDir, "ca.key"))
	check(t, err)
	template := Read(t, file)
	template.SerialNumber = nil
	template.NotAfter = time.Now().Add(left)
	template.NotBefore = template.NotAfter.AddDate(-5, 0, 0)
	der, err := x509.CreateCertificate(rand.Reader, template, authority.Leaf, template.PublicKey, authority.PrivateKey)
	check(t, err)
	check(t, atomicfile.Write(file, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o644))
	return Read(t, file)
}

// Protect makes a file a link to a copy elsewhere, as in a mounted secret. Unlike a
// folder's permissions, that keeps even root's renewals out.
func Protect(t testing.TB, file string) {
	t.Helper()
	target := filepath.Join(t.TempDir(), filepath.Base(file))
	check(t, os.Rename(file, target))
	check(t, os.Symlink(target, file))
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
