// Package translate is where YANG meets the kinds of session. It walks a commit to the router
// model, has each kind turn its own lists into plain specs, and reads what they share. It also
// turns the state of the sessions back into the model. It knows no kind.
package translate

import (
	"cmp"
	"errors"
	"iter"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Kind is a kind of session, as the router model has it.
type Kind interface {
	// Translate brings the kind's Section in line with a commit, making the checks that the
	// schema cannot.
	Translate(*Run)
	// Views says how the kind's sessions appear in RFC 9314's state. All sessions are in the
	// flat list besides.
	Views() map[bus.Kind]View
}

// maxErrors keeps a mistake that is repeated in every entry from filling a screen.
const maxErrors = 20

var protocols = yangtree.MustPath("/routing/control-plane-protocols")

// InstancePath is the path of a BFD instance's container.
func InstancePath(name string) yangtree.Path {
	return protocols.Child("control-plane-protocol", "type", "bfdv1", "name", name).Child("bfd")
}

// Translator remembers the last config that it accepted, and translates only what
// differs from it. A copy of a Translator is independent of the original.
type Translator struct {
	kinds  []Kind
	root   *yangtree.Node
	config spec.Config
}

// New returns a Translator that has accepted no config yet.
func New[K Kind](kinds []K) *Translator {
	t := new(Translator)
	for _, k := range kinds {
		t.kinds = append(t.kinds, k)
	}
	return t
}

// Config translates a tree that has passed yangtree.Validate. If it fails, the
// Translator is as it was.
func (t *Translator) Config(root *yangtree.Node) (*spec.Config, error) {
	run := &Run{
		Config: new(t.config), root: root, owners: make(map[string]yangtree.Path),
		rekeyed: !yangtree.Equal(t.root.Child("key-chains"), root.Child("key-chains")),
	}
	run.keyChains(root.Child("key-chains"))
	run.findInstances(t.root)
	for _, k := range t.kinds {
		k.Translate(run)
	}
	run.lspPing()
	run.stampReflector()
	run.reportedRoutes()
	run.checkConflicts()
	if len(run.errs) > 0 {
		return nil, errors.Join(run.errs...)
	}
	t.root, t.config = root, *run.Config
	return run.Config, nil
}

// Run is the translation of one commit.
type Run struct {
	// Config starts out with the maps of the last one, which must not be written to.
	Config *spec.Config
	// Instances are the BFD instances that the commit touches.
	Instances []Change

	root *yangtree.Node
	// rekeyed is set if the commit touches the key chains.
	rekeyed bool
	// unusable says why a key chain cannot serve BFD. That is no fault until
	// a session names it.
	unusable map[string]error
	// owners holds who has each thing that only one may have.
	owners    map[string]yangtree.Path
	conflicts conflicts
	errs      []error
}

// Section returns a kind's section of the config, for the kind to edit. It starts out as a
// shallow copy of the last one.
func Section[S any](t *Run) *S {
	section := new(*spec.Section[S](t.Config))
	spec.SetSection(t.Config, section)
	return section
}

// Fail refuses the commit, unless the error is nil.
func (t *Run) Fail(err error) {
	if err != nil && len(t.errs) < maxErrors {
		t.errs = append(t.errs, err)
	}
}

func instances(root *yangtree.Node) *yangtree.Node {
	return root.At(protocols).Child("control-plane-protocol")
}

// Instance returns the container of a BFD instance, as it is after the commit.
func (t *Run) Instance(name string) *yangtree.Node {
	return instances(t.root).Entry("bfdv1", name).Child("bfd")
}

// AllInstances yields the name and the container of each, touched or not.
func (t *Run) AllInstances() iter.Seq2[string, *yangtree.Node] {
	return func(yield func(string, *yangtree.Node) bool) {
		for instance := range instances(t.root).Entries() {
			if !yield(NameOf(instance), instance.Child("bfd")) {
				return
			}
		}
	}
}

func (t *Run) findInstances(oldRoot *yangtree.Node) {
	for before, after := range yangtree.ChangedEntries(instances(oldRoot), instances(t.root)) {
		either := cmp.Or(after, before)
		if typ, name := either.Child("type").Value(), NameOf(either); typ == "bfdv1" {
			t.Instances = append(t.Instances, Change{Instance: name, Before: before.Child("bfd"), After: after.Child("bfd")})
		} else {
			t.Fail(yangtree.Errorf(protocols.Child("control-plane-protocol", "type", typ, "name", name), "the agent runs only protocols of type bfdv1"))
		}
	}
}
