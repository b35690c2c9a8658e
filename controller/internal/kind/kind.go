// Package kind says what a kind of path brings to the controller. Each folder beneath it is one
// kind, and package registry lists them.
package kind

import (
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
)

// Kind is all that the controller knows of one kind of path.
type Kind struct {
	// Compiler returns the kind's part in one compiler. That checks the kind's entries of the
	// intent, derives the routers' config from them, and hands each on as an intended.Entry.
	Compiler func() compile.Kind
	// Monitor takes those entries, joins the sessions at the ends of their paths, shows their
	// state, and adds to the diagnosis.
	Monitor monitor.Kind
}
