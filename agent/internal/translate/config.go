// Package translate is where YANG stops. It turns the router model's config into
// plain specs, making the checks that the schema cannot, and turns the state of
// the sessions back into the model.
package translate

import (
	"errors"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// maxErrors keeps a mistake that is repeated in every entry from filling a screen.
const maxErrors = 20

var protocols = yangtree.MustPath("/routing/control-plane-protocols")

// instancePath is the path of a BFD instance's container.
func instancePath(name string) yangtree.Path {
	return protocols.Child("control-plane-protocol", "type", "bfdv1", "name", name).Child("bfd")
}

// Translator remembers the entries of the last config that it accepted. An entry
// that a commit leaves alone is not decoded again, and its spec keeps its address.
type Translator struct {
	known map[source]any
	// lists has those that can be long, in order, so that they need no lookups.
	lists map[listID][]listed
	last  spec.Config
}

type listID struct{ instance, container, list string }

type listed struct {
	entry *yangtree.Node
	name  string
	spec  any
}

// source is all that an entry's spec is made from.
type source struct {
	instance     string
	entry, other *yangtree.Node
}

// translation is one run of a Translator.
type translation struct {
	was    *Translator
	next   Translator
	config *spec.Config
	errs   []error
	// unusable says why a key chain cannot serve BFD. That is no fault until
	// a session names it.
	unusable map[string]error
	// alike holds one binding for each match.
	alike map[spec.Match]*spec.Binding
	// owners holds who has each thing that only one may have.
	owners           map[string]func() yangtree.Path
	agentWide        map[string]placed
	pseudowireLabels map[mpls.Label]func() yangtree.Path
	// needBGP leads to an entry that BGP is to bootstrap, if there is one.
	needBGP func() yangtree.Path
}

// Config translates a tree that has passed yangtree.Validate.
func (t *Translator) Config(root *yangtree.Node) (*spec.Config, error) {
	run := &translation{
		was: t, next: Translator{known: map[source]any{}, lists: map[listID][]listed{}},
		config: &spec.Config{
			IP: make(map[string]*spec.IP, len(t.last.IP)), Ingress: make(map[string]*spec.Ingress, len(t.last.Ingress)),
			Bindings: make(map[string]*spec.Binding, len(t.last.Bindings)),
			Heads:    make(map[string]*spec.Head), Tails: make(map[string]*spec.Tail),
			Pseudowires: make(map[string]*spec.Pseudowire), Returns: make(map[string]*spec.LSP), Transit: make(map[mpls.Label]*spec.Transit),
		},
		pseudowireLabels: make(map[mpls.Label]func() yangtree.Path),
		alike:            make(map[spec.Match]*spec.Binding, len(t.last.Bindings)), owners: make(map[string]func() yangtree.Path), agentWide: make(map[string]placed),
	}
	run.keyChains(root.Child("key-chains"))
	for protocol := range root.At(protocols).Child("control-plane-protocol").Entries() {
		typ, name := protocol.Child("type").Value(), protocol.Child("name").Value()
		if typ != "bfdv1" {
			run.fail(yangtree.Errorf(protocols.Child("control-plane-protocol", "type", typ, "name", name), "the agent runs only protocols of type bfdv1"))
			continue
		}
		bfd := protocol.Child("bfd")
		run.singleHop(name, bfd.Child("ip-sh"))
		run.multihop(name, bfd.Child("ip-mh"))
		run.mpls(name, bfd.Child("mpls"))
		run.pseudowires(name, bfd.Child("vccv"))
	}
	run.checkPseudowireLabels()
	run.limits()
	run.reverseSettings()
	run.bgp()
	if len(run.errs) > 0 {
		return nil, errors.Join(run.errs...)
	}
	run.next.last = *run.config
	*t = run.next
	return run.config, nil
}

func (t *translation) fail(err error) {
	if err != nil && len(t.errs) < maxErrors {
		t.errs = append(t.errs, err)
	}
}

// entry returns the spec for a node, from memory or else by decoding the node
// and converting it. It returns nil after recording an error.
func entry[S, M any, P interface {
	*M
	ygot.GoStruct
}](t *translation, from source, convert func(P) (*S, error)) *S {
	s, ok := t.was.known[from].(*S)
	if !ok {
		s = decode(t, from.entry, convert)
	}
	if s != nil {
		t.next.known[from] = s
	}
	return s
}

func decode[S, M any, P interface {
	*M
	ygot.GoStruct
}](t *translation, node *yangtree.Node, convert func(P) (*S, error)) (s *S) {
	decoded := P(new(M))
	err := yangtree.Decode(node, decoded)
	if err == nil {
		s, err = convert(decoded)
	}
	if t.fail(err); err != nil {
		return nil
	}
	return s
}

// add files a spec under its name, which all instances share.
func add[S any](t *translation, into map[string]*S, name string, s *S, params *spec.Params, at func() yangtree.Path) {
	if into[name] != nil {
		t.fail(yangtree.Errorf(at(), "%q is already configured, in this BFD instance or another", name))
	}
	if err := t.checkAuth(params.Auth); err != nil {
		t.fail(yangtree.Errorf(at().Child("authentication"), "%v", err))
	}
	into[name] = s
}

// namedEntries translates one of an instance's lists that are keyed by name. It
// passes each entry that is sound to check, if that is given.
func namedEntries[S, M any, P interface {
	*M
	ygot.GoStruct
}, PS interface {
	*S
	Common() *spec.Params
}](t *translation, instance, container string, parent *yangtree.Node, list string, into map[string]*S,
	convert func(instance string, at yangtree.Path, node *yangtree.Node, m P) (*S, error), check func(s *S, at func() yangtree.Path),
) {
	id := listID{instance, container, list}
	old, all := t.was.lists[id], make([]listed, 0, parent.Child(list).Len())
	for e := range parent.Child(list).Entries() {
		for len(old) > 0 && old[0].entry != e && old[0].name <= e.Child("name").Value() {
			old = old[1:]
		}
		at := func() yangtree.Path {
			return instancePath(instance).Child(container).Child(list, "name", e.Child("name").Value())
		}
		var s *S
		var name string
		if len(old) > 0 && old[0].entry == e {
			s, name, old = old[0].spec.(*S), old[0].name, old[1:]
		} else {
			s, name = decode(t, e, func(m P) (*S, error) { return convert(instance, at(), e, m) }), e.Child("name").Value()
		}
		if s == nil {
			continue
		}
		all = append(all, listed{e, name, s})
		if add(t, into, name, s, PS(s).Common(), at); check != nil {
			check(s, at)
		}
	}
	t.next.lists[id] = all
}

// own lets only one part of the config have something.
func (t *translation) own(at func() yangtree.Path, what string) {
	if other, taken := t.owners[what]; taken {
		t.fail(yangtree.Errorf(at(), "%s is also given at %v, and only one may have it", what, other()))
	}
	t.owners[what] = at
}
