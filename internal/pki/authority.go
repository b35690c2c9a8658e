package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"
	"unicode/utf8"
)

const (
	authorityYears = 20
	identityYears  = 5
	// backdating lets a machine whose clock is behind accept a new certificate.
	backdating = 24 * time.Hour
	// authorityPrefix starts the name of each authority that we make.
	authorityPrefix = "pathpulse CA "
)

var hostName = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*$`)

// Authority is a certificate authority, kept in a directory.
type Authority struct {
	dir  string
	pair tls.Certificate
}

// OpenAuthority returns the authority in dir, and makes it on first use. One
// that is damaged is refused, since a new one would lock out every holder.
func OpenAuthority(dir string) (*Authority, error) {
	if absent(filepath.Join(dir, CAFile)) && absent(filepath.Join(dir, caKeyFile)) {
		if err := createAuthority(dir); err != nil {
			return nil, fmt.Errorf("making a certificate authority in %s: %w", dir, err)
		}
	}
	return LoadAuthority(dir)
}

// LoadAuthority returns the authority in dir, which must exist.
func LoadAuthority(dir string) (*Authority, error) {
	if err := authorityFormat.Check(dir); err != nil {
		return nil, fmt.Errorf("certificate authority: %w", err)
	}
	pair, err := readKeyPair(filepath.Join(dir, CAFile), filepath.Join(dir, caKeyFile))
	if err != nil {
		return nil, fmt.Errorf("certificate authority in %s: %w", dir, err)
	}
	return &Authority{dir, pair}, nil
}

func createAuthority(dir string) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	now := time.Now()
	template := &x509.Certificate{
		// The suffix tells two authorities apart in other tools' messages.
		Subject:               pkix.Name{CommonName: authorityPrefix + rand.Text()[:8]},
		NotBefore:             now.Add(-backdating),
		NotAfter:              now.AddDate(authorityYears, 0, 0),
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLenZero:        true,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if err := authorityFormat.Mark(dir); err != nil {
		return err
	}
	if err := writeKey(filepath.Join(dir, caKeyFile), key); err != nil {
		return err
	}
	return writeCertificate(filepath.Join(dir, CAFile), der)
}

// Issue writes a new identity to dir, over any that is there. Hosts are the
// names and addresses by which outside clients reach its server; localhost and
// the loopback addresses are always among them.
func (a *Authority) Issue(dir string, role Role, name string, hosts ...string) error {
	if err := a.issue(dir, Peer{name, role}, hosts); err != nil {
		return fmt.Errorf("certificate for %s: %w", Peer{name, role}, err)
	}
	return nil
}

func (a *Authority) issue(dir string, holder Peer, hosts []string) error {
	template, err := identityTemplate(holder, hosts)
	if err != nil {
		return err
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	der, err := a.enrol(holder, template, key.Public())
	if err != nil {
		return err
	}
	return writeIdentity(dir, a.pair.Leaf.Raw, key, der)
}

// enrol signs and records a certificate that no revocation so far covers.
func (a *Authority) enrol(holder Peer, template *x509.Certificate, key crypto.PublicKey) (der []byte, err error) {
	published, err := a.published()
	if err != nil {
		return nil, err
	}
	setEnrolled(template, nowOrAfter(published.names[holder]))
	if der, err = x509.CreateCertificate(rand.Reader, template, a.pair.Leaf, key, a.pair.PrivateKey); err != nil {
		return nil, err
	}
	return der, a.record(der)
}

func writeIdentity(dir string, authority []byte, key crypto.Signer, der []byte) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if err := identityFormat.Mark(dir); err != nil {
		return err
	}
	if err := writeCertificate(filepath.Join(dir, CAFile), authority); err != nil {
		return err
	}
	if err := writeKey(filepath.Join(dir, KeyFile), key); err != nil {
		return err
	}
	// The certificate comes last: Bootstrap takes it to mean that all is there.
	return writeCertificate(filepath.Join(dir, CertFile), der)
}

func identityTemplate(holder Peer, hosts []string) (*x509.Certificate, error) {
	if !slices.Contains(roles, holder.Role) {
		return nil, fmt.Errorf("the role must be one of %q", roles)
	}
	if holder.Name == "" || !utf8.ValidString(holder.Name) {
		return nil, errors.New("the name must be UTF-8 text, and not empty")
	}
	now := time.Now()
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: holder.Name, OrganizationalUnit: []string{string(holder.Role)}},
		NotBefore:             now.Add(-backdating),
		NotAfter:              now.AddDate(identityYears, 0, 0),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
		BasicConstraintsValid: true,
	}
	if holder.Role.serves() {
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	}
	return template, addHosts(template, hosts)
}

// IsHostName reports whether a certificate can hold this name.
func IsHostName(name string) bool { return hostName.MatchString(name) }

func addHosts(template *x509.Certificate, hosts []string) error {
	hosts = append([]string{"localhost", "127.0.0.1", "::1"}, hosts...)
	slices.Sort(hosts)
	for _, host := range slices.Compact(hosts) {
		ip, _ := netip.ParseAddr(host)
		switch {
		case host == "" || ip.IsUnspecified():
			// The host of a listener on every address names nothing.
		case ip.IsValid():
			template.IPAddresses = append(template.IPAddresses, ip.AsSlice())
		case IsHostName(host):
			template.DNSNames = append(template.DNSNames, host)
		default:
			return fmt.Errorf("host %q is neither an IP address nor a host name", host)
		}
	}
	return nil
}
