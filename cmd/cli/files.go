package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/configfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const filesHelp = `

Several files are joined into one config. A folder stands for the YAML and JSON
files in it, and - for standard input.`

// takesFiles makes cmd read the files that its arguments name, and then run.
func takesFiles(cmd *cobra.Command, run func([]yangtree.File) error) *cobra.Command {
	cmd.Long += filesHelp
	flagged := cmd.Flags().StringArrayP("file", "f", nil, "a `FILE`, in place of an argument")
	cmd.ValidArgsFunction = cobra.FixedCompletions(configfile.Extensions, cobra.ShellCompDirectiveFilterFileExt)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		names := slices.Concat(args, *flagged)
		if len(names) == 0 {
			return misusef("%s takes files, a folder, or - for standard input", cmd.Name())
		}
		for i, name := range names {
			if slices.Contains(names[:i], name) {
				return misusef("%s is named twice", name)
			}
		}
		if skipped := configfile.Skipped(names); len(skipped) > 0 {
			warn(cmd.ErrOrStderr(), fmt.Sprintf("skipped %s in subfolders: %s; to include a subfolder, name it too",
				render.Counted(len(skipped), "file"), render.FirstFew(skipped)))
		}
		files, err := configfile.Read(names, cmd.InOrStdin())
		if err != nil {
			return err
		}
		return run(files)
	}
	return cmd
}

// warn prints remarks that do not change a command's outcome.
func warn(stderr io.Writer, warnings ...string) {
	for _, warning := range warnings {
		fmt.Fprintln(stderr, "pathpulse: warning:", render.Printable(warning))
	}
}

// parse reads files for a server of the given schema.
func parse(s *yangtree.Schema, files []yangtree.File) (*yangtree.Document, error) {
	doc, err := s.ParseFiles(files)
	if err != nil {
		return nil, refusal(err)
	}
	var faults []error
	for _, path := range schema.ControllerEntries(doc.Root) {
		faults = append(faults, yangtree.Errorf(path, "this name is reserved for a controller's entries; choose another"))
	}
	return doc, refusal(doc.Locate(errors.Join(faults...)))
}
