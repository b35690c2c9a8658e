package cli

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/model/safeguard"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// difference is the outcome of diff.
type difference struct {
	Changed bool             `json:"changed"`
	Changes []commits.Change `json:"changes"`
	// Uncompared are the paths of the files' secrets that may differ unseen.
	Uncompared  []string           `json:"uncompared-secrets"`
	MassRemoval *safeguard.Removal `json:"mass-removal,omitempty"`
}

func diffCommand() *cobra.Command {
	f := new(clientFlags)
	cmd := &cobra.Command{
		Use:   "diff FILE...",
		Short: "Show how files differ from a server's config",
		Long: `Show what applying the files would change, and exit with status 5 if that is
anything. Secrets cannot be read, so they are listed as not compared.`,
		Example: "  pathpulse diff network.yaml",
	}
	f.addTo(cmd)
	return takesFiles(cmd, func(files []yangtree.File) error {
		return f.ask(cmd, func(ctx context.Context, s *server) error {
			d, err := diff(ctx, s, files)
			if err != nil {
				return err
			}
			if err := d.write(s.out, f.output); err != nil || !d.Changed {
				return err
			}
			return errDifferent
		})
	})
}

func diff(ctx context.Context, s *server, files []yangtree.File) (*difference, error) {
	doc, err := parse(s.schema, files)
	if err != nil {
		return nil, err
	}
	running, err := s.read(ctx, nil, yangtree.ConfigOnly)
	if err != nil {
		return nil, err
	}
	wanted, err := schema.KeepControllerEntries(running, doc.Root)
	if err == nil {
		err = yangtree.Validate(nil, wanted)
	}
	if err != nil {
		return nil, refusal(doc.Locate(err))
	}
	d := &difference{Changes: commits.Between(running, wanted.Redacted()), Uncompared: []string{}}
	d.Changed = len(d.Changes) > 0
	d.MassRemoval = safeguard.MassRemoval(running, wanted)
	for _, at := range wanted.Secrets() {
		if running.At(at[:len(at)-1]) != nil { // Any other is part of an addition.
			d.Uncompared = append(d.Uncompared, at.String())
		}
	}
	return d, nil
}

func (d *difference) write(w io.Writer, output render.Format) error {
	if output != render.FormatTable {
		return output.Encode(w, d)
	}
	lines := changeLines(d.Changes)
	for _, path := range d.Uncompared {
		lines = append(lines, "unknown "+path+" (a secret)")
	}
	if d.MassRemoval != nil {
		lines = append(lines, fmt.Sprintf("Applying this needs --allow-removal, since it removes %s.", d.MassRemoval))
	}
	summary := "No differences"
	if d.Changed {
		summary = render.Counted(len(d.Changes), "difference")
	}
	if n := len(d.Uncompared); n > 0 {
		summary += fmt.Sprintf(", apart from %s that diff cannot compare; `pathpulse apply --dry-run` can", render.Counted(n, "secret"))
	}
	return render.Lines(w, append(lines, summary+".")...)
}
