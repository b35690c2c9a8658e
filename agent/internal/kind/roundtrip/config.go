package roundtrip

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Entry is any struct generated from the round-trip-session grouping.
type Entry interface {
	translate.Starting
	translate.Timed
	GetEntropyLabel() uint32
	GetCountLoss() bool
	GetMeasureDelay() bool
	GetDelayInterval() uint32
}

// Read reads all of a Spec but its Method. The destination beneath the labels may be left open.
func Read(instance string, at yangtree.Path, node *yangtree.Node, m Entry, to netip.Addr) (s *Spec, err error) {
	s = &Spec{NoFEC: m.GetLabels() != "" && len(node.Child("fec").Names()) == 0 && node.Child("outer-fecs") == nil}
	if s.NoFEC {
		s.LSP, err = translate.LSPOf(lspping.Nil{}, at, node, m, to)
	} else {
		s.LSP, err = translate.LSP(at, node, m, to)
	}
	if err != nil {
		return nil, err
	}
	s.Push.Entropy = mpls.Label(m.GetEntropyLabel())
	steering := rules.Steering{Unlabelled: !s.Unresolved() && len(s.Push.Labels) == 0, EntropyLabel: s.Push.Entropy != 0}
	if err := steering.Check(at); err != nil {
		return nil, err
	}
	if s.Source.IsValid() && !rules.Routable(s.Source) {
		return nil, yangtree.Errorf(at.Child("source-addr"), "%v is not routable, so no packet could come back to it; give another of this router's", s.Source)
	}
	if m.GetMeasureDelay() {
		s.DelayInterval = time.Duration(m.GetDelayInterval()) * time.Millisecond
	}
	s.Params, err = translate.Params(instance, at, node, m)
	s.RequiredMinRx, s.CountLoss = s.DesiredMinTx, m.GetCountLoss() // It hears as often as it sends.
	return s, err
}
