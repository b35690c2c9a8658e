package pki

import (
	"crypto/x509"
	"maps"
	"sync"
	"time"
)

// successors has, for each key that a peer has shown, the chain that lasts longest.
type successors struct {
	mu    sync.Mutex
	byKey map[string][]*x509.Certificate
}

func (s *successors) note(chain []*x509.Certificate) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byKey == nil {
		s.byKey = map[string][]*x509.Certificate{}
	}
	if known := s.byKey[string(chain[0].RawSubjectPublicKeyInfo)]; known == nil || chain[0].NotAfter.After(known[0].NotAfter) {
		s.byKey[string(chain[0].RawSubjectPublicKeyInfo)] = chain
	}
}

// of returns the chain of a certificate's renewal, or nil if none is known.
func (s *successors) of(cert *x509.Certificate) []*x509.Certificate {
	s.mu.Lock()
	defer s.mu.Unlock()
	if known := s.byKey[string(cert.RawSubjectPublicKeyInfo)]; known != nil && Renews(known[0], cert) {
		return known
	}
	return nil
}

func (s *successors) forgetExpired() {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(s.byKey, func(_ string, chain []*x509.Certificate) bool { return now.After(chain[0].NotAfter) })
}
