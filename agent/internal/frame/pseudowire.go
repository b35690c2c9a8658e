package frame

import (
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

// VCCV is how a packet came in a pseudowire's control channel.
type VCCV struct {
	// Form has no CC type for any other packet.
	vccv.Form
	// Session is zero under MPLS, and then so is the rest.
	Session l2tp.SessionID
	Cookie  []byte
	Tunnel  Tunnel
}

// Tunnel is the ends of an L2TPv3 tunnel. They have no ports over IP.
type Tunnel struct{ Local, Remote netip.AddrPort }

// unwrapPseudowire takes what follows a pseudowire's labels. Only a frame that
// has one of the marks of RFC 5085 §5.1 or RFC 7708 §3 is looked into.
func (a *Arrival) unwrapPseudowire(b []byte, controlWord bool) (err error) {
	labels := a.Labels()
	own := slices.Index(labels, a.Innermost())
	form := vccv.Form{ACH: len(b) > 0 && b[0]>>4 == 1}
	switch beneath := labels[own+1:]; {
	case len(beneath) == 1 && beneath[0] == mpls.GAL:
		form.CC, form.ACH = vccv.GAL, true
	case len(beneath) > 0:
		return drop.LabelStack
	case own > 0 && labels[own-1] == mpls.RouterAlert:
		form.CC = vccv.RouterAlert
	case a.innerTTL == 1:
		form.CC = vccv.TTLExpiry
	case controlWord && form.ACH:
		form.CC = vccv.InBand
	default:
		return drop.NotOAM
	}
	if a.VCCV.Form = form; form.ACH {
		if a.Channel, b, err = mpls.ParseACH(b); err != nil {
			return err
		}
	}
	return a.unwrapVCCV(b)
}

func (a *Arrival) unwrapL2TP(b []byte, local *Local) (err error) {
	v := &a.VCCV
	v.Tunnel = Tunnel{netip.AddrPortFrom(a.IP.Dst, a.IP.DstPort), netip.AddrPortFrom(a.IP.Src, a.IP.SrcPort)}
	if v.Session, b, err = l2tp.ParseSession(b, a.IP.DstPort != 0); err != nil {
		return err
	}
	cookieSize, known := local.Sessions[v.Session]
	if !known {
		return drop.NoSession
	}
	if v.Cookie, a.Channel, b, err = l2tp.ParseVCCV(b, cookieSize); err != nil {
		return err
	}
	a.Routed, v.CC, v.ACH = false, vccv.InBand, true
	return a.unwrapVCCV(b)
}

func (a *Arrival) unwrapVCCV(b []byte) error {
	switch {
	case a.Channel == mpls.ChannelBFD:
		a.IP, a.Payload, a.VCCV.Raw = ipudp.Header{}, b, true
		return nil
	case a.VCCV.ACH && a.Channel != mpls.ChannelIPv4 && a.Channel != mpls.ChannelIPv6:
		return drop.ChannelType
	}
	return a.unwrapIP(b)
}

// inChannel completes a wrapping with what a CV type puts around BFD, and returns
// its channel type (RFC 5885 §3.2).
func (w *Wrapping) inChannel(cv vccv.CV, from, to netip.AddrPort) mpls.Channel {
	switch w.IP, w.Bare = header(from, to, maxTTL), cv.IsRaw(); {
	case w.Bare:
		return mpls.ChannelBFD
	case to.Addr().Is4():
		return mpls.ChannelIPv4
	}
	return mpls.ChannelIPv6
}

// InPseudowire wraps packets for the control channel of an MPLS pseudowire, which
// a tunnel carries.
func InPseudowire(c vccv.Channel, from, to netip.AddrPort, label mpls.Label, tunnel Push, next Neighbour) Wrapping {
	own := []mpls.Entry{{Label: label, TTL: maxTTL}}
	switch c.CC {
	case vccv.InBand:
	case vccv.RouterAlert:
		own = slices.Insert(own, 0, mpls.Entry{Label: mpls.RouterAlert, TTL: maxTTL})
	case vccv.TTLExpiry:
		own[0].TTL = 1
	case vccv.GAL:
		own = append(own, mpls.Entry{Label: mpls.GAL, TTL: 1})
	}
	w := towards(next, from.Port())
	lead, channel := tunnel.encode(own...), w.inChannel(c.CV, from, to)
	if c.HasACH() {
		lead = mpls.AppendACH(lead, channel)
	}
	w.Lead = string(lead)
	return w
}

// InL2TP wraps packets for the control channel of an L2TPv3 session.
func InL2TP(cv vccv.CV, from, to netip.AddrPort, t Tunnel, id l2tp.SessionID, cookie l2tp.Cookie) Wrapping {
	w := Wrapping{Tunnel: header(t.Local, t.Remote, maxTTL)}
	w.Lead = string(l2tp.Append(nil, t.Remote.Port() != 0, id, cookie, w.inChannel(cv, from, to)))
	return w
}
