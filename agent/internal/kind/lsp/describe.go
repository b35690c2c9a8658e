package lsp

import (
	"errors"
	"fmt"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

func (s *ingress) Describe(out *status.Status) {
	c := s.config
	out.Labels, out.Interface, out.NextHop = c.Labels, c.Interface, c.NextHop
	out.Destination, out.RemoteAddress = s.destination(), s.Report().Peer
	out.Verification = s.describeVerification()
	out.Reverse = s.reverse.Describe(s.reverseSession())

	out.Keys, out.Binding, out.Route = [2]string{}, "", ""
	if c.Group {
		out.Keys[0] = s.entry
	}
	if s.flow != nil || s.entry != out.Name {
		out.Binding = s.entry
	}
	if s.flow != nil {
		out.Route = s.flow.route.String()
	}
	s.describeBootstrap(out)
	s.describeRoute(out)
}

func (s *ingress) describeVerification() bus.Verification {
	switch v := s.ping.Verification(); {
	case v.Result == "":
		return bus.Verification{}
	case v.Result == bus.Verified:
		return bus.Verification{Result: bus.Verified, ReturnCode: uint8(v.Code), Responder: v.Responder}
	case v.Result != bus.NoReply:
		return echo.Verification(v.Code, v.Responder)
	case v.WhileUp:
		detail := "BFD is up, but verification gets no reply: " + s.all.env.MissingReplies.Remedy() + "; or else the egress does not answer LSP Ping"
		return bus.Verification{Result: bus.NoReply, Detail: detail}
	}
	return bus.Verification{Result: bus.NoReply, Detail: "the echo requests got no reply"}
}

// describeBootstrap gives what LSP Ping has found as the reason, where that says more.
func (s *ingress) describeBootstrap(out *status.Status) {
	v, r := &out.Verification, s.Report()
	switch reason := out.Reason; {
	case reason == "" || reason == bus.Disabled || reason == bus.NoKey || reason == bus.CannotSend:
		return
	case v.Result != bus.Mismatch && s.reverse.KeepsDown(s.reverseSession()):
		out.Detail = out.Reverse.Detail
	case v.Result == bus.Mismatch || v.Result == bus.NotUnderstood && !s.reverse.Unsupported():
		out.Detail = v.Detail
	case reason != bus.NoAnswer:
		return
	case r.Heard || r.Refused != nil: // The detail says what is wrong with the egress's packets.
	case v.Result == bus.Verified:
		out.Detail = fmt.Sprintf("%v is the egress for the FEC, but no BFD packet has come from it", v.Responder)
	default:
		out.Detail = "no egress has answered the echo requests"
	}
	out.Reason = bus.BootstrapFailed
}

// describeRoute gives the lack of a route or of a label as the reason, where it is.
func (s *ingress) describeRoute(out *status.Status) {
	if missing, ok := errors.AsType[*routing.MissingError](s.Problem()); ok && out.Reason == bus.CannotSend {
		out.Reason = missing.Reason
		out.Verification = bus.Verification{}
	}
	if !s.mayLackLabel() {
		s.describeSignalling(&out.Verification)
		return
	}
	out.Verification = bus.Verification{} // That the next hop refuses the FEC is no news.
	switch out.Reason {
	case bus.Timeout, bus.PeerDown, bus.NoAnswer, bus.BootstrapFailed:
		prefix, _ := lspping.PrefixOf(s.config.FEC)
		out.Reason = bus.NoLabel
		out.Detail = fmt.Sprintf("the route to %v has no label, and next hop %v does not answer as its egress", prefix, s.config.NextHop)
	default:
	}
}

// describeSignalling qualifies a verification that found nothing wrong. An egress owns its
// prefix whichever protocol has labelled the way to it. So LSP Ping does not notice if the
// kernel's route has LDP's labels for a FEC of segment routing.
func (s *ingress) describeSignalling(v *bus.Verification) {
	c := s.config
	if c.Table == 0 || !s.Up() || v.Result == bus.Mismatch {
		return
	}
	_, isLDP := c.FEC.(lspping.LDP)
	switch isSR := lspping.IsSegment(c.FEC); {
	case isSR && s.signalling == frame.ByLDP:
		*v = bus.Verification{Result: bus.Mismatch, Detail: fmt.Sprintf("the route's label %s comes from LDP, not from segment routing", c.Labels)}
	case v.Result != bus.Verified:
	case isSR && s.signalling == frame.UnknownSignalling:
		v.Detail = "the kernel does not tell whether the label is segment routing's"
	case isLDP && s.signalling == frame.ByIGP:
		v.Detail = fmt.Sprintf("the route's label %s comes from segment routing, not from LDP", c.Labels)
	}
}
