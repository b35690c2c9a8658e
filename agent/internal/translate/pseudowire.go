package translate

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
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

func (t *translation) checkPseudowires() {
	for name, w := range byName(t.config.Pseudowires) {
		if at := pseudowireList.at(w.Instance, name); w.Channel.L2TP {
			t.own(at, fmt.Sprint("session ID ", w.InSession))
		} else {
			t.own(at, fmt.Sprint("label ", w.InLabel))
		}
	}
}

// checkPseudowireLabels keeps them apart from the labels of LSPs, beneath which
// an unmarked packet would be read as OAM.
func (t *translation) checkPseudowireLabels() {
	wires := make(map[mpls.Label]string)
	for name, w := range t.config.Pseudowires {
		if !w.Channel.L2TP {
			wires[w.InLabel] = name
		}
	}
	if len(wires) == 0 {
		return
	}
	check := func(what, name string, labels mpls.Stack) {
		for _, label := range labels {
			if wire, taken := wires[label]; taken {
				at := pseudowireList.at(t.config.Pseudowires[wire].Instance, wire)
				t.fail(yangtree.Errorf(at, "its in-label %v is a label of %s %q too", label, what, name))
			}
		}
	}
	for name, b := range t.config.Bindings {
		check("egress-binding", name, b.Labels)
	}
	for name, w := range t.config.Pseudowires {
		check("the tunnel of pseudowire", name, w.Arriving)
	}
}

func pseudowire(instance string, at yangtree.Path, node *yangtree.Node, m *pseudowireEntry) (w *spec.Pseudowire, err error) {
	w = &spec.Pseudowire{Source: address(m.GetSourceAddr()), Circuit: m.GetAttachmentCircuit(), Channel: vccv.Channel{
		Wire: vccv.Wire{L2TP: m.L2Tp != nil, ControlWord: m.Mpls.GetControlWord()}, CC: vccv.CC(m.GetCcType()), CV: vccv.Names[m.GetCvType().String()],
	}}
	if err := w.Channel.Check(); err != nil {
		return nil, yangtree.Errorf(at, "%v", err)
	}
	if w.Params, err = params(instance, at, node, m); err != nil {
		return nil, err
	}
	if m.L2Tp != nil {
		return w, errors.Join(overL2TP(at.Child("l2tp"), w, m.L2Tp), unicast(at, "source-addr", w.Source))
	}

	in, here := m.Mpls, at.Child("mpls")
	w.InLabel, w.OutLabel = mpls.Label(in.GetInLabel()), mpls.Label(in.GetOutLabel())
	if w.Tunnel, err = entrance(here, in, false); err != nil {
		return nil, err
	}
	w.Tunnel.Push.TrafficClass = in.GetTrafficClass()
	if len(w.Tunnel.Push.Labels) > rules.MaxTunnelLabels {
		return nil, yangtree.Errorf(here.Child("labels"), "a tunnel has at most %d labels", rules.MaxTunnelLabels)
	}
	if w.Arriving, err = mpls.ParseStack(in.GetArrivingLabels(), false); err != nil {
		return nil, yangtree.Errorf(here.Child("arriving-labels"), "%v", err)
	}
	return w, unicast(at, "source-addr", w.Source)
}

func overL2TP(at yangtree.Path, w *spec.Pseudowire, m *l2tpEntry) (err error) {
	local, remote := address(m.GetLocalAddr()), address(m.GetRemoteAddr())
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
