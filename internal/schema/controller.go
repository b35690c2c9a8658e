package schema

import (
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// What a controller owns on a router. It touches nothing else there.
const (
	// ControllerInstance is the name of its BFD instance.
	ControllerInstance = "controller"
	// ControllerPrefix starts the names of its key chains.
	ControllerPrefix = "controller:"
)

// ControllerEntries returns the paths of what a controller owns in a router's config.
func ControllerEntries(config *yangtree.Node) (owned []yangtree.Path) {
	instance := yangtree.MustPath("/routing/control-plane-protocols").Child("control-plane-protocol", "type", "bfdv1", "name", ControllerInstance)
	if config.At(instance) != nil {
		owned = append(owned, instance)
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
