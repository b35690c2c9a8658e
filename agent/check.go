package agent

import (
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// CheckConfig returns what an agent would refuse a router-level config for. It
// needs no running agent, and works on any system.
func CheckConfig(config *yangtree.Node) error {
	if err := yangtree.Validate(nil, config); err != nil {
		return err
	}
	_, err := new(translate.Translator).Config(config)
	return err
}
