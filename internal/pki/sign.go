package pki

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"
)

// signingContext keeps the signature of a message from passing for one that TLS made with the same key.
const signingContext = "pathpulse message 1\x00"

// Sign returns a signature of the message, and the certificates that vouch for it as DER.
func (id *Identity) Sign(message []byte) (signature, chain []byte, err error) {
	c := id.credentials.Load()
	key, ok := c.pair.PrivateKey.(crypto.Signer)
	if !ok {
		return nil, nil, fmt.Errorf("the key in %s cannot sign", id.dir)
	}
	hash := crypto.SHA256
	if _, hashesItself := key.Public().(ed25519.PublicKey); hashesItself {
		hash = 0
	}
	signature, err = crypto.SignMessage(key, rand.Reader, slices.Concat([]byte(signingContext), message), hash)
	return signature, slices.Concat(c.pair.Certificate...), err
}

// Signer is a holder whose certificate one of our authorities issued. It may be revoked.
type Signer struct {
	Peer
	// Chain has the holder's certificate first.
	Chain []*x509.Certificate
}

// ParseSigner verifies a chain that Sign returned. A certificate that has expired passes,
// since what it signed may be read long after.
func (id *Identity) ParseSigner(der []byte) (*Signer, error) {
	chain, err := x509.ParseCertificates(der)
	if err != nil {
		return nil, err
	}
	if len(chain) == 0 {
		return nil, errors.New("there is no certificate")
	}
	at := time.Now()
	if at.After(chain[0].NotAfter) {
		at = chain[0].NotAfter
	}
	_, err = chain[0].Verify(x509.VerifyOptions{
		Roots: id.credentials.Load().roots, Intermediates: poolOf(chain[1:]),
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}, CurrentTime: at,
	})
	if err != nil {
		return nil, err
	}
	peer, err := holder(chain[0])
	if err != nil {
		return nil, err
	}
	return &Signer{Peer: peer, Chain: chain}, nil
}

// Verify checks a signature that Sign returned.
func (s *Signer) Verify(message, signature []byte) error {
	algorithm := map[x509.PublicKeyAlgorithm]x509.SignatureAlgorithm{
		x509.ECDSA: x509.ECDSAWithSHA256, x509.RSA: x509.SHA256WithRSA, x509.Ed25519: x509.PureEd25519,
	}[s.Chain[0].PublicKeyAlgorithm]
	return s.Chain[0].CheckSignature(algorithm, slices.Concat([]byte(signingContext), message), signature)
}

// VerifyController checks what Sign returned, and that the signer is a controller which is not revoked.
func (id *Identity) VerifyController(message, signature, chain []byte) (signer *Signer, err error) {
	if c := id.credentials.Load(); slices.Equal(chain, slices.Concat(c.pair.Certificate...)) {
		signer = &Signer{c.holder, c.chain} // Our ca.crt need not have our own authority.
	} else if signer, err = id.ParseSigner(chain); err != nil {
		return nil, err
	}
	if signer.Role != Controller {
		return nil, fmt.Errorf("%s is not a controller", signer.Peer)
	}
	if err := signer.Verify(message, signature); err != nil {
		return nil, err
	}
	return signer, id.CheckRevoked(signer.Chain...)
}
