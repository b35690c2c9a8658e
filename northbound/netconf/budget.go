package netconf

import (
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
)

const (
	// allowance is what a request may use besides its user's share, so that one such as
	// kill-session works while others hold all of that.
	allowance = 256 << 10
	// sshWindow is what SSH lets a client send on a channel that is not being read.
	sshWindow = 2 << 20
	// sessionCost is charged for as long as a session lasts.
	sessionCost = sshWindow + allowance
	// queueCost is for the events that wait for a subscriber.
	queueCost = 1 << 20
)

// share is the memory that one request holds.
type share struct {
	claim *budget.Claim
	// mayStretch lets the request be oversize.
	mayStretch bool
	held       int
	// refusal is why the last Take failed.
	refusal error
}

func newShare(b *budget.Budget, user pki.Peer) *share {
	return &share{claim: b.Claim(user), mayStretch: user.Role == pki.Admin}
}

// Take reports whether there was room for n more bytes of a request.
func (s *share) Take(n int) bool { return s.take(n, s.mayStretch) }

// takeForReply is Take for a reply, which may be oversize whoever asked for it.
func (s *share) takeForReply(n int) bool { return s.take(n, true) }

func (s *share) take(n int, stretch bool) bool {
	take := s.claim.Take
	if stretch {
		take = s.claim.Stretch
	}
	if more := beyondAllowance(s.held+n) - beyondAllowance(s.held); more > 0 {
		if s.refusal = take(more); s.refusal != nil {
			return false
		}
	}
	s.held += n
	return true
}

// denied returns the error for the Take that failed.
func (s *share) denied() error { return denied(s.refusal) }

func denied(refusal error) error {
	return &rpcError{layer: "rpc", tag: "resource-denied", message: refusal.Error()}
}

// Release gives back all that is held.
func (s *share) Release() {
	s.claim.Release()
	s.held = 0
}

// keep returns a claim that outlasts the request, for what that holds and n more. Such
// a claim is never oversize. On an error, the request holds nothing any more.
func (s *share) keep(n int) (*budget.Claim, error) {
	kept, size := s.claim.Another(), s.held+n
	s.Release()
	if err := kept.Take(size); err != nil {
		return nil, denied(err)
	}
	return kept, nil
}

func beyondAllowance(n int) int { return max(0, n-allowance) }
