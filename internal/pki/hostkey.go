package pki

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"path/filepath"

	"golang.org/x/crypto/ssh"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
)

// HostKey returns the SSH host key of a state directory. The first call makes it,
// and leaves its public half beside it for clients' known_hosts.
func HostKey(stateDir string) (ssh.Signer, error) {
	file := filepath.Join(stateDir, "ssh_host_key")
	if absent(file) {
		if err := NewSSHKey(file); err != nil {
			return nil, fmt.Errorf("SSH host key: %w", err)
		}
	}
	text, err := readPEM(file)
	if err != nil {
		return nil, fmt.Errorf("SSH host key: %w", err)
	}
	key, err := ssh.ParsePrivateKey(text)
	if err != nil {
		return nil, fmt.Errorf("SSH host key %s: %w", file, err)
	}
	return key, nil
}

// NewSSHKey writes a new private key to file, and its public half to file.pub.
func NewSSHKey(file string) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	public, err := ssh.NewPublicKey(key.Public())
	if err != nil {
		return err
	}
	if err := atomicfile.Write(file+".pub", ssh.MarshalAuthorizedKey(public), 0o644); err != nil {
		return err
	}
	// Every SSH library reads this form, and some do not read PKCS #8.
	der, err := x509.MarshalECPrivateKey(key)
	if err != nil {
		return err
	}
	return atomicfile.Write(file, pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: der}), 0o600)
}
