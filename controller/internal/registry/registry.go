// Package registry lists the kinds of path, and makes the compilers and monitors that know them.
package registry

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/kind"
	"github.com/pathpulse/pathpulse/controller/internal/kind/link"
	"github.com/pathpulse/pathpulse/controller/internal/kind/loop"
	"github.com/pathpulse/pathpulse/controller/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/controller/internal/kind/pseudowire"
	"github.com/pathpulse/pathpulse/controller/internal/kind/tree"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// Kinds has every kind of path. Their diagnosers are consulted in this order.
var Kinds = Set{
	lsp.Kind,
	tree.Kind,
	pseudowire.Kind,
	link.Kind,
	loop.Kind,
}

// Set is some kinds of path.
type Set []kind.Kind

// NewCompiler returns one with an empty intent.
func (s Set) NewCompiler() *compile.Compiler {
	config := compile.Config{
		CheckLogin:   func(l intended.Login) error { return southbound.Login(l).Check() },
		CheckWebhook: func(entry *yangtree.Node) error { return webhook.ReadTarget(entry).Check() },
	}
	for _, k := range s {
		config.Kinds = append(config.Kinds, k.Compiler())
	}
	return compile.New(config)
}

// NewMonitor is monitor.New, with the kinds added to its config.
func (s Set) NewMonitor(config monitor.Config, now time.Time) *monitor.Monitor {
	for _, k := range s {
		config.Kinds = append(config.Kinds, k.Monitor)
	}
	return monitor.New(config, now)
}
