package agent

import (
	"crypto/sha256"
	"fmt"
	"os"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// startupConfig returns the config to start with: the file's if it is new or has
// changed, and else the stored one, which has any later commits.
func (r *router) startupConfig(file string) (*yangtree.Node, *spec.Config, error) {
	if file != "" {
		data, err := os.ReadFile(file)
		if err != nil {
			return nil, nil, fmt.Errorf("config: %w", err)
		}
		if digest := fmt.Sprintf("%x", sha256.Sum256(data)); digest != r.journal.Origin() {
			return r.loadFile(file, data, digest)
		}
		r.log.Info("the config file is as it was when last loaded; keeping the stored config", "file", file)
	}
	config, err := r.translator.Config(r.journal.Config())
	if err != nil {
		return nil, nil, fmt.Errorf("stored config: %w", err)
	}
	return r.journal.Config(), config, nil
}

func (r *router) loadFile(name string, data []byte, digest string) (*yangtree.Node, *spec.Config, error) {
	document, err := schema.Router().ParseFile(name, data)
	if err != nil {
		return nil, nil, err
	}
	root, err := schema.KeepControllerEntries(r.journal.Config(), document.Root.Packed())
	if err == nil {
		err = yangtree.Validate(nil, root)
	}
	if err != nil {
		return nil, nil, document.Locate(err)
	}
	config, err := r.translator.Config(root)
	if err != nil {
		return nil, nil, document.Locate(err)
	}
	changes := yangtree.Diff(r.journal.Config(), root)
	if err := r.audit.Record("file "+name, changes, func() error { return r.journal.Write(root, digest) }); err != nil {
		return nil, nil, err
	}
	return root, config, nil
}
