package pki

import (
	"crypto/x509"
	"slices"
	"time"
)

// Validity returns when the holder's certificate, and those sent with it, are valid.
func (id *Identity) Validity() (from, until time.Time) {
	chain := id.credentials.Load().chain
	from = slices.MaxFunc(chain, func(a, b *x509.Certificate) int { return a.NotBefore.Compare(b.NotBefore) }).NotBefore
	until = slices.MinFunc(chain, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }).NotAfter
	return from, until
}

// CheckOwn returns what a peer would refuse a server's identity for. It puts in
// force the revocation lists that Watch would, and writes nothing.
func (id *Identity) CheckOwn(stateDir string) error {
	c := id.credentials.Load()
	if err := c.verifyOwn(); err != nil {
		return err
	}
	id.revoked.mu.Lock()
	defer id.revoked.mu.Unlock()
	if err := id.loadKept(keptLists(stateDir)); err != nil {
		return err
	}
	for _, file := range newWatcher(id, stateDir, nil).listFiles {
		b, err := readBundle(file)
		if err != nil {
			return err
		}
		_ = id.acceptBundle(b) // One that is older, or of a retired authority, is not in force.
	}
	return id.CheckRevoked(c.chain...)
}
