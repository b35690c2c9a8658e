// Package echo is the sending side of LSP Ping (RFC 8029), for all kinds of session: the
// port, the pacing of requests, and the pings and traces that are under way.
//
// Everything here needs the control plane's lock held, unless it says otherwise.
package echo

import (
	"log/slog"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// Port sends LSP Ping messages.
type Port struct {
	frames frame.Port
	// replyPort is the UDP port that replies to our requests come to.
	replyPort uint16
	routes    routing.Resolver
	log       *slog.Logger
	// warnings keeps the log from filling with messages that cannot be sent.
	warnings rate.Sometimes
}

// NewPort returns a Port that sends through frames, and asks for replies at a UDP port.
func NewPort(frames frame.Port, replyPort uint16, routes routing.Resolver, log *slog.Logger) *Port {
	return &Port{frames: frames, replyPort: replyPort, routes: routes, log: log, warnings: rate.Sometimes{Interval: time.Minute}}
}

// Requester is the session.Behaviour of a kind that sends echo requests.
type Requester interface {
	// TakeReply reports whether a reply answers a request that is outstanding.
	TakeReply(reply *lspping.Message, from *frame.Arrival) bool
}

// Request sends a session's echo request the way that a wrapping sends its BFD packets.
// The reply goes to the session's behaviour, which must be a Requester.
func (p *Port) Request(s *session.Session, w frame.Wrapping, m *lspping.Message) {
	m.Flags = lspping.ValidateFEC
	m.Type = lspping.Request
	err := p.sendRequest(w, m, s.Discriminator(), time.Now())
	p.Warn(err)
	s.NoteEchoSent(err)
}

func (p *Port) sendRequest(w frame.Wrapping, m *lspping.Message, handle bfd.Discriminator, now time.Time) error {
	m.Handle, m.Sent = uint32(handle), lspping.NewTimestamp(now)
	w.IP.SrcPort, w.IP.DstPort = p.replyPort, lspping.Port
	return p.Send(w, m)
}

// Send sends a message as it is.
func (p *Port) Send(w frame.Wrapping, m *lspping.Message) error {
	if err := p.routes.FollowRules(&w); err != nil {
		return err
	}
	out := []frame.Out{{Data: w.Append(nil, m.Append(nil)), Exit: w.Exit}}
	p.frames.Write(out)
	return out[0].Err
}

// Warn logs why a message could not be sent, unless that is nil or another was logged lately.
func (p *Port) Warn(err error) {
	if err != nil {
		p.warnings.Do(func() { p.log.Warn("cannot send an LSP Ping message; this is logged once a minute", "error", err) })
	}
}
