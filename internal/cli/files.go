package cli

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/internal/configfile"
	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

const filesHelp = `

Several files are joined into one config. A folder stands for the YAML and JSON
files in it, and - for standard input.`

var (
	protocolsPath = yangtree.MustPath("/routing/control-plane-protocols")
	keyChainsPath = yangtree.MustPath("/key-chains")
)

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
		files, err := configfile.Read(names, cmd.InOrStdin())
		if err != nil {
			return err
		}
		return run(files)
	}
	return cmd
}

// parse reads files for a server of the given schema.
func parse(s *yangtree.Schema, files []yangtree.File) (*yangtree.Document, error) {
	doc, err := s.ParseFiles(files)
	if err != nil {
		return nil, refusal(err)
	}
	var faults []error
	for _, path := range controllerEntries(doc.Root) {
		faults = append(faults, yangtree.Errorf(path, "this name is reserved for a controller's entries; choose another"))
	}
	return doc, refusal(doc.Locate(errors.Join(faults...)))
}

// controllerEntries returns the paths of what a controller owns in a router's config.
func controllerEntries(root *yangtree.Node) []yangtree.Path {
	var paths []yangtree.Path
	instance := protocolsPath.Child("control-plane-protocol", "type", "bfdv1", "name", schema.ControllerInstance)
	if root.At(instance) != nil {
		paths = append(paths, instance)
	}
	for path, chain := range root.Select(keyChainsPath.Child("key-chain")) {
		if strings.HasPrefix(leaf(chain, "name"), schema.ControllerPrefix) {
			paths = append(paths, path)
		}
	}
	return paths
}
