package cli

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const exportHeading = "# Secrets are never exported. Applying this file keeps those that the server has.\n"

func exportCommand() *cobra.Command {
	f := &clientFlags{output: render.FormatYAML}
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print a controller's intent, or an agent's own config, as a file for apply",
		Long: `Print a controller's intent, or an agent's own config, as a file for apply.
It has no secrets, so it is not a whole backup. Applying it keeps those that the
server has.`,
		Example: "  pathpulse export > network.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.ask(cmd, func(ctx context.Context, s *server) error { return export(ctx, s, f.output) })
		},
	}
	f.addTo(cmd)
	cmd.Flag("output").Usage = "yaml or json"
	return cmd
}

func export(ctx context.Context, s *server, output render.Format) error {
	config, err := s.read(ctx, nil, yangtree.ConfigOnly)
	if err != nil {
		return err
	}
	if config, err = schema.WithoutControllerEntries(config); err != nil {
		return err
	}
	if output == render.FormatJSON {
		return output.Encode(s.out, json.RawMessage(config.JSON(false)))
	}
	_, err = fmt.Fprintf(s.out, "%s%s", exportHeading, config.YAML())
	return err
}
