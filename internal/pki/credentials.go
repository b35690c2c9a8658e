package pki

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"path/filepath"
	"slices"
)

// credentials are the files of an identity at one moment. Only peers changes.
type credentials struct {
	files  identityFiles
	holder Peer
	pair   tls.Certificate
	// chain is the holder's certificate, and the intermediates sent with it.
	chain       []*x509.Certificate
	authorities []*x509.Certificate
	roots       *x509.CertPool
	own         Certificate

	peers knownPeers
	// replaced is closed once other credentials are in force.
	replaced chan struct{}
}

type identityFiles struct{ ca, cert, key []byte }

func readIdentityFiles(dir string) (f identityFiles, err error) {
	if err := identityFormat.Check(dir); err != nil {
		return f, err
	}
	if f.ca, err = readPEM(filepath.Join(dir, CAFile)); err != nil {
		return f, err
	}
	if f.cert, err = readPEM(filepath.Join(dir, CertFile)); err != nil {
		return f, err
	}
	f.key, err = readPEM(filepath.Join(dir, KeyFile))
	return f, err
}

func (f identityFiles) equal(g identityFiles) bool {
	return bytes.Equal(f.ca, g.ca) && bytes.Equal(f.cert, g.cert) && bytes.Equal(f.key, g.key)
}

func (f identityFiles) parse() (c *credentials, err error) {
	c = &credentials{files: f, replaced: make(chan struct{})}
	if c.authorities, err = parseCertificates(f.ca); err != nil {
		return nil, fmt.Errorf("%s: %w", CAFile, err)
	}
	if c.chain, err = parseCertificates(f.cert); err != nil {
		return nil, fmt.Errorf("%s: %w", CertFile, err)
	}
	if c.pair, err = tls.X509KeyPair(f.cert, f.key); err != nil {
		return nil, fmt.Errorf("%s and %s: %w", CertFile, KeyFile, err)
	}
	if c.holder, err = holder(c.chain[0]); err != nil {
		return nil, err
	}
	c.roots = poolOf(c.authorities)
	c.own = Certificate{c.holder, c.longestLivedPath(c.chain)}
	if c.own.Path == nil {
		c.own.Path = c.chain
	}
	return c, nil
}

// verify checks that a chain, leaf first, leads to one of the authorities.
func (c *credentials) verify(chain []*x509.Certificate, usage x509.ExtKeyUsage) error {
	_, err := chain[0].Verify(x509.VerifyOptions{Roots: c.roots, Intermediates: poolOf(chain[1:]), KeyUsages: []x509.ExtKeyUsage{usage}})
	return err
}

// verifyOwn checks the holder's chain as its peers will, in each of its uses.
func (c *credentials) verifyOwn() error {
	usages := []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}
	if c.holder.Role.serves() {
		usages = append(usages, x509.ExtKeyUsageServerAuth)
	}
	for _, usage := range usages {
		if err := c.verify(c.chain, usage); err != nil {
			return fmt.Errorf("%s does not verify against %s: %w", CertFile, CAFile, err)
		}
	}
	return nil
}

// signers returns the authorities whose revocation lists count.
func (c *credentials) signers() []*x509.Certificate {
	return slices.Concat(c.authorities, c.chain[1:])
}

func poolOf(certs []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, cert := range certs {
		pool.AddCert(cert)
	}
	return pool
}
