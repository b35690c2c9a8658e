package natsbus

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// An outside NATS server reads no revocation list, and does not say who sent a message. So an
// agent signs each one. Both headers are in base64.
const (
	signatureHeader   = "Pathpulse-Signature"
	certificateHeader = "Pathpulse-Certificate"
)

// maxSigners bounds the certificates that are kept parsed.
const maxSigners = 1 << 14

var errUnsigned = errors.New("it is not signed")

func signedPart(subject string, data []byte) []byte {
	return slices.Concat([]byte(subject), []byte{0}, data)
}

// signed makes an agent's message. Without an identity it has no signature.
func signed(id *pki.Identity, subject string, data []byte) (*nats.Msg, error) {
	m := &nats.Msg{Subject: subject, Data: data}
	if id == nil {
		return m, nil
	}
	signature, chain, err := id.Sign(signedPart(subject, data))
	if err != nil {
		return nil, fmt.Errorf("signing a message: %w", err)
	}
	m.Header = nats.Header{
		signatureHeader:   {base64.StdEncoding.EncodeToString(signature)},
		certificateHeader: {base64.StdEncoding.EncodeToString(chain)},
	}
	return m, nil
}

// screen keeps out what revoked agents send through an outside server. A nil screen passes all.
type screen struct {
	identity *pki.Identity
	roster   *roster

	mu      sync.Mutex
	signers map[string]*pki.Signer // by the header that has their certificates
	// Both are by node, and only for names that have a revoked certificate.
	signingBoot map[string]string
	unsigned    map[string]*unsignedAgent
}

// unsignedAgent stands for an agent of the first release that was enrolled again. It cannot sign, but
// it can tell its boot id over gNMI, and no other agent can learn that.
type unsignedAgent struct {
	bootID string
	// revoked is the name's last revocation when it was asked.
	revoked time.Time
	asked   time.Time
	asking  bool
}

func newScreen(id *pki.Identity, r *roster) *screen {
	return &screen{identity: id, roster: r, signers: map[string]*pki.Signer{}, signingBoot: map[string]string{}, unsigned: map[string]*unsignedAgent{}}
}

func plain(m jetstream.Msg) *nats.Msg {
	return &nats.Msg{Subject: m.Subject(), Header: m.Headers(), Data: m.Data()}
}

// decode returns the events of a message, if they are to be believed. A message of the history is
// judged by the time when it was stored. Without that, every revocation counts.
func (s *screen) decode(ctx context.Context, m *nats.Msg, stored time.Time) ([]bus.Event, error) {
	events, err := bus.Decode(m.Subject, m.Data)
	if err == nil && s != nil {
		err = s.check(ctx, m, events, stored)
	}
	if err != nil {
		return nil, err
	}
	return events, nil
}

func (s *screen) check(ctx context.Context, m *nats.Msg, events []bus.Event, stored time.Time) error {
	node := events[0].Node
	holder := pki.Peer{Name: node, Role: pki.Agent}
	signer, err := s.signerOf(m.Header.Get(certificateHeader), holder)
	revoked := s.identity.RevocationsOf(holder)
	// Checking the signer's certificate also makes it known, if it was not.
	signerRevoked := err == nil && s.identity.CheckRevoked(signer.Chain...) != nil
	if revoked.First.IsZero() && !signerRevoked || !stored.IsZero() && stored.Before(revoked.First) {
		return nil
	}
	if errors.Is(err, errUnsigned) {
		err = s.checkUnsigned(ctx, events, revoked.Last)
	} else if err == nil {
		err = s.checkSigned(m, events, signer, stored)
	}
	if err != nil {
		return fmt.Errorf("%s has a revoked certificate, and a message in its name is not proven to be from another: %w", holder, err)
	}
	return nil
}

func (s *screen) signerOf(header string, holder pki.Peer) (*pki.Signer, error) {
	if header == "" {
		return nil, errUnsigned
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	signer := s.signers[header]
	if signer == nil {
		chain, err := base64.StdEncoding.DecodeString(header)
		if err == nil {
			signer, err = s.identity.ParseSigner(chain)
		}
		if err != nil {
			return nil, fmt.Errorf("its certificate: %w", err)
		}
		if len(s.signers) >= maxSigners {
			clear(s.signers)
		}
		// A chain may be padded at will, and only one of an ordinary size is worth keeping.
		if len(header) <= 8<<10 {
			s.signers[header] = signer
		}
	}
	if signer.Peer != holder {
		return nil, fmt.Errorf("it is signed by %s", signer.Peer)
	}
	return signer, nil
}

func (s *screen) checkSigned(m *nats.Msg, events []bus.Event, signer *pki.Signer, stored time.Time) error {
	if err := s.identity.CheckRevoked(signer.Chain...); err != nil {
		if since := s.identity.RevokedAt(signer.Chain[0]); stored.IsZero() || !stored.Before(since) {
			return err
		}
	}
	signature, err := base64.StdEncoding.DecodeString(m.Header.Get(signatureHeader))
	if err == nil {
		err = signer.Verify(signedPart(m.Subject, m.Data), signature)
	}
	if err != nil {
		return fmt.Errorf("its signature: %w", err)
	}
	if e := events[0]; e.Type == bus.Heartbeat {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.signingBoot[e.Node] = e.BootID
	}
	return nil
}

func (s *screen) checkUnsigned(ctx context.Context, events []bus.Event, revoked time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	node := events[0].Node
	a := s.unsigned[node]
	if a == nil {
		a = &unsignedAgent{}
		s.unsigned[node] = a
	}
	ofAnotherBoot := func(e bus.Event) bool { return e.BootID != a.bootID }
	if a.revoked.Equal(revoked) && a.bootID != s.signingBoot[node] && !slices.ContainsFunc(events, ofAnotherBoot) {
		return nil
	}
	if !a.asking && time.Since(a.asked) >= identifyInterval {
		a.asking, a.asked = true, time.Now()
		go s.identify(ctx, node, a, revoked)
	}
	return errUnsigned
}

func (s *screen) identify(ctx context.Context, node string, a *unsignedAgent, revoked time.Time) {
	bootID := s.roster.bootAt(ctx, node)
	s.mu.Lock()
	defer s.mu.Unlock()
	if a.asking = false; bootID != "" {
		a.bootID, a.revoked = bootID, revoked
	}
}
