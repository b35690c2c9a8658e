package link

import (
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type linkEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Link

var linkList = &translate.List{Name: "link", Keys: []string{"name"}}

// Translate implements translate.Kind.
func (Kind) Translate(t *translate.Run) {
	translate.Sessions(t, linkList, &translate.Section[Config](t).Links, readLink)
}

func readLink(instance string, at yangtree.Path, node *yangtree.Node, m *linkEntry) (l *Spec, err error) {
	l = &Spec{Interface: m.GetInterface(), Neighbour: translate.Address(m.GetNeighbour()), Echo: m.GetEcho(), Probing: translate.Probing(m)}
	if l.Params, err = translate.Params(instance, at, node, m); err != nil {
		return nil, err
	}
	if l.Echo && !l.Neighbour.IsValid() {
		return nil, yangtree.Errorf(at, "an echo needs the neighbour that is to forward it back")
	}
	if l.Echo && m.GetTrySize() {
		return nil, yangtree.Errorf(at.Child("try-size"), "it needs an agent at the far end, and an echo has none")
	}
	if l.Echo {
		l.RequiredMinRx = l.DesiredMinTx // It receives what it sends.
	}
	return l, translate.Unicast(at, "neighbour", l.Neighbour)
}
