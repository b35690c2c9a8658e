package yangtree

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

// passesOver reports whether a child, whose name may have a module prefix, is
// config for other software, and so is left out of the tree.
func (d *def) passesOver(name string) bool {
	if d.unmanaged == nil {
		return false
	}
	module, bare := splitPrefix(name)
	_, served := d.schema.namespaces[module]
	return d.isUnmanaged(bare, module != "" && !served)
}

// passesOverXML is passesOver for an element.
func (d *def) passesOverXML(e *xmltree.Element) bool {
	_, served := d.schema.moduleOf[e.Space]
	return d.unmanaged != nil && d.isUnmanaged(e.Name, e.Space != "" && !served)
}

func (d *def) isUnmanaged(name string, ofOtherModule bool) bool {
	return ofOtherModule || slices.Contains(d.unmanaged, name)
}
