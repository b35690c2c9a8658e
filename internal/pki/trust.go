package pki

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	// recheckClock bounds a wait for an expiry, since timers do not follow a step of the clock.
	recheckClock = time.Minute
	// rememberPeers is how long a certificate stays among an identity's Peers after its last use.
	rememberPeers = 24 * time.Hour
)

// Certificate is one that a trusted authority issued. It may have expired, or been revoked.
type Certificate struct {
	Holder Peer
	// Path has the holder's certificate, then any intermediates, and last the authority's.
	Path []*x509.Certificate
}

// Leaf returns the holder's own certificate.
func (c Certificate) Leaf() *x509.Certificate { return c.Path[0] }

// Expires returns when the first certificate of the path does.
func (c Certificate) Expires() time.Time { return firstToExpire(c.Path).NotAfter }

func firstToExpire(certs []*x509.Certificate) *x509.Certificate {
	return slices.MinFunc(certs, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
}

// ExpiredError says that a certificate is past its last date.
type ExpiredError struct{ Certificate *x509.Certificate }

func (e ExpiredError) Error() string {
	name, date := e.Certificate.Subject.CommonName, e.Certificate.NotAfter.UTC().Format(time.RFC3339)
	if e.Certificate.IsCA {
		return fmt.Sprintf("the authority %q expired at %s: change to a new one", name, date)
	}
	return fmt.Sprintf("the certificate of %q expired at %s: enrol it again", name, date)
}

func checkExpiry(certs []*x509.Certificate) error {
	if first := firstToExpire(certs); time.Now().After(first.NotAfter) {
		return ExpiredError{first}
	}
	return nil
}

// knownPeers remembers the chains that lead to one set of authorities. Open connections
// are checked at each message, which must not cost a signature's check.
type knownPeers struct {
	mu     sync.Mutex
	byLeaf map[string]*knownPeer
}

type knownPeer struct {
	Certificate
	used time.Time
}

func (k *knownPeers) get(leaf *x509.Certificate) (Certificate, bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	known := k.byLeaf[string(leaf.Raw)]
	if known == nil {
		return Certificate{}, false
	}
	known.used = time.Now()
	return known.Certificate, true
}

func (k *knownPeers) put(c Certificate) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.byLeaf == nil {
		k.byLeaf = map[string]*knownPeer{}
	}
	k.byLeaf[string(c.Leaf().Raw)] = &knownPeer{c, time.Now()}
}

// Peers returns the certificates that have been inspected or checked in the last day.
func (id *Identity) Peers() []Certificate {
	id.successors.forgetExpired()
	k := &id.credentials.Load().peers
	k.mu.Lock()
	defer k.mu.Unlock()
	var recent []Certificate
	for leaf, known := range k.byLeaf {
		if time.Since(known.used) > rememberPeers {
			delete(k.byLeaf, leaf)
		} else {
			recent = append(recent, known.Certificate)
		}
	}
	return recent
}

// Inspect finds the way from a chain, leaf first, to an authority in ca.crt, whatever its dates.
func (id *Identity) Inspect(chain ...*x509.Certificate) (Certificate, error) {
	found, err := id.credentials.Load().inspect(chain)
	if err == nil {
		id.successors.note(chain)
	}
	return found, err
}

func (c *credentials) inspect(chain []*x509.Certificate) (Certificate, error) {
	if len(chain) == 0 {
		return Certificate{}, errors.New("the peer showed no certificate")
	}
	// One that has expired may since have been sent with a renewed intermediate.
	if known, ok := c.peers.get(chain[0]); ok && (len(chain) == 1 || checkExpiry(known.Path[1:]) == nil) {
		return known, nil
	}
	peer, err := holder(chain[0])
	if err != nil {
		return Certificate{}, err
	}
	path := c.longestLivedPath(chain)
	if path == nil {
		return Certificate{}, fmt.Errorf("the authority of %s is not in %s: enrol it with one that is", peer, CAFile)
	}
	found := Certificate{peer, path}
	if len(path) > 1 {
		c.peers.put(found)
	}
	return found, nil
}

