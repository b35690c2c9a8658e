package compile

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func (p *planner) planMaintenance() {
	p.Maintenance = map[string]*correlate.Window{}
	for _, list := range []string{nodeList, linkList} {
		for r, entry := range p.changed(list) {
			// A name may pass from a node to a link in one commit.
			if window := p.readWindow(r, entry.Child("maintenance")); p.Maintenance[r.name] == nil {
				p.Maintenance[r.name] = window
			}
		}
	}
}

func (p *planner) readWindow(r ref, maintenance *yangtree.Node) *correlate.Window {
	if maintenance == nil {
		return nil
	}
	read := func(leaf string) time.Time {
		text := maintenance.Child(leaf).Value()
		t, err := time.Parse(time.RFC3339, text)
		if err != nil && text != "" {
			p.ok(r.refuse("maintenance/"+leaf, "%q is not a time such as 2030-01-01T22:00:00Z", text))
		}
		return t
	}
	w := &correlate.Window{From: read("from"), Until: read("until")}
	if !w.Until.IsZero() && !w.Until.After(w.From) {
		p.ok(r.refuse("maintenance/until", "it is not after from"))
	}
	return w
}
