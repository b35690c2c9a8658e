package peers

import (
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// State returns a root with the list of controllers.
func (g *Group) State() *yangtree.Node { return g.root.Load() }

// show takes nil for a controller that is forgotten.
func (g *Group) show(name string, p *Presence) {
	at, root := yangtree.Path{{Name: "network"}}.Child("controllers", "name", name), g.State()
	var entry, changed *yangtree.Node
	var err error
	if p != nil {
		entry, err = schema.Network().Encode(at, &model.PathpulseNetwork_Network_Controllers{
			Role: yangleaf.Enum[model.E_PathpulseNetwork_ControllerRole](p.Role), Revision: new(p.Revision), Self: new(name == g.self.Name),
		})
	}
	if err == nil {
		changed, err = root.Put(at, entry)
	}
	if err != nil {
		g.config.Log.Warn("state is left out", "path", at.String(), "error", err)
		return
	}
	g.root.Store(changed)
	g.config.Notify(at, root.At(at), entry)
}
