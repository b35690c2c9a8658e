package openconfig

import (
	"context"
	"slices"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Edit makes all of the edits, or none. What is done to an interface is done to
// each of its sessions.
func (v *View) Edit(ctx context.Context, user string, edits []yangtree.Edit) error {
	return v.store.Change(ctx, user, func(config *yangtree.Node) (*yangtree.Node, error) {
		if err := check(config, edits); err != nil {
			return nil, err
		}
		edited := config
		for at, session := range config.Select(allSessions) {
			var err error
			if edited, err = editSession(edited, at, session, edits); err != nil {
				return nil, err
			}
		}
		return edited, nil
	})
}

// check refuses edits whose result the IETF tree has no place for.
func check(config *yangtree.Node, edits []yangtree.Edit) error {
	p := projection{root: schema.OpenConfig().Empty()}
	if p.advance(nil, config); p.err != nil {
		return p.err
	}
	before := p.root.Filter(yangtree.ConfigOnly)
	after, err := yangtree.Apply(before, edits)
	if err == nil {
		err = yangtree.Validate(before, after)
	}
	if err != nil {
		return err
	}
	for at, entry := range after.Select(interfaces.Child("interface")) {
		if before.At(at) == nil {
			return yangtree.Errorf(at, "it has no single-hop session to configure, and openconfig-bfd cannot name a peer: add one under ietf-bfd-ip-sh first")
		}
		id := entry.Child("id").Value()
		for _, alias := range []yangtree.Path{at.Child("config").Child("id"), at.Child("interface-ref").Child("config").Child("interface")} {
			if leaf := after.At(alias); leaf != nil && leaf.Value() != id {
				return yangtree.Errorf(alias, "it must be the same as the id, which is the kernel's name for the interface")
			}
		}
	}
	return nil
}

// editSession makes the edits as if the session were alone on its interface. So
// they also reach a setting that the view hides because sessions differ in it.
func editSession(config *yangtree.Node, at yangtree.Path, session *yangtree.Node, edits []yangtree.Edit) (*yangtree.Node, error) {
	name, old := interfaceOf(session), settingsOf(session)
	iface := interfacePath(name)
	edits = slices.DeleteFunc(slices.Clone(edits), func(e yangtree.Edit) bool { return !e.Path.Overlaps(iface) })
	if len(edits) == 0 {
		return config, nil
	}
	p := projection{root: schema.OpenConfig().Empty()}
	if p.setInterface(name, "config", old); p.err != nil {
		return nil, p.err
	}
	alone, err := yangtree.Apply(p.root, edits)
	if err != nil {
		return nil, err
	}
	if alone.At(iface) == nil {
		return config.Put(at, nil)
	}
	var wanted settings
	for i, leaf := range leaves {
		wanted[i] = alone.At(iface).Child("config").Child(leaf.name).Value()
	}
	return store(config, at, old, wanted)
}

// store writes the settings that changed to the session at a path.
func store(config *yangtree.Node, at yangtree.Path, old, wanted settings) (_ *yangtree.Node, err error) {
	if old[txInterval] != wanted[txInterval] || old[rxInterval] != wanted[rxInterval] {
		if both := at.Child("min-interval"); config.At(both) != nil {
			old[txInterval], old[rxInterval] = "", ""
			if config, err = config.Put(both, nil); err != nil {
				return nil, err
			}
		}
	}
	for i, value := range wanted {
		if value == old[i] {
			continue
		}
		if i == enabled {
			value = opposite[value]
		}
		path := at.Child(leaves[i].ietf)
		var leaf *yangtree.Node
		if value != "" {
			if leaf, err = schema.Router().ParseValues(path, value); err != nil {
				return nil, err
			}
		}
		if config, err = config.Put(path, leaf); err != nil {
			return nil, err
		}
	}
	return config, nil
}
