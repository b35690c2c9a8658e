package pki

import (
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

const (
	noticeBlock  = "PATHPULSE REVOKED NAMES"
	noticeFormat = 1
	// noticeContext keeps a signature from passing for one on anything else.
	noticeContext = "pathpulse revoked names\x00"
)

// notice is a set of revocations by name, signed by an authority or by a controller. It
// travels with the revocation lists, as a PEM block that other readers pass over.
type notice struct {
	names  RevokedNames
	signer []*x509.Certificate
	raw    []byte
}

// signedText is text with the signature of a certificate's holder.
type signedText struct {
	Format    int             `json:"format"`
	Text      json.RawMessage `json:"text"`
	Chain     [][]byte        `json:"chain"`
	Signature []byte          `json:"signature"`
}

func signatureScheme(cert *x509.Certificate) (x509.SignatureAlgorithm, crypto.Hash) {
	switch cert.PublicKeyAlgorithm {
	case x509.RSA:
		return x509.SHA256WithRSA, crypto.SHA256
	case x509.Ed25519:
		return x509.PureEd25519, 0
	default:
		return x509.ECDSAWithSHA256, crypto.SHA256
	}
}

// signText returns a value as JSON, signed for the purpose that context names.
func signText(context string, value any, chain []*x509.Certificate, key crypto.PrivateKey) ([]byte, error) {
	text, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	signed := signedText{Format: noticeFormat, Text: text}
	for _, cert := range chain {
		signed.Chain = append(signed.Chain, cert.Raw)
	}
	_, hash := signatureScheme(chain[0])
	if signed.Signature, err = crypto.SignMessage(key.(crypto.Signer), rand.Reader, append([]byte(context), text...), hash); err != nil {
		return nil, err
	}
	return json.Marshal(signed)
}

// openText checks the signature, and returns the signer. Whether to trust that is for the caller.
func openText(context string, data []byte, value any) (chain []*x509.Certificate, err error) {
	var signed signedText
	err = json.Unmarshal(data, &signed)
	switch {
	case signed.Format > noticeFormat:
		return nil, formatfile.Newer("it", signed.Format, noticeFormat)
	case err != nil:
		return nil, err
	case len(signed.Chain) == 0:
		return nil, errors.New("it is not signed")
	}
	for _, der := range signed.Chain {
		cert, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, err
		}
		chain = append(chain, cert)
	}
	algorithm, _ := signatureScheme(chain[0])
	if err := chain[0].CheckSignature(algorithm, append([]byte(context), signed.Text...), signed.Signature); err != nil {
		return nil, err
	}
	return chain, json.Unmarshal(signed.Text, value)
}

func signNotice(names RevokedNames, chain []*x509.Certificate, key crypto.PrivateKey) (*notice, error) {
	raw, err := signText(noticeContext, names, chain, key)
	if err != nil {
		return nil, fmt.Errorf("signing the revoked names: %w", err)
	}
	return parseNotice(raw)
}

func parseNotice(raw []byte) (n *notice, err error) {
	n = &notice{raw: raw}
	if n.signer, err = openText(noticeContext, raw, &n.names); err != nil {
		return nil, fmt.Errorf("the list of revoked names: %w", err)
	}
	return n, nil
}

func (n *notice) encode() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: noticeBlock, Bytes: n.raw})
}

// checkSigner accepts one of our authorities, or a controller that we would admit now.
func (id *Identity) checkSigner(chain []*x509.Certificate) error {
	c := id.credentials.Load()
	if slices.ContainsFunc(c.authorities, chain[0].Equal) {
		return nil
	}
	if err := c.verify(chain, x509.ExtKeyUsageClientAuth); err != nil {
		return fmt.Errorf("%q is not signed by an authority in %s, or is outside its dates", chain[0].Subject.CommonName, CAFile)
	}
	if signer, err := holder(chain[0]); err != nil || signer.Role != Controller {
		return fmt.Errorf("%q is not a controller", chain[0].Subject.CommonName)
	}
	return id.CheckRevoked(chain...)
}

// vouchedFor reports whether we hold a notice of these names that others would accept.
func (id *Identity) vouchedFor(names RevokedNames) bool {
	return slices.ContainsFunc(id.revoked.current.Load().notices, func(held *notice) bool {
		return held.names.covers(names) && id.checkSigner(held.signer) == nil
	})
}

func (id *Identity) acceptNotice(n *notice) error {
	if id.vouchedFor(n.names) {
		return nil
	}
	if err := id.checkSigner(n.signer); err != nil {
		return fmt.Errorf("the signer of a list of revoked names: %w", err)
	}
	id.addNotice(n)
	return nil
}

// addNotice puts a notice in force, in place of those that it covers.
func (id *Identity) addNotice(n *notice) {
	old := id.revoked.current.Load()
	if slices.ContainsFunc(old.notices, func(held *notice) bool { return slices.Equal(held.raw, n.raw) }) {
		return
	}
	notices := slices.DeleteFunc(slices.Clone(old.notices), func(held *notice) bool { return n.names.covers(held.names) })
	id.revoked.replace(old.lists, append(notices, n))
	if log := id.log.Load(); log != nil {
		log.Info("accepted a list of revoked names", "signer", n.signer[0].Subject.CommonName, "revoked", len(n.names))
	}
}

// revokeNames puts revocations in force, and signs them for the agents if nobody has.
func (id *Identity) revokeNames(names RevokedNames) error {
	id.revoked.mu.Lock()
	defer id.revoked.mu.Unlock()
	c := id.credentials.Load()
	inForce := id.revoked.current.Load().names.covers(names)
	// Signing again is of no use if nobody would accept our signature.
	if len(names) == 0 || id.vouchedFor(names) || inForce && id.checkSigner(c.chain) != nil {
		return id.revoked.save()
	}
	n, err := signNotice(names, c.chain, c.pair.PrivateKey)
	if err != nil {
		return err
	}
	id.addNotice(n)
	return id.revoked.save()
}
