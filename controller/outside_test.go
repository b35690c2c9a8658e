package controller

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"log/slog"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// outside is a certificate as a company's own authority might make it: RSA, with
// more in its subject than we need.
type outside struct {
	cert *x509.Certificate
	key  *rsa.PrivateKey
}

// newOutside makes an authority if there is no role, and a root if there is no issuer.
func newOutside(issuer *outside, role pki.Role, name string) *outside {
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: name, Organization: []string{"Example"}, OrganizationalUnit: []string{"Networks"}},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), BasicConstraintsValid: true,
		IsCA: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	}
	if role != "" {
		template.Subject.OrganizationalUnit = append(template.Subject.OrganizationalUnit, string(role))
		template.IsCA, template.KeyUsage = false, x509.KeyUsageDigitalSignature
		template.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth}
	}
	key := must(rsa.GenerateKey(rand.Reader, 2048))
	if issuer == nil {
		issuer = &outside{template, key}
	}
	return &outside{must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, issuer.cert, key.Public(), issuer.key)))), key}
}

func writePEM(t *testing.T, file, kind string, blocks ...[]byte) {
	var data []byte
	for _, der := range blocks {
		data = slices.Concat(data, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	if err := os.WriteFile(file, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestCertificatesOfAnOutsideAuthority(t *testing.T) {
	s := newSite(t)
	root := newOutside(nil, "", "Example Root")
	issuing := newOutside(root, "", "Example Issuing")
	issue := func(dir string, role pki.Role, name string) (*pki.Identity, *big.Int) {
		o := newOutside(issuing, role, name)
		writePEM(t, filepath.Join(dir, pki.CAFile), "CERTIFICATE", root.cert.Raw)
		writePEM(t, filepath.Join(dir, pki.CertFile), "CERTIFICATE", o.cert.Raw, issuing.cert.Raw)
		writePEM(t, filepath.Join(dir, pki.KeyFile), "RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(o.key))
		return must(pki.Load(dir)), o.cert.SerialNumber
	}
	s.stop()
	tlsDir := t.TempDir()
	issue(tlsDir, pki.Controller, "noc.example")
	s.start(func(c *Config) { c.StateDir, c.TLSDir = t.TempDir(), tlsDir })
	admin, _ := issue(t.TempDir(), pki.Admin, "noc")
	s.client = s.dial(admin)
	s.awaitAdmission(admin, true)

	// The agents move to the new authority while they run.
	revision := s.pe1.ConfigRevision()
	for _, a := range []*fakeAgent{s.pe1, s.pe2} {
		issue(a.tlsDir, pki.Agent, a.name)
		t.Cleanup(must(a.identity.Watch(t.TempDir(), slog.New(slog.DiscardHandler))))
	}
	s.await("/network/lsps[name=east]/state/status", "up")
	if err := s.apply(`"101"`, `"102"`); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the change to reach pe1", func() bool { return s.pe1.ConfigRevision() > revision })

	oncall, serial := issue(t.TempDir(), pki.ReadOnly, "oncall")
	s.awaitAdmission(oncall, true)
	writePEM(t, filepath.Join(tlsDir, "ca.crl"), "X509 CRL", must(x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number: big.NewInt(7), ThisUpdate: time.Now(), NextUpdate: time.Now().Add(time.Hour),
		RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: serial, RevocationTime: time.Now()}},
	}, issuing.cert, issuing.key)))
	s.awaitAdmission(oncall, false)
	s.awaitAdmission(admin, true)
	eventually(t, "pe1 to have the list", func() bool { return len(s.pe1.identity.Lists()) > 0 })
}
