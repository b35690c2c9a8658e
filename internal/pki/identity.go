package pki

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// Identity is a certificate with its key, and the authority that it trusts.
type Identity struct {
	holder Peer
	pair   tls.Certificate
	roots  *x509.CertPool
}

// Load reads the identity in dir: the files ca.crt, tls.crt and tls.key.
func Load(dir string) (*Identity, error) {
	id, err := load(dir)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("certificates in %s: %w; make them with `pathpulse enrol`", dir, err)
	}
	if err != nil {
		return nil, fmt.Errorf("certificates in %s: %w", dir, err)
	}
	return id, nil
}

func load(dir string) (*Identity, error) {
	authorities, err := os.ReadFile(filepath.Join(dir, CAFile))
	if err != nil {
		return nil, err
	}
	id := &Identity{roots: x509.NewCertPool()}
	if !id.roots.AppendCertsFromPEM(authorities) {
		return nil, fmt.Errorf("%s holds no PEM certificate", CAFile)
	}
	if id.pair, err = tls.LoadX509KeyPair(filepath.Join(dir, CertFile), filepath.Join(dir, KeyFile)); err != nil {
		return nil, err
	}
	if id.holder, err = holder(id.pair.Leaf); err != nil {
		return nil, err
	}
	return id, nil
}

// Bootstrap loads the identity in stateDir/tls. On first start it makes that
// one, an authority in stateDir/ca, and an admin's identity in stateDir/admin.
func Bootstrap(stateDir string, role Role, name string, hosts ...string) (*Identity, error) {
	dir := filepath.Join(stateDir, "tls")
	if absent(filepath.Join(dir, CertFile)) {
		authority, err := OpenAuthority(AuthorityDir(stateDir))
		if err != nil {
			return nil, err
		}
		if admin := AdminDir(stateDir); absent(filepath.Join(admin, CertFile)) {
			if err := authority.Issue(admin, Admin, "admin"); err != nil {
				return nil, err
			}
		}
		if err := authority.Issue(dir, role, name, hosts...); err != nil {
			return nil, err
		}
	}
	id, err := Load(dir)
	if err == nil && id.Role() != role {
		return nil, fmt.Errorf("%s belongs to %s: give this %s a state directory of its own", stateDir, id.holder, role)
	}
	return id, err
}

// Name returns the holder's name.
func (id *Identity) Name() string { return id.holder.Name }

// Role returns the holder's role.
func (id *Identity) Role() Role { return id.holder.Role }

// ServerTLS returns the config of a server that demands a client certificate of
// our authority.
func (id *Identity) ServerTLS() *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS12,
		Certificates: []tls.Certificate{id.pair},
		ClientAuth:   tls.RequireAndVerifyClientCert,
		ClientCAs:    id.roots,
	}
}

// ClientTLS returns the config of a client that verifies the server's chain and
// then asks accept about its holder. That takes the place of the host name
// check: a router keeps its name while its addresses change.
func (id *Identity) ClientTLS(accept func(Peer) error) *tls.Config {
	return &tls.Config{
		MinVersion:         tls.VersionTLS12,
		Certificates:       []tls.Certificate{id.pair},
		InsecureSkipVerify: true, // VerifyConnection does the verifying.
		VerifyConnection: func(state tls.ConnectionState) error {
			if err := id.verifyServer(state.PeerCertificates); err != nil {
				return err
			}
			peer, err := PeerOf(state)
			if err != nil {
				return err
			}
			return accept(peer)
		},
	}
}

func (id *Identity) verifyServer(chain []*x509.Certificate) error {
	if len(chain) == 0 {
		return errors.New("the server showed no certificate")
	}
	options := x509.VerifyOptions{Roots: id.roots, Intermediates: x509.NewCertPool()}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	_, err := chain[0].Verify(options)
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return errors.New("the server's certificate comes from another authority than ours: use certificates enrolled by its own")
	}
	if err != nil {
		return fmt.Errorf("the server's certificate: %w", err)
	}
	return nil
}