// longestLivedPath returns nil if the chain leads to none of the authorities at any time.
func (c *credentials) longestLivedPath(chain []*x509.Certificate) []*x509.Certificate {
	// Package x509 verifies only for a given time. If a path was ever valid, it was
	// when the first of its certificates was about to expire.
	times := []time.Time{time.Now()}
	for _, cert := range slices.Concat(chain, c.authorities) {
		times = append(times, cert.NotAfter)
	}
	options := x509.VerifyOptions{Roots: c.roots, Intermediates: poolOf(chain[1:]), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}
	for _, options.CurrentTime = range times {
		if paths, err := chain[0].Verify(options); err == nil {
			return slices.MaxFunc(paths, func(a, b []*x509.Certificate) int {
				return firstToExpire(a).NotAfter.Compare(firstToExpire(b).NotAfter)
			})
		}
	}
	return nil
}

// CheckTrusted returns an error if a connection may no longer rest on a peer's chain: it
// has been revoked, it has expired with no renewal that we know of, or its authority has been
// taken out of ca.crt. It is cheap enough for each message. No chain, as of a user with a password, passes.
func (id *Identity) CheckTrusted(chain ...*x509.Certificate) error {
	_, err := id.trustedUntil(chain)
	return err
}

func (id *Identity) trustedUntil(chain []*x509.Certificate) (time.Time, error) {
	if len(chain) == 0 {
		return time.Now().Add(recheckClock), nil
	}
	if err := id.CheckRevoked(chain...); err != nil {
		return time.Time{}, err
	}
	found, err := id.Inspect(chain...)
	if err != nil {
		return time.Time{}, err
	}
	// The handshake proved the key, which a renewal has since certified for longer.
	if renewed := id.successors.of(chain[0]); renewed != nil && id.CheckRevoked(renewed...) == nil {
		if next, err := id.credentials.Load().inspect(renewed); err == nil && next.Expires().After(found.Expires()) {
			found = next
		}
	}
	return found.Expires(), checkExpiry(found.Path)
}

// WhileTrusted returns a context that also ends, with the error of CheckTrusted as
// its cause, once a peer's chain is no longer trusted.
func (id *Identity) WhileTrusted(ctx context.Context, chain ...*x509.Certificate) (context.Context, context.CancelFunc) {
	return id.while(ctx, func() (time.Time, error) { return id.trustedUntil(chain) })
}

// WhileBothValid is WhileTrusted for a client, which also leaves when the certificate
// that it showed expires, unless that has been renewed.
func (id *Identity) WhileBothValid(ctx context.Context, shown Certificate, server []*x509.Certificate) (context.Context, context.CancelFunc) {
	return id.while(ctx, func() (time.Time, error) {
		if own := id.Own(); Renews(own.Leaf(), shown.Leaf()) {
			shown = own
		}
		until, err := id.trustedUntil(server)
		if shown.Expires().Before(until) {
			until = shown.Expires()
		}
		return until, errors.Join(err, checkExpiry(shown.Path))
	})
}

// UntilRevoked returns a context that also ends once the identity's own certificate is revoked.
func (id *Identity) UntilRevoked(ctx context.Context) (context.Context, context.CancelFunc) {
	return id.while(ctx, func() (time.Time, error) { return time.Now().Add(recheckClock), id.CheckOwnRevoked() })
}

// while asks check again whenever its answer may have changed, and ends a context with its error.
func (id *Identity) while(ctx context.Context, check func() (until time.Time, err error)) (context.Context, context.CancelFunc) {
	ctx, end := context.WithCancelCause(ctx)
	go func() {
		for ctx.Err() == nil {
			listsChanged, filesChanged := id.ListsChanged(), id.credentials.Load().replaced
			until, err := check()
			if err != nil {
				end(err)
			}
			select {
			case <-listsChanged:
			case <-filesChanged:
			case <-time.After(min(time.Until(until)+time.Millisecond, recheckClock)):
			case <-ctx.Done():
			}
		}
	}()
	return ctx, func() { end(nil) }
}

// Own returns the identity's certificate. If its ca.crt has only the authorities of
// others, the path ends with the last certificate of tls.crt.
func (id *Identity) Own() Certificate { return id.credentials.Load().own }

// Chain returns the certificates that the identity shows.
func (id *Identity) Chain() []*x509.Certificate { return id.credentials.Load().chain }

// CheckExpiry returns an ExpiredError if the identity's own certificate has expired.
func (id *Identity) CheckExpiry() error { return checkExpiry(id.Own().Path) }
