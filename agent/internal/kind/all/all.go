// Package all lists the kinds of session that an agent runs.
package all

import (
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/kind/ip"
	"github.com/pathpulse/pathpulse/agent/internal/kind/link"
	"github.com/pathpulse/pathpulse/agent/internal/kind/loop"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/kind/pseudowire"
	"github.com/pathpulse/pathpulse/agent/internal/kind/sbfd"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
)

// Kinds returns them in the order in which a commit is applied.
func Kinds() []kind.Kind {
	return []kind.Kind{
		link.Kind{},
		ip.Kind{},
		lsp.Kind{},
		sbfd.Kind{},
		loop.Kind{},
		tree.Kind{},
		pseudowire.Kind{},
	}
}
