package agent

import (
	"github.com/pathpulse/pathpulse/agent/internal/kind/all"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// CheckConfig returns what an agent would refuse a router-level config for, given as
// YAML or JSON. Each fault has its line, under the file's name, unless that is empty.
// It needs no running agent, and works on any system.
func CheckConfig(file string, text []byte) error {
	config, err := schema.Router().ParseFile(file, text)
	if err != nil {
		return err
	}
	if err = yangtree.Validate(nil, config.Root); err == nil {
		_, err = translate.New(all.Kinds()).Config(config.Root)
	}
	return config.Locate(err)
}
