package agent

import (
	"context"
	"fmt"

	"github.com/pathpulse/pathpulse/agent/internal/control"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// probe is the agent's probe.Runner.
func (r *router) probe(ctx context.Context, request *probe.Request, emit func(probe.Event) error) (err error) {
	if request.From != "" && request.From != r.name {
		return fmt.Errorf("this is the agent of %q: only a controller can probe from %q", r.name, request.From)
	}
	var target *spec.LSP
	if request.Name == "" {
		target, err = lsp.AdHoc(request.LSP, control.ManagerOf[*lsp.Manager](r.plane).LSPFor)
		if err != nil {
			return err
		}
		for _, source := range request.Sources {
			if !target.Source.IsValid() && source.Is6() == target.IPv6 {
				target.Source = source
			}
		}
	}
	return r.plane.Probe(ctx, request, target, emit)
}
