package pki

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/pathpulse/pathpulse/internal/text/textfile"
)

const (
	certificateBlock = "CERTIFICATE"
	listBlock        = "X509 CRL"
)

// readPEM reads a file that an operator may have saved. Only its blocks need be text.
func readPEM(name string) ([]byte, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(textfile.NewReader(file))
}

func readKeyPair(certFile, keyFile string) (tls.Certificate, error) {
	cert, err := readPEM(certFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := readPEM(keyFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(cert, key)
}

// parsePEM parses each block of one type, of which there must be some. Package
// pem skips a damaged block, which would make half a bundle pass for a whole one.
func parsePEM[T any](data []byte, kind string, parse func([]byte) (T, error)) ([]T, error) {
	var values []T
	unread := bytes.Count(data, []byte("-----BEGIN"))
	block, rest := pem.Decode(data)
	for ; block != nil; block, rest = pem.Decode(rest) {
		if unread--; block.Type != kind {
			continue
		}
		value, err := parse(block.Bytes)
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	switch {
	case unread > 0 || bytes.HasPrefix(bytes.TrimSpace(rest), []byte("-")):
		return nil, errors.New("a PEM block is cut short or damaged")
	case len(values) == 0:
		return nil, fmt.Errorf("it holds no PEM block of the type %s", kind)
	}
	return values, nil
}

func parseCertificates(data []byte) ([]*x509.Certificate, error) {
	return parsePEM(data, certificateBlock, x509.ParseCertificate)
}

func parseLists(data []byte) ([]*x509.RevocationList, error) {
	return parsePEM(data, listBlock, x509.ParseRevocationList)
}

func encodeList(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: listBlock, Bytes: der})
}
