package loop

import (
	"fmt"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type loopEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_LoopSession

var loopList = &translate.List{Containers: []string{"mpls"}, Name: "loop-session", Keys: []string{"name"}}

// Translate implements translate.Kind.
func (Kind) Translate(t *translate.Run) {
	c := translate.Section[Config](t)
	fresh := translate.Sessions(t, loopList, &c.Loops, readLoop)
	t.UseLabels(len(fresh) > 0, loopList.Name, func(yield func(string, mpls.Stack) bool) {
		for name, l := range c.Loops {
			if !yield(name, l.Method.(*Return).Arriving) {
				return
			}
		}
	})
}

func readLoop(instance string, at yangtree.Path, node *yangtree.Node, m *loopEntry) (*roundtrip.Spec, error) {
	s, err := roundtrip.Read(instance, at, node, m, netip.Addr{})
	if err != nil {
		return nil, err
	}
	back := &Return{MinHops: m.MinHops}
	if back.Labels, err = mpls.ParseStack(m.GetReturnLabels(), s.IPv6); err != nil {
		return nil, yangtree.Errorf(at.Child("return-labels"), "%v", err)
	}
	if back.Arriving, err = mpls.ParseStack(m.GetArrivingLabels(), s.IPv6); err != nil {
		return nil, yangtree.Errorf(at.Child("arriving-labels"), "%v", err)
	}
	if err := checkDepth(&s.Push, back); err != nil {
		return nil, yangtree.Errorf(at, "%v", err)
	}
	s.Method = back
	return s, nil
}

// checkDepth counts the LSP's labels, those of the way back, and an entropy label with its indicator.
func checkDepth(push *frame.Push, back *Return) error {
	depth := len(push.Labels) + len(back.Labels)
	if push.Entropy != 0 {
		depth += 2
	}
	if depth > mpls.MaxDepth {
		return fmt.Errorf("it pushes %d labels in all, and a loop may have %d: use fewer, or let IP routing bring it back", depth, mpls.MaxDepth)
	}
	return nil
}
