package pki

import (
	"crypto"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

// The files of an identity's directory.
const (
	CAFile   = "ca.crt"
	CertFile = "tls.crt"
	KeyFile  = "tls.key"
)

// What lies beside CAFile in an authority's directory. An identity's directory
// may have a listFile too.
const (
	caKeyFile = "ca.key"
	listFile  = "ca.crl"
	issuedDir = "issued"
)

// The formats of an authority's directory, and of an identity's.
var (
	authorityFormat = formatfile.Format{Kind: "ca", Version: 1}
	identityFormat  = formatfile.Format{Kind: "tls", Version: 1}
)

// keptLists returns where a server keeps the revocation lists in force.
func keptLists(stateDir string) string { return filepath.Join(stateDir, "revoked.crl") }

// AuthorityDir returns where Bootstrap keeps the authority of a state directory.
func AuthorityDir(stateDir string) string { return filepath.Join(stateDir, "ca") }

// OwnDir returns where Bootstrap keeps the server's own identity.
func OwnDir(stateDir string) string { return filepath.Join(stateDir, "tls") }

// AdminDir returns where Bootstrap leaves the first admin's identity.
func AdminDir(stateDir string) string { return filepath.Join(stateDir, "admin") }

func writeCertificate(file string, der []byte) error {
	return atomicfile.Write(file, pem.EncodeToMemory(&pem.Block{Type: certificateBlock, Bytes: der}), 0o644)
}

func writeKey(file string, key crypto.Signer) error {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	return atomicfile.Write(file, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600)
}

// absent is false for a file that merely cannot be read, so that such a file is
// reported and never replaced.
func absent(file string) bool {
	_, err := os.Lstat(file)
	return errors.Is(err, fs.ErrNotExist)
}

// readStored reads a JSON file that has its version in the member "format". It leaves v as
// it is if there is no such file.
func readStored(file string, newest int, v any) (found bool, err error) {
	data, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return true, err
	}
	// The version is read first, since in a newer format the other members need not fit.
	var header struct {
		Format int `json:"format"`
	}
	err = json.Unmarshal(data, &header)
	if header.Format > newest {
		return true, formatfile.Newer(file, header.Format, newest)
	}
	if err == nil && header.Format < 1 {
		err = errors.New("it gives no format version")
	}
	if err == nil {
		err = json.Unmarshal(data, v)
	}
	if err != nil {
		return true, fmt.Errorf("%s is damaged: %w; restore it, or remove it", file, err)
	}
	return true, nil
}
