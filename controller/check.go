package controller

import (
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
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
	if err = compile.Screen(nil, intent.Root); err == nil {
		err = yangtree.Validate(nil, intent.Root)
	}
	if err == nil {
		_, err = new(compile.Compiler).Plan(intent.Root)
	}
	return intent.Locate(err)
}

var _ datastore.Screener = (*core)(nil)

// Screen implements datastore.Screener. An intent that was in force once can always
// be brought back, or else a rollback could fail.
func (c *core) Screen(before, after *yangtree.Node) error {
	err := compile.Screen(before, after)
	if err != nil && slices.ContainsFunc(c.History(), func(r datastore.Revision) bool { return yangtree.Equal(r.After, after) }) {
		return nil
	}
	return err
}
