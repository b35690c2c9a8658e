package netconf

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	ietfSpace       = "urn:ietf:params:xml:ns:yang:"
	ourSpace        = "urn:pathpulse:yang:"
	operationsSpace = ourSpace + "pathpulse-operations"
	libraryRevision = "2019-01-04"
)

func standard(name, revision string) yangtree.Module {
	return yangtree.Module{Name: name, Revision: revision, Namespace: ietfSpace + name}
}

func ours(name string) yangtree.Module {
	return yangtree.Module{Name: name, Revision: "2026-12-20", Namespace: ourSpace + name}
}

var (
	operationsModule = ours("pathpulse-operations")
	eventsModule     = ours("pathpulse-events")
	controllerModule = ours("pathpulse-controller")
	forLibrary       = []yangtree.Module{standard("ietf-datastores", "2018-02-14"), standard("ietf-yang-library", libraryRevision)}
)

// inHello returns the modules that are written in YANG 1.0, and so are announced as
// capabilities too (RFC 6020 §5.6.4).
func inHello(c Config) []yangtree.Module {
	base := yangtree.Module{Name: "ietf-netconf", Revision: "2011-06-01", Namespace: baseSpace}
	if base.Features = []string{"candidate", "rollback-on-error", "validate", "writable-running"}; !c.Clustered {
		base.Features = slices.Insert(base.Features, 1, "confirmed-commit")
	}
	return []yangtree.Module{base, standard("ietf-netconf-monitoring", "2010-10-04"), standard("ietf-netconf-with-defaults", "2011-06-01")}
}

// modulesOf returns what a server implements, and what it only imports.
func modulesOf(c Config) (implemented, imported []yangtree.Module) {
	implemented, imported = slices.Concat(c.Store.Schema().Modules(), inHello(c), forLibrary), c.Store.Schema().Imports()
	if c.Probe != nil {
		implemented = append(implemented, operationsModule)
	}
	if _, controller := c.Events.(replayer); controller {
		// It sends RFC 9314's notifications, without the data beside them.
		for _, m := range schema.Router().Modules() {
			m.Features, m.Deviations = nil, nil
			switch m.Name {
			case "ietf-bfd", "ietf-bfd-ip-mh", "ietf-bfd-ip-sh", "ietf-bfd-mpls", "ietf-bfd-types", "ietf-routing":
				implemented = append(implemented, m)
			case "ietf-interfaces", "ietf-key-chain":
				imported = append(imported, m)
			}
		}
		implemented = deviate(implemented, "ietf-routing", controllerModule)
	}
	if c.Events != nil {
		implemented = deviate(implemented, "ietf-bfd-ip-sh", eventsModule)
	}
	return implemented, imported
}

// deviate adds a module that has deviations from another.
func deviate(modules []yangtree.Module, from string, by yangtree.Module) []yangtree.Module {
	for i, m := range modules {
		if m.Name == from {
			modules[i].Deviations = append(slices.Clip(m.Deviations), by.Name)
		}
	}
	return append(modules, by)
}
