package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// maxFileSize matches the largest request that a server takes.
const maxFileSize = 64 << 20

var (
	intentRevisionPath = yangtree.MustPath("/network/state/revision")
	configRevisionPath = yangtree.MustPath("/agent/config-revision")
	protocolsPath      = yangtree.MustPath("/routing/control-plane-protocols")
	keyChainsPath      = yangtree.MustPath("/key-chains")
)

func applyCommand() *cobra.Command {
	f := new(clientFlags)
	cmd := &cobra.Command{
		Use:   "apply FILE",
		Short: "Replace a controller's intent, or an agent's config, with a file",
		Long: `Replace a controller's intent, or an agent's config, with a YAML or JSON file,
in one transaction. What the file leaves out is removed, except for the entries
that a controller has put on an agent. A FILE of - is standard input.`,
		Example: "  pathpulse apply network.yaml",
	}
	f.addTo(cmd)
	flagged := cmd.Flags().StringArrayP("file", "f", nil, "the `FILE`, in place of the argument")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		names := slices.Concat(args, *flagged)
		if len(names) != 1 {
			return errors.New("apply takes one file, or - for standard input")
		}
		file, err := readConfigFile(names[0], cmd.InOrStdin())
		if err != nil {
			return err
		}
		return f.ask(cmd, func(ctx context.Context, s *server) error {
			result, err := apply(ctx, s, file)
			if err != nil {
				return err
			}
			return result.write(cmd.OutOrStdout(), f.output)
		})
	}
	return cmd
}

type configFile struct {
	name string
	data []byte
}

func readConfigFile(name string, stdin io.Reader) (configFile, error) {
	source := stdin
	if name == "-" {
		name = "stdin"
	} else {
		f, err := os.Open(name)
		if err != nil {
			return configFile{}, err
		}
		defer f.Close()
		source = f
	}
	data, err := io.ReadAll(io.LimitReader(source, maxFileSize+1))
	if len(data) > maxFileSize {
		err = fmt.Errorf("%s is larger than %d MiB", name, maxFileSize>>20)
	}
	return configFile{name, data}, err
}

func apply(ctx context.Context, s *server, file configFile) (*applied, error) {
	doc, err := s.schema.ParseFile(file.name, file.data)
	if err != nil {
		return nil, err
	}
	oldRevision, err := s.revision(ctx)
	if err != nil {
		return nil, err
	}
	before, err := s.Get(ctx, nil, yangtree.ConfigOnly)
	if err != nil {
		return nil, err
	}
	edits := []yangtree.Edit{{Op: yangtree.Replace, Value: doc.Root}}
	if !s.isController() {
		if edits, err = replaceOnAgent(s.schema, before, doc.Root); err != nil {
			return nil, doc.Locate(err)
		}
	}
	after, err := yangtree.Apply(before, edits)
	if err != nil {
		return nil, doc.Locate(err)
	}
	if err := s.Set(ctx, edits); err != nil {
		if code := status.Code(err); code == codes.Unavailable || code == codes.DeadlineExceeded {
			return nil, fmt.Errorf("%w\nthe commit may or may not have happened; it is safe to apply the file again", err)
		}
		return nil, doc.Locate(err)
	}
	revision, err := s.revision(ctx)
	if err != nil {
		return nil, fmt.Errorf("%s was applied, but the new revision could not be read: %w", file.name, err)
	}
	changes := changesBetween(before, after.Redacted())
	return &applied{Revision: revision, Changed: len(changes) > 0 || revision != oldRevision, Changes: changes}, nil
}

func (s *server) revision(ctx context.Context) (uint64, error) {
	path := configRevisionPath
	if s.isController() {
		path = intentRevisionPath
	}
	root, err := s.Get(ctx, path, yangtree.StateOnly)
	revision, _ := strconv.ParseUint(root.At(path).Value(), 10, 64) // Absent is 0.
	return revision, err
}

// replaceOnAgent returns edits that replace all but a controller's entries.
// Those cannot simply be sent back with the file, as their keys cannot be read.
func replaceOnAgent(s *yangtree.Schema, running, wanted *yangtree.Node) ([]yangtree.Edit, error) {
	var faults []error
	for _, path := range controllerEntries(wanted) {
		faults = append(faults, yangtree.Errorf(path, "this name is reserved for a controller's entries; choose another"))
	}
	if len(faults) > 0 {
		return nil, errors.Join(faults...)
	}
	kept := s.Empty()
	for _, path := range controllerEntries(running) {
		var err error
		if kept, err = kept.Put(path, running.At(path)); err != nil {
			return nil, err
		}
	}
	return append(yangtree.Diff(running, kept), yangtree.Edit{Op: yangtree.Update, Value: wanted}), nil
}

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
