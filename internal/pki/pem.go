package pki

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
)

const (
	certificateBlock = "CERTIFICATE"
	listBlock        = "X509 CRL"
)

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
