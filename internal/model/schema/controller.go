package schema

import (
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// What a controller owns on a router. It touches nothing else there.
const (
	// ControllerInstance is the name of its BFD instance.
	ControllerInstance = "controller"
	// ControllerPrefix starts the names of its key chains.
	ControllerPrefix = "controller:"
)

var controllerInstance = yangtree.MustPath("/routing/control-plane-protocols").Child("control-plane-protocol", "type", "bfdv1", "name", ControllerInstance)

// IsControllers reports whether a path in a router's config is within what a controller owns.
func IsControllers(at yangtree.Path) bool {
	return at.HasPrefix(controllerInstance) || len(at) > 1 && at[1].Name == "key-chain" && strings.HasPrefix(at[1].Keys["name"], ControllerPrefix)
}

// ControllerEntries returns the paths of what a controller owns in a router's config.
func ControllerEntries(config *yangtree.Node) (owned []yangtree.Path) {
	if config.At(controllerInstance) != nil {
		owned = append(owned, slices.Clone(controllerInstance))
	}
	for at, chain := range config.Select(yangtree.MustPath("/key-chains/key-chain")) {
		if strings.HasPrefix(chain.Child("name").Value(), ControllerPrefix) {
			owned = append(owned, at)
		}
	}
	return owned
}

// KeepControllerEntries returns a router's new config with the entries that a
// controller owns carried over from the old one.
func KeepControllerEntries(old, config *yangtree.Node) (_ *yangtree.Node, err error) {
	for _, at := range ControllerEntries(old) {
		if config, err = config.Put(at, old.At(at)); err != nil {
			return nil, err
		}
	}
	return config, nil
}

// WithoutControllerEntries returns a router's own config.
func WithoutControllerEntries(config *yangtree.Node) (_ *yangtree.Node, err error) {
	for _, at := range ControllerEntries(config) {
		if config, err = config.Put(at, nil); err != nil {
			return nil, err
		}
	}
	return config, nil
}
