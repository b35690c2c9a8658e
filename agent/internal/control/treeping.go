package control

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// maxFollowUps bounds the requests to single tails in one verification, since
// each of them crosses the whole tree.
const maxFollowUps = 16

// firstVerification is how long a head that has come Up gives its tails to join.
const firstVerification = 5 * time.Second

// treePing is a head's side of LSP Ping (RFC 9780 §4.1, RFC 6425).
//
// A verification asks all tails at once, with a jitter that spreads their
// replies. Expected tails that stay silent are then asked one by one.
type treePing struct {
	queued   bool
	sequence uint32

	verifyTimer timer
	// first is the sequence number that began the verification under way.
	first uint32
	began time.Time
	// silent holds the expected tails that have not answered it. It is nil
	// between verifications.
	silent       map[netip.Addr]bool
	replies      int
	refusal      bus.Verification
	verification bus.Verification
	// early is set until the first verification since the head came Up has ended.
	early bool
	// repliesMissing is set from a verification that no tail answered until the next reply.
	repliesMissing bool
}

// pingSoon bootstraps the tails, and keeps the verifications going while Up.
func (s *head) pingSoon() {
	c, ping := s.config, &s.ping
	if !s.up() || c.VerifyInterval == 0 {
		ping.verifyTimer.stop()
		ping.silent, ping.verification = nil, bus.Verification{}
		ping.repliesMissing = false
	} else if !ping.verifyTimer.running() {
		ping.early = true
		spread := rand.N(1 + recheckShare*s.plane.timeToSend(len(s.plane.heads)))
		ping.verifyTimer.set(s.plane, min(c.VerifyInterval, firstVerification+spread), s.verify)
	}
	if !ping.queued {
		ping.queued = true
		s.plane.pace(s.bootstrap)
	}
}

// bootstrap asks for no reply, and repeats itself for the tails that join late.
func (s *head) bootstrap() bool {
	s.ping.queued = false
	if s.ended || s.params.AdminDown || s.config.Bootstrap != spec.ByLSPPing {
		return false
	}
	s.timer.set(s.plane, jittered(s.config.BootstrapInterval), s.pingSoon)
	s.request(lspping.Message{Header: lspping.Header{ReplyMode: lspping.NoReply}, Discriminator: s.session.Discriminator})
	return true
}

func (s *head) request(m lspping.Message) {
	s.ping.sequence++
	m.Type, m.Flags, m.FECs = lspping.Request, lspping.ValidateFEC, []lspping.FEC{s.config.FEC}
	m.Handle, m.Sequence, m.Sent = uint32(s.session.Discriminator), s.ping.sequence, lspping.NewTimestamp(time.Now())
	for _, wrapping := range s.echoes {
		s.plane.sendRequest(wrapping, &m)
	}
}

func (s *head) verify() {
	ping := &s.ping
	ping.first, ping.silent, ping.replies, ping.refusal = ping.sequence+1, make(map[netip.Addr]bool), 0, bus.Verification{}
	ping.began = time.Now()
	for _, tail := range s.config.Tails {
		ping.silent[tail] = true
	}
	s.request(lspping.Message{Header: lspping.Header{ReplyMode: lspping.ReplyUDP}, Jitter: s.config.VerifyJitter})
	ping.verifyTimer.set(s.plane, s.config.VerifyJitter+replyTimeout, s.followUp)
}

func (s *head) silentTails() []netip.Addr {
	return slices.SortedFunc(maps.Keys(s.ping.silent), netip.Addr.Compare)
}

func (s *head) followUp() {
	silent := s.silentTails()
	if len(silent) == 0 && s.ping.replies > 0 {
		s.conclude()
		return
	}
	if len(silent) == 0 { // No tail is listed, so all are asked again.
		s.request(lspping.Message{Header: lspping.Header{ReplyMode: lspping.ReplyUDP}, Jitter: s.config.VerifyJitter})
		s.ping.verifyTimer.set(s.plane, s.config.VerifyJitter+replyTimeout, s.conclude)
		return
	}
	for _, tail := range silent[:min(len(silent), maxFollowUps)] {
		s.request(lspping.Message{Header: lspping.Header{ReplyMode: lspping.ReplyUDP}, Responder: lspping.Responder{Address: tail}})
	}
	s.ping.verifyTimer.set(s.plane, replyTimeout, s.conclude)
}

func (s *head) conclude() {
	ping, next := &s.ping, s.config.VerifyInterval
	switch silent := s.silentTails(); {
	case ping.refusal.Result != "" && ping.early: // That tail's config may be on its way.
		next = min(next, recheck)
	case ping.refusal.Result != "":
		ping.verification, next = ping.refusal, min(next, recheck)
	case ping.replies == 0:
		detail := "no tail replied to verification: if the tails are up, " + s.plane.replyRemedy()
		ping.verification = bus.Verification{Result: bus.NoReply, Detail: detail}
		s.setRepliesMissing(&ping.repliesMissing, true)
	case len(silent) > 0: // The return code is that of the tails that did reply.
		detail := fmt.Sprintf("%d of %d tails did not reply, such as %v", len(silent), len(s.config.Tails), silent[0])
		ping.verification = bus.Verification{Result: bus.NoReply, ReturnCode: uint8(lspping.Egress), Detail: detail}
	default:
		ping.verification = bus.Verification{Result: bus.Verified, ReturnCode: uint8(lspping.Egress)}
	}
	if ping.verification.Result == bus.NoReply {
		next = s.plane.recheckAfter(next, len(s.plane.heads)*(1+len(s.config.Tails)))
	}
	ping.silent, ping.early = nil, false
	ping.verifyTimer.set(s.plane, jittered(next), s.verify)
	s.publish()
}

func (s *head) takeReply(reply *lspping.Message, a *frame.Arrival) bool {
	ping, from := &s.ping, a.IP.Src
	if ping.silent == nil || reply.Sequence-ping.first > ping.sequence-ping.first {
		return false
	}
	ping.replies++
	s.setRepliesMissing(&ping.repliesMissing, false)
	delete(ping.silent, from)
	if reply.Code != lspping.Egress {
		ping.refusal = verdictOf(reply, from)
	} else if r := s.records[from]; r != nil && r.status.Created.Before(ping.began) {
		s.clearRecord(from)
	}
	return true
}
