package controller

import (
	"github.com/pathpulse/pathpulse/controller/internal/registry"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// CheckIntent returns what a controller would refuse an intent for, given as YAML or
// JSON. Each fault has its line, under the file's name, unless that is empty. It needs
// no running controller, and dials nothing.
func CheckIntent(file string, text []byte) error {
	intent, err := schema.Network().ParseFile(file, text)
	if err != nil {
		return err
	}
	compiler := registry.Kinds.NewCompiler()
	if err = compiler.Screen(nil, intent.Root); err == nil {
		err = yangtree.Validate(nil, intent.Root)
	}
	if err == nil {
		_, err = compiler.Plan(intent.Root)
	}
	return intent.Locate(err)
}
