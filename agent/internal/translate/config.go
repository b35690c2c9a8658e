// Package translate is where YANG stops. It turns the router model's config into
// plain specs, making the checks that the schema cannot, and turns the state of
// the sessions back into the model.
package translate

import (
	"cmp"
	"errors"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// maxErrors keeps a mistake that is repeated in every entry from filling a screen.
const maxErrors = 20

var protocols = yangtree.MustPath("/routing/control-plane-protocols")

// instancePath is the path of a BFD instance's container.
func instancePath(name string) yangtree.Path {
	return protocols.Child("control-plane-protocol", "type", "bfdv1", "name", name).Child("bfd")
}

// Translator remembers the last config that it accepted, and translates only what
// differs from it. A copy of a Translator is independent of the original.
type Translator struct {
	root   *yangtree.Node
	config spec.Config
}

// translation is one run of a Translator.
type translation struct {
	// config starts out with the maps of the last one, which must not be written to.
	config *spec.Config
	// instances are the BFD instances that the commit touches.
	instances []change
	// rekeyed is set if it touches the key chains.
	rekeyed bool
	errs    []error
	// unusable says why a key chain cannot serve BFD. That is no fault until
	// a session names it.
	unusable map[string]error
	// owners holds who has each thing that only one may have.
	owners    map[string]yangtree.Path
	agentWide map[string]placed
}

// Config translates a tree that has passed yangtree.Validate. If it fails, the
// Translator is as it was.
func (t *Translator) Config(root *yangtree.Node) (*spec.Config, error) {
	run := &translation{
		config: new(t.config), rekeyed: !yangtree.Equal(t.root.Child("key-chains"), root.Child("key-chains")),
		owners: make(map[string]yangtree.Path), agentWide: make(map[string]placed),
	}
	run.keyChains(root.Child("key-chains"))
	run.findInstances(t.root, root)
	run.ip(root)
	run.labelled()
	run.settings(root)
	if len(run.errs) > 0 {
		return nil, errors.Join(run.errs...)
	}
	t.root, t.config = root, *run.config
	return run.config, nil
}

func instances(root *yangtree.Node) *yangtree.Node {
	return root.At(protocols).Child("control-plane-protocol")
}

func (t *translation) findInstances(oldRoot, root *yangtree.Node) {
	for before, after := range yangtree.ChangedEntries(instances(oldRoot), instances(root)) {
		either := cmp.Or(after, before)
		if typ, name := either.Child("type").Value(), nameOf(either); typ == "bfdv1" {
			t.instances = append(t.instances, change{instance: name, before: before.Child("bfd"), after: after.Child("bfd")})
		} else {
			t.fail(yangtree.Errorf(protocols.Child("control-plane-protocol", "type", typ, "name", name), "the agent runs only protocols of type bfdv1"))
		}
	}
}

// labelled translates the lists of MPLS and of pseudowires. What was accepted has
// no conflicts, and a deletion makes none, so only a fresh entry calls for a check.
func (t *translation) labelled() {
	c := t.config
	t.ingresses()
	bindings := sessions(t, bindingList, &c.Bindings, binding)
	update(t, t.changes(returnList), &c.Returns, inAnyVRF(nameOf), decoding(returnPath))
	update(t, t.changes(transitList), &c.Transit, inAnyVRF(labelOf), decoding(transit))
	heads := sessions(t, headList, &c.Heads, head)
	tails := sessions(t, tailList, &c.Tails, tail)
	wires := sessions(t, pseudowireList, &c.Pseudowires, pseudowire)

	if len(bindings) > 0 {
		t.checkAlike(bindings)
	}
	if len(heads)+len(tails)+len(wires) > 0 {
		t.checkTrees()
		t.checkPseudowires()
	}
	if len(bindings)+len(wires) > 0 {
		t.checkPseudowireLabels()
	}
}

func (t *translation) fail(err error) {
	if err != nil && len(t.errs) < maxErrors {
		t.errs = append(t.errs, err)
	}
}

// own lets only one part of the config have something.
func (t *translation) own(at yangtree.Path, what string) {
	if other, taken := t.owners[what]; taken {
		t.fail(yangtree.Errorf(at, "%s is also given at %v, and only one may have it", what, other))
	}
	t.owners[what] = at
}
