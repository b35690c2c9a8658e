package compile

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func (p *Plan) planMaintenance() {
	for _, list := range []string{nodeList, linkList} {
		for r, entry := range p.Changed(list) {
			// A name may pass from a node to a link in one commit.
			if window := p.readWindow(r, entry.Child("maintenance")); p.change.Maintenance[r.Name] == nil {
				p.change.Maintenance[r.Name] = window
			}
		}
	}
}

func (p *Plan) readWindow(r Ref, maintenance *yangtree.Node) *intended.Window {
	if maintenance == nil {
		return nil
	}
	read := func(leaf string) time.Time {
		text := maintenance.Child(leaf).Value()
		t, err := time.Parse(time.RFC3339, text)
		if err != nil && text != "" {
			p.OK(r.Refuse("maintenance/"+leaf, "%q is not a time such as 2030-01-01T22:00:00Z", text))
		}
		return t
	}
	w := &intended.Window{From: read("from"), Until: read("until")}
	if !w.Until.IsZero() && !w.Until.After(w.From) {
		p.OK(r.Refuse("maintenance/until", "it is not after from"))
	}
	return w
}
