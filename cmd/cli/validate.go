package cli

import (
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/agent"
	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/controller"
	"github.com/pathpulse/pathpulse/internal/model/safeguard"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// verdict is the outcome of validate.
type verdict struct {
	Valid    bool     `json:"valid"`
	Kind     string   `json:"kind"`
	Errors   []fault  `json:"errors"`
	Warnings []string `json:"warnings,omitempty"`
}

type fault struct {
	Path    string `json:"path"`
	Message string `json:"message"`
	File    string `json:"file,omitempty"`
	Line    int    `json:"line,omitempty"`
}

func validateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "validate FILE...",
		Short:   "Check intent, or a router's config, without a server",
		Long:    "Check intent by a controller's rules, or a router's config by an agent's, without\na server.",
		Example: "  pathpulse validate network.yaml\n  pathpulse export | pathpulse validate --assume-secrets -",
	}
	output := render.FormatTable
	addOutputFlag(cmd, &output)
	assume := cmd.Flags().Bool("assume-secrets", false, "take it that the server has the secrets that the files leave out")
	return takesFiles(cmd, func(files []yangtree.File) error {
		progress := render.Busy(cmd.ErrOrStderr(), "Checking")
		kind, warnings, err := validate(files, *assume)
		progress.Stop()
		warn(cmd.ErrOrStderr(), warnings...)
		if output != render.FormatTable {
			v := verdict{Valid: err == nil, Kind: kind, Errors: []fault{}, Warnings: warnings}
			for _, e := range yangtree.Errors(err) {
				v.Errors = append(v.Errors, fault{e.Path.String(), e.Msg, e.File, e.Line})
			}
			if err := output.Encode(cmd.OutOrStdout(), v); err != nil {
				return err
			}
		} else if err == nil {
			return render.Lines(cmd.OutOrStdout(), fmt.Sprintf("The %s is valid (%s).", kindWords[kind], render.Counted(len(files), "file")))
		}
		return refusal(err)
	})
}

var kindWords = map[string]string{"intent": "intent", "router": "router config"}

func validate(files []yangtree.File, assumeSecrets bool) (kind string, warnings []string, err error) {
	kind, s, check := "intent", schema.Network(), controller.CheckIntent
	if !s.Suits(files[0]) && schema.Router().Suits(files[0]) {
		kind, s, check = "router", schema.Router(), agent.CheckConfig
	}
	doc, err := parse(s, files)
	if err != nil {
		return kind, nil, err
	}
	root := doc.Root
	if assumeSecrets {
		if root, err = withStandIns(s, root); err != nil {
			return kind, nil, err
		}
	}
	// The joined text has no name, so the faults take their places from the files.
	if err := check("", root.JSON(false)); err != nil {
		return kind, nil, doc.Locate(err)
	}
	return kind, safeguard.Warnings(doc, time.Now()), nil
}

// standIns has, for each thing that needs a secret, one that any rule accepts.
var standIns = []struct{ holder, secret, value string }{
	{"/network/key-chains/keys", "secret", "assumed"},
	{"/network/nodes/netconf", "password", "assumed"},
	{"/network/webhooks", "url", "https://assumed.invalid/"},
	{"/key-chains/key-chain/key", "key-string/keystring", "assumed"},
}

// withStandIns fills in secrets wherever apply would keep the stored ones.
func withStandIns(s *yangtree.Schema, root *yangtree.Node) (*yangtree.Node, error) {
	stored := s.Empty()
	for _, standIn := range standIns {
		for holder := range root.Select(yangtree.MustPath(standIn.holder)) {
			at := slices.Concat(holder, yangtree.MustPath(standIn.secret))
			value, err := s.ParseValues(at, standIn.value)
			if err == nil {
				stored, err = stored.Put(at, value)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	root, _, err := yangtree.KeepSecrets(stored, root)
	return root, err
}
