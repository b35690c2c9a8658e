package agent

import (
	"context"
	"fmt"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// probe is the agent's probe.Runner.
func (r *router) probe(ctx context.Context, request *probe.Request, emit func(probe.Event) error) (err error) {
	if request.From != "" && request.From != r.name {
		return fmt.Errorf("this is the agent of %q: only a controller can probe from %q", r.name, request.From)
	}
	var lsp *spec.LSP
	if request.Name == "" {
		if lsp, err = translate.AdHoc(request.LSP, r.plane.LSPFor); err != nil {
			return err
		}
		for _, source := range request.Sources {
			if !lsp.Source.IsValid() && source.Is6() == lsp.IPv6 {
				lsp.Source = source
			}
		}
	}
	return r.plane.Probe(ctx, request, lsp, emit)
}
