package compile

import (
	"fmt"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Kind compiles one kind of path. Each Compiler has its own, which may keep indexes of the
// current intent.
type Kind interface {
	// Plan returns the kind's part in a plan. Only the Adopt step may change the Kind.
	Plan(*Plan) Steps
	// NodeLeaves returns the paths of the kind's leaves that name a node.
	NodeLeaves() []string
}

// Steps is a kind's part in a plan. Any may be nil. Every kind takes one step before any takes
// the next, and a step is not taken if an earlier one has found an error.
type Steps struct {
	// Expand works out the entries that others stand for, as a mesh does for its LSPs.
	Expand func()
	// DeriveCarriers derives the entries that paths of other kinds may ride on. Carrier then
	// finds one by name, or returns nil.
	DeriveCarriers func()
	Carrier        func(name string) *Carrier
	// Derive derives all other entries that are due.
	Derive func()
	// Adopt is called if the plan's intent becomes the current one.
	Adopt func()
}

// Carrier is an LSP, as the paths that ride on it see it.
type Carrier struct {
	intended.Path
	// Ref belongs among the Sources of whatever rides on it.
	Ref Ref
	// KernelLabels says that only the ingress's kernel knows the labels.
	KernelLabels bool
	// Entrance is zero unless the ingress has an agent.
	Entrance Entrance
	// EgressLabels is empty unless the egress has an agent.
	EgressLabels mpls.Stack
}

// Entrance has the leaves that lead into an LSP, as the generated structs have them.
type Entrance struct {
	Labels, Interface, NextHop *string
	InUDP                      *bool
	TrafficClass               *uint8
}

// Carrier returns an LSP of the new intent, or nil.
func (p *Plan) Carrier(name string) *Carrier {
	for _, steps := range p.change.steps {
		if steps.Carrier == nil {
			continue
		}
		if c := steps.Carrier(name); c != nil {
			return c
		}
	}
	return nil
}

// UnknownLabels says why an LSP whose labels follow the kernel cannot be named by them.
func UnknownLabels(lsp *intended.Path) string {
	return fmt.Sprintf("only the kernel of %q knows the labels of lsp %q", lsp.Ingress, lsp.ID.Name)
}
