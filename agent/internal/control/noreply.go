package control

import (
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// A stateful firewall does not see echo requests leave along an LSP, so it takes the
// routed replies for strangers. This file reports that, at a bounded cost.

// recheckShare is the part of the pacer's rate that early verifications may take: one tenth.
const recheckShare = 10

// replyRemedy says what to do about echo requests that get no reply.
func (p *Plane) replyRemedy() string {
	return fmt.Sprintf("check that this router's firewall admits UDP from port %d to port %d (any port, as that changes at each start)",
		lspping.Port, p.ReplyPort)
}

// timeToSend returns how long the pacer takes for some echo requests.
func (p *Plane) timeToSend(requests int) time.Duration {
	return time.Duration(requests) * time.Second / time.Duration(p.config.Limits.IngressEchoRate)
}

// recheckAfter returns how soon a failed verification is repeated, if all that may fail
// with it cost so many messages. It is never later than the regular interval.
func (p *Plane) recheckAfter(interval time.Duration, messages int) time.Duration {
	return min(interval, max(recheck, recheckShare*p.timeToSend(messages)))
}

// setRepliesMissing sets a session's flag. The log tells of the first session that
// misses its replies, and of the last that gets them again.
func (e *end) setRepliesMissing(flag *bool, missing bool) {
	if *flag == missing {
		return
	}
	p := e.plane
	*flag = false
	others := p.anyRepliesMissing()
	*flag = missing
	switch {
	case others:
	case missing:
		p.Log.Warn("verification by LSP Ping gets no reply, though the session is up", "first", e.shown.name, "remedy", p.replyRemedy())
	default:
		p.Log.Info("verification by LSP Ping gets replies again")
	}
}

// anyRepliesMissing walks a map, which starts at random. So it takes few steps while
// many sessions miss their replies.
func (p *Plane) anyRepliesMissing() bool {
	for _, e := range p.ends {
		switch s := e.kind.(type) {
		case *ingress:
			if s.ping.repliesMissing && !e.ended {
				return true
			}
		case *head:
			if s.ping.repliesMissing && !e.ended {
				return true
			}
		}
	}
	return false
}
