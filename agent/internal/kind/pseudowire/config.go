package pseudowire

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/l2tp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type (
	pseudowireEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Vccv_Pseudowire
	l2tpEntry       = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Vccv_Pseudowire_L2Tp
)

var pseudowireList = &translate.List{Containers: []string{"vccv"}, Name: "pseudowire", Keys: []string{"name"}}

// Translate implements translate.Kind.
func (Kind) Translate(t *translate.Run) {
	c := translate.Section[Config](t)
	changed := translate.Sessions(t, pseudowireList, &c.Pseudowires, readPseudowire)
	fresh := len(changed) > 0

	t.Exclusive(fresh, func() {
		for name, w := range translate.ByName(c.Pseudowires) {
			if at := pseudowireList.At(w.Instance, name); w.Channel.L2TP {
				t.Own(at, fmt.Sprint("session ID ", w.InSession))
			} else {
				t.Own(at, fmt.Sprint("label ", w.InLabel))
			}
		}
	})
	// Beneath the label of an LSP, a customer's unmarked packet would be read as OAM.
	t.ReserveLabels(fresh, func(yield func(mpls.Label, translate.Entry) bool) {
		for name, w := range c.Pseudowires {
			if !w.Channel.L2TP && !yield(w.InLabel, translate.Entry{List: pseudowireList, Instance: w.Instance, Name: name}) {
				return
			}
		}
	})
	t.UseLabels(fresh, "the tunnel of pseudowire", func(yield func(string, mpls.Stack) bool) {
		for name, w := range c.Pseudowires {
			if !yield(name, w.Arriving) {
				return
			}
		}
	})
}

func readPseudowire(instance string, at yangtree.Path, node *yangtree.Node, m *pseudowireEntry) (w *Spec, err error) {
	w = &Spec{Source: translate.Address(m.GetSourceAddr()), Circuit: m.GetAttachmentCircuit(), Channel: vccv.Channel{
		Wire: vccv.Wire{L2TP: m.L2Tp != nil, ControlWord: m.Mpls.GetControlWord()}, CC: vccv.CC(m.GetCcType()), CV: vccv.Names[m.GetCvType().String()],
	}}
	w.SizeInterval = translate.SizeInterval(m)
	if err := w.Channel.Check(); err != nil {
		return nil, yangtree.Errorf(at, "%v", err)
	}
	if w.Params, err = translate.Params(instance, at, node, m); err != nil {
		return nil, err
	}
	if m.L2Tp != nil {
		return w, errors.Join(overL2TP(at.Child("l2tp"), w, m.L2Tp), translate.Unicast(at, "source-addr", w.Source))
	}

	in, here := m.Mpls, at.Child("mpls")
	w.InLabel, w.OutLabel = mpls.Label(in.GetInLabel()), mpls.Label(in.GetOutLabel())
	if w.Tunnel, err = translate.TunnelPath(here, in, false); err != nil {
		return nil, err
	}
	w.Tunnel.Push.TrafficClass = in.GetTrafficClass()
	if len(w.Tunnel.Push.Labels) > rules.MaxTunnelLabels {
		return nil, yangtree.Errorf(here.Child("labels"), "a tunnel has at most %d labels", rules.MaxTunnelLabels)
	}
	if w.Arriving, err = mpls.ParseStack(in.GetArrivingLabels(), false); err != nil {
		return nil, yangtree.Errorf(here.Child("arriving-labels"), "%v", err)
	}
	return w, translate.Unicast(at, "source-addr", w.Source)
}

func overL2TP(at yangtree.Path, w *Spec, m *l2tpEntry) (err error) {
	local, remote := translate.Address(m.GetLocalAddr()), translate.Address(m.GetRemoteAddr())
	var localPort, remotePort uint16
	if !rules.Routable(local) || !rules.Routable(remote) || local.Is4() != remote.Is4() {
		return yangtree.Errorf(at, "local-addr and remote-addr must be routable unicast addresses of one family")
	}
	if m.Udp != nil {
		if err := rules.L2TPPort(at.Child("udp"), m.Udp.GetLocalPort()); err != nil {
			return err
		}
		localPort, remotePort = m.Udp.GetLocalPort(), m.Udp.GetRemotePort()
	}
	w.Ends = frame.Tunnel{Local: netip.AddrPortFrom(local, localPort), Remote: netip.AddrPortFrom(remote, remotePort)}
	w.InSession, w.OutSession, w.Source = l2tp.SessionID(m.GetInSessionId()), l2tp.SessionID(m.GetOutSessionId()), cmp.Or(w.Source, local)
	if w.InCookie, err = l2tp.ParseCookie(m.GetInCookie()); err == nil {
		w.OutCookie, err = l2tp.ParseCookie(m.GetOutCookie())
	}
	if err != nil {
		return yangtree.Errorf(at, "%v", err)
	}
	return nil
}
