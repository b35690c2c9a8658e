package echo

import (
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

const (
	// ReplyTimeout is how long a verification waits for its reply.
	ReplyTimeout = 2 * time.Second
	// Recheck is how soon a failed verification is repeated.
	Recheck = 10 * time.Second
)

// Verdict returns what a reply's return code says of the FEC.
func Verdict(code lspping.ReturnCode) bus.Verdict {
	switch code {
	case lspping.Egress, lspping.MulticastReverse, lspping.ReverseNotFound:
		return bus.Verified
	case lspping.Malformed, lspping.NotUnderstood:
		return bus.NotUnderstood
	default:
		return bus.Mismatch
	}
}

// Verification puts a reply into words.
func Verification(code lspping.ReturnCode, from netip.Addr) bus.Verification {
	v := bus.Verification{Result: Verdict(code), ReturnCode: uint8(code), Responder: from}
	if v.Result != bus.Verified {
		v.Detail = fmt.Sprintf("%v answers: %v (code %d)", from, code, code)
	}
	return v
}

// MissingReplies holds the sessions that are Up and whose verifications get no reply. A
// stateful firewall does that: it does not see echo requests leave along an LSP, so it
// takes the routed replies for strangers. The log tells of the first such session, and of
// the last that gets its replies again.
type MissingReplies struct {
	remedy   string
	log      *slog.Logger
	sessions map[*session.Session]bool
}

// NewMissingReplies returns an empty set, for replies that should come to a UDP port.
func NewMissingReplies(replyPort uint16, log *slog.Logger) *MissingReplies {
	remedy := fmt.Sprintf("check that this router's firewall admits UDP from port %d to port %d (any port, as that changes at each start)",
		lspping.Port, replyPort)
	return &MissingReplies{remedy: remedy, log: log, sessions: make(map[*session.Session]bool)}
}

// Remedy says what to do about them.
func (m *MissingReplies) Remedy() string { return m.remedy }

// Add follows a verification that got no reply.
func (m *MissingReplies) Add(s *session.Session) {
	if len(m.sessions) == 0 {
		m.log.Warn("verification by LSP Ping gets no reply, though the session is up", "first", s.Name(), "remedy", m.remedy)
	}
	m.sessions[s] = true
}

// Answered follows a reply.
func (m *MissingReplies) Answered(s *session.Session) {
	if m.sessions[s] && len(m.sessions) == 1 {
		m.log.Info("verification by LSP Ping gets replies again")
	}
	delete(m.sessions, s)
}

// Forget is for a session that has ended, or no longer verifies.
func (m *MissingReplies) Forget(s *session.Session) { delete(m.sessions, s) }
