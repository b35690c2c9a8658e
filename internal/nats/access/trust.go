package access

import (
	"errors"
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// signingContext keeps an entry's signature from passing for that of another message.
const signingContext = "access entry\x00"

// ErrRevoked is wrapped by the error for all that a revoked controller of a cluster is asked to do.
var ErrRevoked = errors.New("this controller is revoked")

// CheckStanding wraps ErrRevoked if the certificate of a controller is revoked. It takes nil for no TLS.
func CheckStanding(id *pki.Identity) error {
	if id == nil {
		return nil
	}
	if err := id.CheckOwnRevoked(); err != nil {
		return fmt.Errorf("%w: %w", ErrRevoked, err)
	}
	return nil
}

// standing is nil for a controller that is alone, whose state directory is the only copy.
func (r *Replica) standing() error {
	if !r.shared {
		return nil
	}
	return CheckStanding(r.id)
}

func signedMessage(value []byte) []byte { return slices.Concat([]byte(signingContext), value) }

// checkSigner returns the controller that signed an entry, unless that is revoked by now or
// by the entries just before. NATS itself lets a revoked controller write.
func (r *Replica) checkSigner(e storedEntry, justRevoked pki.RevokedNames) (*pki.Signer, error) {
	if r.id == nil {
		return nil, nil
	}
	if len(e.note.Signature) == 0 {
		return nil, errors.New("it is not signed")
	}
	signer, err := r.id.VerifyController(signedMessage(e.note.Value), e.note.Signature, e.note.Signer)
	if err != nil {
		return nil, err
	}
	if justRevoked.Voids(signer.Chain[0]) {
		return nil, fmt.Errorf("%s was revoked before it stored that", signer.Peer)
	}
	return signer, nil
}

// counts reports whether the store has an entry that a newcomer would take. What a controller
// signed before its revocation is stored again by those that took it in time.
func (r *Replica) counts(key string) bool {
	e, stored := r.stored[key]
	return stored && (e.signer == nil || r.id.CheckRevoked(e.signer.Chain...) == nil)
}
