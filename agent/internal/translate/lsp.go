package translate

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/model/fecmodel"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Starting is any struct generated for an LSP that starts here.
type Starting interface {
	Entering
	GetSourceAddr() string
	GetTable() uint32
	GetTrafficClass() uint8
}

// LSP reads one whose packets have a destination beneath their labels, which may be left open.
func LSP(at yangtree.Path, node *yangtree.Node, m Starting, to netip.Addr) (spec.LSP, error) {
	fec, outer, err := fecmodel.Stack(at, node)
	if err != nil {
		return spec.LSP{}, err
	}
	l, err := LSPOf(fec, at, node, m, to)
	l.Outer = outer
	return l, err
}

// LSPOf is LSP for a FEC that is given.
func LSPOf(fec lspping.FEC, at yangtree.Path, node *yangtree.Node, m Starting, to netip.Addr) (l spec.LSP, err error) {
	l = spec.LSP{FEC: fec, Source: Address(m.GetSourceAddr()), Destination: to}
	l.IPv6 = cmp.Or(l.Source, to, l.FEC.Address(), Address(m.GetNextHop())).Is6()
	if m.GetLabels() == "" {
		err = followRoute(at, node, m, &l)
	} else if err = rules.Table(at, m.GetTable()); err == nil {
		l.Path, err = Path(at, m, l.IPv6)
	}
	if err != nil {
		return l, err
	}
	l.Push.TrafficClass = m.GetTrafficClass()
	return l, errors.Join(Unicast(at, "source-addr", l.Source), rules.Destination(at, to, l.IPv6))
}

// followRoute leaves an LSP's labels to the kernel.
func followRoute(at yangtree.Path, node *yangtree.Node, m Starting, l *spec.LSP) error {
	if err := rules.KernelLabels(at, node, l.FEC); err != nil {
		return err
	}
	l.Table, l.Interface, l.NextHop = m.GetTable(), m.GetInterface(), Address(m.GetNextHop())
	return Unicast(at, "next-hop", l.NextHop)
}
