package lsp

import (
	"cmp"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/nexthop"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// ingresses holds the sessions of the LSPs that start here. An entry of the config has one
// session with its own name. It may have further ones, on the other next hops of its route
// and on the equal-cost paths that a search finds.
type ingresses struct {
	env    *kind.Env
	config map[string]*Ingress
	codes  lspping.CodePoints
	// bindings validate the replies that come along reverse paths.
	bindings *bindings

	// first holds each entry's own session, and further the others, by name.
	first, further map[string]*ingress
	// routes holds the entries that follow the kernel's route.
	routes map[string]*route
	// leftMembers has the names that an earlier run gave to next hops, while its sessions are adopted.
	leftMembers map[string]nexthop.Members
}

func newIngresses(env *kind.Env) *ingresses {
	return &ingresses{env: env, first: map[string]*ingress{}, further: map[string]*ingress{}, routes: map[string]*route{}}
}

// named returns the session that has a name, or nil.
func (in *ingresses) named(name string) *ingress { return cmp.Or(in.first[name], in.further[name]) }

// apply looks only at the entries that differ, since a router may have thousands.
func (in *ingresses) apply(config map[string]*Ingress, codes lspping.CodePoints) {
	changed := spec.Changed(in.config, config)
	in.config, in.codes = config, codes
	in.leftMembers = nexthop.MembersIn(in.env.Sessions.Unclaimed(), bus.LSPIngress)

	var displaced []string
	for _, name := range changed {
		if s := in.first[name]; s != nil && !s.canBecome(config[name]) {
			in.endRoute(name)
			s.end()
			delete(in.first, name)
		}
		if s := in.further[name]; s != nil && config[name] != nil {
			in.displace(s)
			if in.routes[s.entry] != nil {
				displaced = append(displaced, s.entry)
			}
		}
	}
	for _, name := range append(changed, displaced...) {
		switch s, wanted := in.first[name], config[name]; {
		case wanted == nil:
		case wanted.Unresolved():
			in.applyRoute(name, wanted)
		case s == nil:
			in.first[name] = in.startOnNextHop(name, name, wanted)
		default:
			in.endRoute(name)
			s.apply(wanted)
		}
	}
}

// displace ends a further session whose name an entry now has.
func (in *ingresses) displace(s *ingress) {
	if s.flow != nil && s.flow.number > 0 {
		delete(s.flow.set.others, s.flow.number)
	} else {
		r := in.routes[s.entry]
		r.sessions = slices.DeleteFunc(r.sessions, func(other *ingress) bool { return other == s })
	}
	s.end()
}

// startOnNextHop starts the first session of an entry on one next hop.
func (in *ingresses) startOnNextHop(name, entry string, given *Ingress) *ingress {
	s := &ingress{all: in, entry: entry, given: given}
	s.flow = s.firstFlow()
	s.start(name)
	return s
}
